"""Settings that an audit borrows for speed. No result depends on them."""

TUNING = {
    # A hundred features and their groups still compile as one loop,
    "spark.sql.codegen.maxFields": "256",
    # but the JVM only interprets a method over 8,000 bytes, which is three times slower than not fusing.
    "spark.sql.codegen.hugeMethodLimit": "8000",
    "spark.sql.inMemoryColumnarStorage.compressed": "false",  # the cache lives for a scan or two
}
