"""Guessing an export's columns, and drafting its study file."""
