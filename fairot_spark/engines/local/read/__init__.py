"""Inputs, as DuckDB reads them."""
