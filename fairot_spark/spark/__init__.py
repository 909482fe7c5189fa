"""Getting a Spark session, and the differences between its versions."""
