"""`audit`, `projection_test` and their results."""
