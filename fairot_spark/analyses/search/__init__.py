"""Fairer versions of the audited model, which hold some features at a neutral value."""
