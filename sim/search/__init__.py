"""Runs the searches of agents/search on a scenario's day: their keys, workers and checkpoint."""
