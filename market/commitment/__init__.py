"""Which units are on: a MILP over the day and its look-ahead, before any price is set."""
