"""Models as data: the JSON file, decisions, distances and nearest points. No Spark here."""
