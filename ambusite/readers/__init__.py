"""Readers that turn users' files into arrays, or refuse them with the reason."""
