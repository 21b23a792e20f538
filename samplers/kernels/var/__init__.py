"""Kernels for a vector autoregression with breaks and a hierarchical prior."""
