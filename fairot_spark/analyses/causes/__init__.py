"""The part of a gap that goes with each feature of a model, or with each control."""
