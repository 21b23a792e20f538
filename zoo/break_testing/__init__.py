"""Frequentist tests for structural breaks in a GARCH model, after Smith (2008)."""
