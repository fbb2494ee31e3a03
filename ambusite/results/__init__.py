"""Typed results, from which the stored files, the terminal and the report are all made."""
