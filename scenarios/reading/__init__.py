"""From files to inputs: sources, then text rows, then typed rows and time series."""
