"""Marginal-likelihood estimators for any PyMC model."""
