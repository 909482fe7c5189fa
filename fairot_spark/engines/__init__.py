"""The only code that touches rows. Each engine reduces them to the same small summaries."""
