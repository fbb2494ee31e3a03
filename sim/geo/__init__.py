"""Places and the travel between them, in kilometres on a local flat map."""
