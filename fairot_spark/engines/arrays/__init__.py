"""NumPy arrays in memory."""
