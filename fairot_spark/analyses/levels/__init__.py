"""Outcomes with several values, such as a tier or a rating."""
