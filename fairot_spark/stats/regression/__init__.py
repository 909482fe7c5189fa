"""Gaps among people who are alike, by least squares on sums of cross products."""
