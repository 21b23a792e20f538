"""GARCH with an unknown number of breaks, filtered in real time."""
