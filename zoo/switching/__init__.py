"""Markov-switching and change-point GARCH."""
