"""A day's weighted scenarios of load, wind and solar."""
