"""Single-regime baselines: AR-GJR-GARCH and the spline GARCH."""
