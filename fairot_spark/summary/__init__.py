"""Rows reduced to cost curves, and the scans that sharpen them."""
