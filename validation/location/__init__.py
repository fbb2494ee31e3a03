"""The analytical location models."""
