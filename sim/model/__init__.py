"""The random parts of a service, and their fitting to a call log."""
