"""From a study's files to a fitted service."""
