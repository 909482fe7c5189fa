"""Outcomes that are numbers, such as pay or a price."""
