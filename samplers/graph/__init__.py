"""Reading densities and parameters out of a PyMC graph."""
