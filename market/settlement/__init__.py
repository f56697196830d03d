"""What each participant is paid, and the books that must sum to zero."""
