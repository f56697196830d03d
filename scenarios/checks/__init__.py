"""What must hold between cells, rows and keys."""
