"""Plans, the changes that can be made to them, and the constraints on those."""
