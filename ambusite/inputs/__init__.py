"""Reading everything that a study names, into the form that calibration takes."""
