"""The day-ahead market: records in, a verified clearing out. Internal; see `sim.__all__`."""
