"""Simulate day-ahead electricity markets."""
