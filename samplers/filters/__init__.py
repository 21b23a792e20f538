"""Sequential filters."""
