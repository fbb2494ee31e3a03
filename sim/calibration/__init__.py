"""Fitting a service to its call log. `fit.py` has the steps in order."""
