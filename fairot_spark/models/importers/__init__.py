"""From other libraries' fitted models to model files."""
