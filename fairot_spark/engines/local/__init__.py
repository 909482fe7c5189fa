"""The local engine: DuckDB, in this process."""
