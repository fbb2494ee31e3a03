"""The synthetic county of the demo."""
