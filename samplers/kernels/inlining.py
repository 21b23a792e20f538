"""The decorator for small functions that kernels call in their inner loops."""

from numba import njit

# Such a function cannot allocate or be called from Python. In return, an array passed to it costs no atomic reference
# count, and it compiles faster.
inlined = njit(forceinline=True, no_cpython_wrapper=True, no_cfunc_wrapper=True, error_model="numpy", _nrt=False)
