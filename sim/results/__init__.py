"""The result folder: its description, its store and its tables."""
