"""Convex and mixed-integer programs as matrices, and the solvers for them. No market in here."""
