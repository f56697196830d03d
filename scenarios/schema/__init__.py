"""What an input may hold: every table, column and key, declared once."""
