"""What every stage shares: errors, limits, text and file locations."""
