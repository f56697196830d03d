"""Runs and sweeps: which days are left, and who clears them."""
