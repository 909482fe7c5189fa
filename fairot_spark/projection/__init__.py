"""The optimal transport projection, on cost curves."""
