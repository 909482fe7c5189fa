"""Finding files and reading their layout, with no engine."""
