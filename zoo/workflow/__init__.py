"""Work across models, through their common interface."""
