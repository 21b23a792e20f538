"""Sequential quadratic programming on the GJR likelihood, after Powell (1978).

SciPy's SLSQP is the same method, but spends several times longer in Python than the likelihood takes, which tells in
a bootstrap or a search over orders.
"""

import numpy as np
from numba import njit

from samplers.kernels.gjr import log_density

_ITERATIONS = 200
_TOLERANCE = 1e-10


@njit(cache=True, nogil=True)
def _dot(a: np.ndarray, b: np.ndarray) -> float:
    total = 0.0
    for i in range(b.size):
        total += a[i] * b[i]
    return total


@njit(cache=True, nogil=True, error_model="numpy")
def multipliers(table: np.ndarray) -> np.ndarray:
    """Return l >= 0 with M l + b >= 0 and l'(M l + b) = 0, by Murty's pivoting. Overwrites `table`, [M b]."""
    size = len(table)
    active, result = np.zeros(size), np.zeros(size)
    for _ in range(10 * size):
        row = 0
        while row < size and not table[row, size] < -1e-14:
            row += 1
        if row == size:
            break
        pivot, active[row] = table[row, row], 1 - active[row]
        table[row, row] = -1.0
        for j in range(size + 1):
            table[row, j] /= -pivot
        for i in range(size):
            if i != row:
                factor, table[i, row] = table[i, row], 0.0
                for j in range(size + 1):
                    table[i, j] += factor * table[row, j]
    for i in range(size):
        result[i] = active[i] * max(table[i, size], 0.0)
    return result


@njit(cache=True, nogil=True, error_model="numpy")
def ascend(
    start: np.ndarray, covariance: np.ndarray, units: np.ndarray, student: bool, forms: np.ndarray, data: np.ndarray
) -> np.ndarray:
    """Return a local maximum of `log_density` in x, subject to (x, 1)' F (x, 1) >= 0 for each symmetric F in `forms`.

    The parameters are `x * units`, with the last one inverted if `student`. `covariance` is a guess at minus the
    inverse Hessian, and is overwritten with BFGS updates.
    """
    size, count = start.size, len(forms)
    x, trial, theta = start.copy(), np.ones(size + 1), np.empty(size)
    direction, pull, change, moved = np.zeros(size), np.zeros(size), np.empty(size), np.empty(size)
    margins, normals, weights = np.empty(count), np.empty((count, size + 1)), np.zeros(count)
    table = np.empty((count, count + 1))
    merit, promise, step = -np.inf, 0.0, 1.0
    for iteration in range(_ITERATIONS):
        for i in range(size):
            trial[i] = x[i] + step * direction[i]
            theta[i] = 1 / trial[i] if student and i == size - 1 else trial[i] * units[i]
        value, gradient = log_density(theta, data)
        for i in range(size):
            gradient[i] *= -(theta[i] ** 2) if student and i == size - 1 else units[i]
        reached = value
        for c in range(count):
            for i in range(size + 1):
                normals[c, i] = 2 * _dot(forms[c, i], trial)
            margins[c] = _dot(normals[c], trial) / 2
            reached += 2 * weights[c] * min(margins[c], 0.0)
        if not reached >= merit + 1e-4 * step * promise:  # shorten the step, to the top of a parabola
            step *= max(0.1, min(0.5, step * promise / (2 * (step * promise + merit - reached))))
            if not step * promise > _TOLERANCE / 100:
                break
            continue

        # Update with the change in the Lagrangian's gradient, damped so that the covariance stays positive definite.
        for i in range(size):
            x[i], change[i] = trial[i], pull[i] - gradient[i]
            for c in range(count):
                change[i] -= weights[c] * normals[c, i]
        if iteration:
            expected, found = step * _dot(direction, pull), _dot(direction, change)
            share = 1.0 if found > 0.2 * expected else 0.8 * expected / (expected - found)
            for i in range(size):
                change[i] = share * change[i] + (1 - share) * step * pull[i]
            for i in range(size):
                moved[i] = _dot(covariance[i], change)
            found = _dot(direction, change)
            stretch = step + _dot(moved, change) / found
            for i in range(size):
                for j in range(size):
                    cross = moved[i] * direction[j] + direction[i] * moved[j]
                    covariance[i, j] += (stretch * direction[i] * direction[j] - cross) / found

        # The next direction solves a quadratic programme under the linearised constraints.
        for c in range(count):
            for i in range(size):
                moved[i] = _dot(normals[c], covariance[i])
            for other in range(count):
                table[c, other] = _dot(normals[other], moved) * (1 + 1e-12 * (c == other))
            table[c, count] = margins[c] + _dot(gradient, moved)
        weights, penalty = multipliers(table), 0.0
        for c in range(count):
            penalty -= 2 * weights[c] * min(margins[c], 0.0)
        for i in range(size):
            pull[i] = gradient[i]
            for c in range(count):
                pull[i] += weights[c] * normals[c, i]
        for i in range(size):
            direction[i] = _dot(covariance[i], pull)
        merit, promise, step = value - penalty, _dot(gradient, direction) + penalty, 1.0
        if not promise > _TOLERANCE:
            break
    return x
