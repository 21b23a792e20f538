"""The first-order recursion behind GARCH variances and autoregressions."""

import numpy as np
from numba import njit


@njit(cache=True, nogil=True)
def linear_recursion(shift: np.ndarray, slope: np.ndarray) -> np.ndarray:
    """Return x with x[0] = shift[0] and x[t] = shift[t] + slope[t] x[t - 1]."""
    result = np.empty(shift.size)
    for t in range(shift.size):
        result[t] = shift[t] + slope[t] * result[t - 1] if t else shift[0]
    return result
