"""The local app: a page on which to set up a study and try plans."""
