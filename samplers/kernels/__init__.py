"""Numba kernels: arrays and a random generator in, arrays out."""
