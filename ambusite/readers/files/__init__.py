"""Files of every kind, known by their content and read as tables of text."""
