"""Efficient importance sampling (Richard and Zhang 2007) for stochastic volatility with leverage and tilt.

Paths are held as deviations d from `centre`, in an array (date, path). The sampler for a date is the transition
times exp(a d + b d^2), with (a, b) the row of `twists`.
"""

import numpy as np

from samplers.kernels.elementary import exp, kernel
from samplers.kernels.sv_laplace import LOG_2PI, MEAN_ABS
from samplers.kernels.sv_parameters import MU, PHI, PSI, SIGMA, START_SD, TILT


@kernel
def fit_twists(
    theta: np.ndarray, y: np.ndarray, squares: np.ndarray, centre: np.ndarray, paths: np.ndarray
) -> np.ndarray:
    """Regress, backwards in time, each date's log density plus the next sampler's log integral on 1, d and d^2."""
    mu, phi, variance, psi, tilt = theta[MU], theta[PHI], theta[SIGMA] ** 2, theta[PSI], theta[TILT]
    n, count = paths.shape
    twists, a, b = np.empty((n, 2)), 0.0, 0.0
    for t in range(n - 1, -1, -1):
        drift = mu + phi * (centre[t] - mu) - tilt * MEAN_ABS - centre[min(t + 1, n - 1)]
        news, shrink, d = psi * y[t] + tilt * abs(y[t]), 1 / (1 - 2 * variance * b), paths[t]
        mean = 0.0
        for i in range(count):
            mean += d[i] / count
        second, third, fourth, total, linear, quadratic = 0.0, 0.0, 0.0, 0.0, 0.0, 0.0
        for i in range(count):
            root, x = exp(-0.5 * (centre[t] + d[i])), d[i] - mean
            following = drift + phi * d[i] + news * root
            target = -0.5 * (d[i] + squares[t] * root * root) + shrink * following * (a + b * following)
            second, third, fourth = second + x * x, third + x * x * x, fourth + x * x * x * x
            total, linear, quadratic = total + target, linear + target * x, quadratic + target * x * x
        fourth, quadratic = fourth - second * second / count, quadratic - second * total / count
        # A convex fit could make the sampler improper.
        b = min((second * quadratic - third * linear) / (second * fourth - third * third), 0.0)
        a = (linear - b * third) / second - 2 * b * mean
        twists[t, 0], twists[t, 1] = a, b
    return twists


@kernel
def draw_paths(
    theta: np.ndarray,
    y: np.ndarray,
    squares: np.ndarray,
    centre: np.ndarray,
    twists: np.ndarray,
    normals: np.ndarray,
    paths: np.ndarray,
) -> np.ndarray:
    """Fill `paths` from `normals`, and return the log importance weights."""
    mu, phi, psi, tilt = theta[MU], theta[PHI], theta[PSI], theta[TILT]
    n, count = paths.shape
    expected, log_weights, constant = np.full(count, mu - centre[0]), np.zeros(count), 0.0
    for t in range(n):
        variance, a, b = (theta[SIGMA] if t else theta[START_SD]) ** 2, twists[t, 0], twists[t, 1]
        shrink, news = 1 / (1 - 2 * variance * b), psi * y[t] + tilt * abs(y[t])
        drift = mu + phi * (centre[t] - mu) - tilt * MEAN_ABS - centre[min(t + 1, n - 1)]
        sd, d, z, here, square = np.sqrt(variance * shrink), paths[t], normals[t], centre[t], squares[t]
        constant += 0.5 * (np.log(shrink) + shrink * variance * a * a - here - LOG_2PI)
        for i in range(count):
            m = expected[i]
            x = shrink * (m + variance * a) + sd * z[i]
            root = exp(-0.5 * (here + x))
            log_weights[i] += shrink * m * (a + b * m) - x * (a + b * x + 0.5) - 0.5 * square * root * root
            d[i], expected[i] = x, drift + phi * x + news * root
    for i in range(count):
        log_weights[i] += constant
    return log_weights
