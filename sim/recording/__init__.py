"""A finished day as rows and figures."""
