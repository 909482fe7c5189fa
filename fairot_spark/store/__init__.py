"""The audit folder: writing a run whole, and reading it back."""
