"""Whether a score, or a decision, means the same in every group."""
