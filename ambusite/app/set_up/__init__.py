"""The page that edits a study file."""
