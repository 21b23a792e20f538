"""A birth-and-death chain that may be stopped at given times."""

import numpy as np
from numba import njit


@njit(cache=True, nogil=True, fastmath={"contract"})
def stopped_by(up: np.ndarray, down: np.ndarray, stop: np.ndarray, gaps: np.ndarray, step: float) -> np.ndarray:
    """Return the probability, given each final state, that a stationary reversible chain has been stopped.

    `up` and `down` are its rates. Before each of the `gaps` of time it is stopped with the probability `stop` of its
    state. Euler steps of at most `step` keep every term positive, so tiny probabilities stay accurate.
    """
    size = stop.size
    now, later = np.zeros(size + 2), np.zeros(size + 2)
    for gap in gaps:
        for i in range(size):
            now[i + 1] += (1 - now[i + 1]) * stop[i]
        steps = int(gap / step / 2) + 1
        dt = gap / steps / 2
        for _ in range(steps):
            for i in range(size):
                later[i + 1] = now[i + 1] + dt * (up[i] * (now[i + 2] - now[i + 1]) + down[i] * (now[i] - now[i + 1]))
            for i in range(size):
                now[i + 1] = later[i + 1] + dt * (
                    up[i] * (later[i + 2] - later[i + 1]) + down[i] * (later[i] - later[i + 1])
                )
    return now[1:-1]
