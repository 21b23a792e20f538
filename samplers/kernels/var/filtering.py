"""The change-point path given the regimes' parameters: forward filtering and backward sampling (Chib, 1998)."""

import math

import numpy as np

from samplers.kernels.var.matrices import inner, invert_root, kernel, log_det_of


@inner
def softplus(value: float) -> float:
    return max(value, 0.0) + math.log1p(math.exp(-abs(value)))


@kernel
def log_densities(columns: np.ndarray, coefs: np.ndarray, roots: np.ndarray) -> np.ndarray:
    """Return the log density of each observation in each regime, as an array (regime, time)."""
    regimes, m, d = coefs.shape
    n = columns.shape[1]
    result, shock = np.empty((regimes, n)), np.empty(n)
    for k in range(regimes):
        whitener, densities = invert_root(roots[k], m), result[k]
        constant = -(m * math.log(2 * math.pi) + log_det_of(roots[k])) / 2
        for t in range(n):
            densities[t] = constant
        for i in range(m):
            for t in range(n):
                shock[t] = 0.0
            for a in range(d + i + 1):
                factor, column = 0.0 if a < d else whitener[i, a - d], columns[a]
                for j in range(i + 1 if a < d else 0):
                    factor -= whitener[i, j] * coefs[k, j, a]
                for t in range(n):
                    shock[t] += factor * column[t]
            for t in range(n):
                densities[t] -= 0.5 * shock[t] * shock[t]
    return result


@kernel
def filter_forward(densities: np.ndarray, stay: np.ndarray, first: int) -> np.ndarray:
    """Return log p(regime at t, observations up to t) from the regime `first`. `stay` holds log odds.

    Logs are kept throughout: a path may have to end in a regime whose filtered probability underflows.
    """
    regimes, n = densities.shape
    joint = np.empty((regimes, n))
    for k in range(regimes):
        remain = -softplus(-stay[k]) if k < stay.size else 0.0
        enter = -softplus(stay[k - 1]) if k else 0.0
        value = joint[k, 0] = densities[k, 0] if k == first else -np.inf
        for t in range(1, n):
            value += remain
            if k:
                arriving = joint[k - 1, t - 1] + enter
                gap, value = abs(value - arriving), max(value, arriving)
                if gap < 37.0:
                    value += math.log(1.0 + math.exp(-gap))
            value += densities[k, t]
            joint[k, t] = value
    return joint


@kernel
def sample_backward(
    densities: np.ndarray,
    joint: np.ndarray,
    stay: np.ndarray,
    fewest: int,
    bounds: np.ndarray,
    rng: np.random.Generator,
) -> None:
    """Write the bounds of a path that reaches at least `fewest` regimes."""
    regimes, n = densities.shape
    last, best = fewest - 1, -np.inf
    for k in range(fewest - 1, regimes):
        score = joint[k, n - 1] - math.log(-math.log(rng.random()))
        if score > best:
            last, best = k, score
    for k in range(last + 1, regimes + 1):
        bounds[k] = n
    for k in range(last, 0, -1):
        remain = -softplus(-stay[k]) if k < stay.size else 0.0
        # One uniform serves the whole regime: it is compared with the probability of lasting back to each date.
        t, left = bounds[k + 1] - 1, math.log(rng.random())
        while t > k:
            left -= joint[k, t - 1] + remain + densities[k, t] - joint[k, t]
            if not left < 0:
                break
            t -= 1
        bounds[k] = t
