"""Models of the log variance: stochastic volatility, level shifts and EGARCH."""
