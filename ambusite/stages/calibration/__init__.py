"""The account of a calibration."""
