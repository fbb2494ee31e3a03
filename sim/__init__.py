"""The model of an ambulance service: geography, fitting, call streams and two engines."""
