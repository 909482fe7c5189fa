"""The audit tables: their schemas, their rows, and the folder that keeps them."""
