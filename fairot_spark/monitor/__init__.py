"""The runs of one name as a series: the sequential test, and what the report shows of it."""
