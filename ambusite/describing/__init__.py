"""The account of a fitted service: its data, its model, and the check against history."""
