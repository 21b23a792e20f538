"""Component densities of a mixture of multivariate Student t distributions."""

import numpy as np
from numba import njit


@njit(cache=True, nogil=True, fastmath={"contract"})
def squared_distances(points: np.ndarray, means: np.ndarray, whiteners: np.ndarray) -> np.ndarray:
    """Return |W_c (x_i - m_c)|^2 as an array (component, point), for lower-triangular W."""
    count, size = points.shape
    result = np.zeros((means.shape[0], count))
    columns = np.ascontiguousarray(points.T)
    whitened = np.empty(count)
    for c in range(means.shape[0]):
        for row in range(size):
            whitened[:] = 0.0
            for column in range(row + 1):
                factor, centre = whiteners[c, row, column], means[c, column]
                for i in range(count):
                    whitened[i] += factor * (columns[column, i] - centre)
            for i in range(count):
                result[c, i] += whitened[i] * whitened[i]
    return result
