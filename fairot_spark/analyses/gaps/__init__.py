"""What the tests without a projection on leaves share: their subjects, verdicts, table and words."""
