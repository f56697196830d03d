"""MATPOWER cases, read as data."""
