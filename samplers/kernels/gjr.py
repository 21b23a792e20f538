"""The likelihood of a GJR-GARCH model with a linear mean and an optional trend in variance, and its derivatives.

y = design' b + tau u, where log tau^2 = basis' c and u has the GJR variance h. The parameters are one vector: b, then
c (or omega, without a trend), alpha, gamma, beta, and nu if the innovations are Student t. The rest is `pack`ed.
"""

import math

import numpy as np
from numba import njit

from samplers.kernels.elementary import exp
from samplers.kernels.recursion import linear_recursion

_HEADER = 8
_NORMAL_BEYOND = 1e8  # degrees of freedom
_LARGEST_VARIANCE = 1e100
_SUMS = {"reassoc", "contract"}  # lets sums vectorise, and keeps infinities


def pack(
    y: np.ndarray,
    design: np.ndarray,
    basis: np.ndarray,
    orders: tuple[int, int, int],
    student: bool,
    moments: np.ndarray,
    unconditional: bool,
) -> np.ndarray:
    """Return the kernels' `data`. `design` and `basis` have a row for each coefficient.

    Before the sample, u^2 and h are v' moments v with v = (1, -b), or else the unconditional variance if it exists.
    """
    header = [*orders, len(design), len(basis), y.size, student, unconditional]
    return np.concatenate([header, moments.ravel(), y, design.ravel(), basis.ravel()], dtype=float)


@njit(cache=True, nogil=True)
def feed_back(x: np.ndarray, beta: np.ndarray) -> np.ndarray:
    """Return r with r[t] = x[t] + beta[0] r[t - 1] + beta[1] r[t - 2] + ..., from zeros."""
    if beta.size == 1:
        return linear_recursion(x, np.full(x.size, beta[0]))
    result = x.copy()
    for t in range(1, x.size):
        for j in range(min(beta.size, t)):
            result[t] += beta[j] * result[t - 1 - j]
    return result


@njit(cache=True, nogil=True, error_model="numpy")
def student_constant(nu: float) -> tuple[float, float]:
    """Return the log density at zero of a Student t of unit variance, and its derivative in nu."""
    # log Gamma(x + 1/2) - log Gamma(x) - log(x) / 2, by its asymptotic series: lgamma would cancel for large x.
    x, value, slope = nu / 2, 0.0, 0.0
    while x < 16:
        value += 0.5 * math.log(x * (x + 1)) - math.log(x + 0.5)
        slope += 0.5 / x + 0.5 / (x + 1) - 1 / (x + 0.5)
        x += 1
    s = 1 / (x * x)
    value -= (1 / 8 - s * (1 / 192 - s * (1 / 640 - s * 17 / 14336))) / x
    slope += (1 / 8 - s * (1 / 64 - s * (1 / 128 - s * 17 / 2048))) * s
    return value - 0.5 * (math.log(2 * math.pi) + math.log1p(-2 / nu)), slope / 2 - 1 / (nu * (nu - 2))


@njit(cache=True, nogil=True, error_model="numpy", fastmath=_SUMS)
def _sum_of_logs(x: np.ndarray) -> float:
    """Take one logarithm for every 32 terms. The result is not finite unless every term is positive."""
    total = 0.0
    for first in range(0, x.size, 32):
        block, product, wrong = x[first : first + 32], 1.0, 0
        for t in range(block.size):
            product *= block[t]
            wrong += not 1e-9 < block[t] < 1e9
        if wrong:
            for t in range(block.size):
                total += np.log(block[t])
        else:
            total += np.log(product)
    return total


