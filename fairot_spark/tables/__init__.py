"""The audit tables: their schemas and their rows."""
