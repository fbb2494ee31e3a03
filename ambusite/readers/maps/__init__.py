"""Readers of map layers, roads and travel times."""
