"""The EGARCH(1, 1) recursion. `theta` is (omega, alpha, gamma, beta), then nu for Student t innovations."""

import math

import numpy as np

from samplers.kernels.elementary import kernel
from samplers.kernels.sv_laplace import LOG_2PI, MEAN_ABS

WIDEST = 60.0  # a log variance this far from the start has exploded


@kernel
def _digamma(x: float) -> float:
    total = 0.0
    while x < 12:
        total, x = total - 1 / x, x + 1
    return (
        total + np.log(x) - 0.5 / x - (1 / 12 - (1 / 120 - (1 / 252 - 1 / (240 * x * x)) / (x * x)) / (x * x)) / (x * x)
    )


@kernel
def recursion(theta: np.ndarray, start: float, y: np.ndarray) -> np.ndarray:
    """Return a row a date: the log variance, the log density and its derivatives. One more row has the next variance.

    `start` is the log variance before the sample. After an explosion the log density is -inf.
    """
    omega, alpha, gamma, beta, student = theta[0], theta[1], theta[2], theta[3], theta.size > 4
    nu = theta[4] if student else 3.0
    constant = math.lgamma((nu + 1) / 2) - math.lgamma(nu / 2) - 0.5 * np.log(np.pi * (nu - 2))
    constant_slope = 0.5 * (_digamma((nu + 1) / 2) - _digamma(nu / 2) - 1 / (nu - 2)) if nu > 2 else np.nan
    rows, h = np.zeros((y.size + 1, 7)), omega + beta * start
    by_omega, by_alpha, by_gamma, by_beta = 1.0, 0.0, 0.0, start
    for t in range(y.size):
        if not abs(h - start) < WIDEST:
            for later in range(t, y.size + 1):
                rows[later, 0], rows[later, 1] = np.nan, -np.inf
            return rows
        e = y[t] * np.exp(-0.5 * h)
        if student:
            tail, pull = np.log1p(e * e / (nu - 2)), (nu + 1) * e * e / (nu - 2 + e * e)
            rows[t, 1] = constant - 0.5 * (h + (nu + 1) * tail)
            rows[t, 6] = constant_slope + 0.5 * (pull / (nu - 2) - tail)
        else:
            pull, rows[t, 1] = e * e, -0.5 * (LOG_2PI + h + e * e)
        slope, carry = 0.5 * (pull - 1), beta - 0.5 * (alpha * abs(e) + gamma * e)
        rows[t, 0], rows[t, 2], rows[t, 3] = h, slope * by_omega, slope * by_alpha
        rows[t, 4], rows[t, 5] = slope * by_gamma, slope * by_beta
        by_omega, by_alpha = 1 + carry * by_omega, abs(e) - MEAN_ABS + carry * by_alpha
        by_gamma, by_beta = e + carry * by_gamma, h + carry * by_beta
        h = omega + alpha * (abs(e) - MEAN_ABS) + gamma * e + beta * h
    rows[y.size, 0] = h
    return rows


@kernel
def log_density(theta: np.ndarray, data: np.ndarray) -> tuple[float, np.ndarray]:
    """Return the log-likelihood and its gradient. `data` is the log variance before the sample, then the returns."""
    rows, total, gradient = recursion(theta, data[0], data[1:]), 0.0, np.zeros(theta.size)
    for t in range(data.size - 1):
        total += rows[t, 1]
        for i in range(theta.size):
            gradient[i] += rows[t, 2 + i]
    return total if total == total else -np.inf, gradient
