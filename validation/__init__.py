"""Checks on the model and on the plans it proposes."""
