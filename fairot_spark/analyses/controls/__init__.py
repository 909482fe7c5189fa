"""Whether a gap remains among people who are alike in some columns."""
