"""The hypercube queueing model, exact and approximate."""
