"""Changes to what was read: layers of edits, and dated events."""
