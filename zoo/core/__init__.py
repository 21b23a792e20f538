"""What every model shares: input checks, priors, fitting, forecasts and storage."""
