"""Trying one plan after another, each while its author waits."""
