"""A day's records as the arrays that the solvers read, one island at a time."""
