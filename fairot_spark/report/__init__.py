"""The tables in words and pictures. Nothing here needs Spark."""