@njit(cache=True, nogil=True, error_model="numpy", fastmath=_SUMS)
def expand(theta: np.ndarray, data: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Return u, h, log tau^2, the derivatives of u in (b, c), and the drivers of h.

    `feed_back` turns a row of the drivers into the derivative of h in that parameter.
    """
    p, o, q, means, trends, n = int(data[0]), int(data[1]), int(data[2]), int(data[3]), int(data[4]), int(data[5])
    at_y = _HEADER + (means + 1) ** 2
    at_alpha = means + max(trends, 1)
    size = at_alpha + p + o + q

    u, log_trend, du = data[at_y : at_y + n].copy(), np.zeros(n), np.empty((means + trends, n))
    for i in range(means + trends):
        row, target, weight = data[at_y + (i + 1) * n :], u if i < means else log_trend, theta[i]
        weight = -weight if i < means else weight
        for t in range(n):
            target[t] += weight * row[t]
            du[i, t] = -row[t]
    if trends:
        inverse = np.empty(n)
        for t in range(n):
            inverse[t] = exp(-0.5 * log_trend[t])
        for t in range(n):
            u[t] *= inverse[t]
        for i in range(means + trends):
            for t in range(n):
                du[i, t] *= inverse[t] if i < means else 0.5 * u[t]

    shares, persistence = np.zeros(size), 0.0
    for i in range(at_alpha, size):
        shares[i] = 0.5 if p <= i - at_alpha < p + o else 1.0
        persistence += shares[i] * theta[i]
    omega = 1 - persistence if trends else theta[means]
    start, dstart = 0.0, np.zeros(size)
    if trends:
        start = 1.0
    elif data[7] and persistence < 1:
        start = omega / (1 - persistence)
        for i in range(means, size):
            dstart[i] = (1.0 if i == means else shares[i] * start) / (1 - persistence)
    else:
        for i in range(means + 1):
            for j in range(means + 1):
                term = data[_HEADER + i * (means + 1) + j] * (-theta[j - 1] if j else 1.0)
                start += term * (-theta[i - 1] if i else 1.0)
                if i:
                    dstart[i - 1] -= 2 * term

    drivers, shift = np.zeros((size, n)), np.full(n, omega)
    for i in range(at_alpha, size):
        rank = i - at_alpha
        lag = min(n, 1 + (rank if rank < p else rank - p if rank < p + o else rank - p - o))
        for t in range(lag):
            drivers[i, t] += shares[i] * start
            shift[t] += theta[i] * shares[i] * start
            for j in range(size):
                drivers[j, t] += theta[i] * shares[i] * dstart[j]
        if rank < p + o:
            ceiling, weight, row, later = np.inf if rank < p else 0.0, theta[i], drivers[i][lag:], shift[lag:]
            for t in range(n - lag):
                square = min(u[t], ceiling) ** 2
                row[t] += square
                later[t] += weight * square
            for j in range(means + trends):
                row = drivers[j][lag:]
                for t in range(n - lag):
                    row[t] += 2 * weight * min(u[t], ceiling) * du[j, t]
    h = feed_back(shift, theta[size - q : size])
    for j in range(q):
        row = drivers[size - q + j][j + 1 :]
        for t in range(row.size):
            row[t] += h[t]
    for i in range(at_alpha if trends else means, size if trends else at_alpha):
        domega = -shares[i] if trends else 1.0
        for t in range(n):
            drivers[i, t] += domega
    return u, h, log_trend, du, drivers


@njit(cache=True, nogil=True, error_model="numpy", fastmath=_SUMS)
def log_density(theta: np.ndarray, data: np.ndarray) -> tuple[float, np.ndarray]:
    """Return the log-likelihood and its gradient; -inf and zeros where a variance is not positive."""
    gradient = np.zeros(theta.size)
    nu = theta[-1] if data[6] else np.inf
    if not nu > 2:
        return -np.inf, gradient
    u, h, log_trend, du, drivers = expand(theta, data)
    n, size, means = u.size, len(drivers), int(data[3])
    by_h, by_u, ratios, squares, value = np.empty(n), np.empty(n), np.empty(n), 0.0, 0.0
    grow, shrink = ((nu + 1) / (nu - 2), 1 / (nu - 2)) if nu < _NORMAL_BEYOND else (1.0, 0.0)
    for t in range(n):
        precision = 1 / h[t]
        ratios[t] = 1 + shrink * u[t] * u[t] * precision
        by_u[t] = -grow * u[t] * precision / ratios[t]
        squares -= by_u[t] * u[t]
        by_h[n - 1 - t] = -0.5 * (by_u[t] * u[t] + 1) * precision
        value -= 0.5 * log_trend[t]
    value -= 0.5 * _sum_of_logs(h)
    if shrink:
        constant, slope = student_constant(nu)
        logs = _sum_of_logs(ratios)
        value += n * constant - 0.5 * (nu + 1) * logs
        gradient[-1] = n * slope - 0.5 * logs + 0.5 * shrink * squares
    else:
        value -= 0.5 * (n * math.log(2 * math.pi) + squares)

    adjoint = feed_back(by_h, theta[size - int(data[2]) : size])  # backwards in time
    for t in range(n):
        by_h[t] = adjoint[n - 1 - t]
    for i in range(size):
        total = 0.0
        for t in range(n):
            total += drivers[i, t] * by_h[t]
        if i < len(du):
            row, share = data[_HEADER + (means + 1) ** 2 + (i + 1) * n :], 0.0 if i < means else 0.5
            for t in range(n):
                total += du[i, t] * by_u[t] - share * row[t]
        gradient[i] = total
        if not np.isfinite(total + value):
            return -np.inf, np.zeros(theta.size)
    return value, gradient


@njit(cache=True, nogil=True)
def continue_paths(constants: np.ndarray, weights: np.ndarray, past: np.ndarray, shocks: np.ndarray) -> np.ndarray:
    """Return the returns, their means and their standard deviations: an array (3, origin, path, step).

    constants: (3, step), the mean's intercept, omega and tau.
    weights: (4, lag), the coefficients of y, u^2, u^2 where u is negative, and h.
    past: (origin, 4, lag), those four before each origin, the latest first.
    shocks: (origin, path, step), of unit variance. An explosive variance stops growing short of overflow.
    """
    origins, paths, steps = shocks.shape
    result, state = np.empty((3, origins, paths, steps)), np.empty(weights.shape)
    for origin in range(origins):
        for path in range(paths):
            for kind in range(4):
                for lag in range(weights.shape[1]):
                    state[kind, lag] = past[origin, kind, lag]
            for t in range(steps):
                mean, h = constants[0, t], constants[1, t]
                for lag in range(weights.shape[1] - 1, -1, -1):
                    mean += weights[0, lag] * state[0, lag]
                    for kind in range(4):
                        h += weights[kind, lag] * state[kind, lag] if kind else 0.0
                        state[kind, lag] = state[kind, lag - 1]
                h = _LARGEST_VARIANCE if h > _LARGEST_VARIANCE else h
                u = np.sqrt(h) * shocks[origin, path, t]
                y = mean + constants[2, t] * u
                state[0, 0], state[1, 0], state[2, 0], state[3, 0] = y, u * u, u * u if u < 0 else 0.0, h
                result[0, origin, path, t] = y
                result[1, origin, path, t] = mean
                result[2, origin, path, t] = constants[2, t] * np.sqrt(h)
    return result
