"""Published models of travel and response times, in minutes and kilometres."""
