"""What is done to rows, written once, in the SQL that both Spark and DuckDB run."""
