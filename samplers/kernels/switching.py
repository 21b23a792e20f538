"""GARCH whose parameters follow a path of regimes.

A `table` has a row for each regime and the columns below. With e = y - mu, taken in the regime of its own date,
h[t] = omega + (alpha + gamma [e[t-1] < 0]) e[t-1]^2 + beta h[t-1]. A `kind` is an index into INNOVATIONS.
"""

import math

import numpy as np
from numba import njit

from samplers.kernels.inlining import inlined

COLUMNS = ("omega", "alpha", "beta", "gamma", "mu", "nu", "jump_prob", "jump_variance")
OMEGA, ALPHA, BETA, GAMMA, MU, NU, JUMP_PROB, JUMP_VARIANCE = range(len(COLUMNS))
# h is the variance under "t", and the squared scale under "scaled-t". A jump adds `jump_variance` to h for one date.
INNOVATIONS = ("normal", "t", "scaled-t", "jump")
NORMAL, STUDENT, SCALED_STUDENT, JUMP = range(len(INNOVATIONS))


@inlined
def intercept(table: np.ndarray, regime: int, error: float) -> float:
    """Return the next variance less beta times the present one."""
    return table[regime, OMEGA] + (table[regime, ALPHA] + table[regime, GAMMA] * (error < 0)) * error * error


@inlined
def bounded(variance: float) -> float:
    """Keep an explosive or vanishing variance, and its square, within floating point."""
    return min(max(variance, 1e-100), 1e100)


@inlined
def divisor(nu: float, kind: int) -> float:
    """Return nu times the squared scale of a Student t innovation, over h."""
    return nu - 2 if kind == STUDENT else nu


@inlined
def log_constant(nu: float, kind: int) -> float:
    if kind == NORMAL or kind == JUMP:  # noqa: SIM109 (numba compiles a tuple test slowly)
        return -0.5 * math.log(2 * math.pi)
    # The difference of the two log gammas is lost to rounding at large nu.
    ratio = math.lgamma((nu + 1) / 2) - math.lgamma(nu / 2) if nu < 1e5 else 0.5 * math.log(nu / 2) - 0.25 / nu
    return ratio - 0.5 * math.log(math.pi * divisor(nu, kind))


@inlined
def density_terms(table: np.ndarray, regime: int, kind: int, square: float, variance: float) -> tuple[float, float]:
    """Return (a, q) such that the density of an error with this square is a exp(-q) times the constant."""
    precision = 1 / variance
    height = math.sqrt(precision)
    if kind == NORMAL:
        return height, 0.5 * square * precision
    if kind == JUMP:
        wide, chance = 1 / (variance + table[regime, JUMP_VARIANCE]), table[regime, JUMP_PROB]
        calm = (1 - chance) * height * math.exp(0.5 * square * (wide - precision))
        return calm + chance * math.sqrt(wide) + 1e-200, 0.5 * square * wide
    nu = table[regime, NU]
    return height, 0.5 * (nu + 1) * math.log1p(square * precision / divisor(nu, kind))


@njit(cache=True, nogil=True)
def simulate_returns(
    table: np.ndarray, paths: np.ndarray, variances: np.ndarray, shocks: np.ndarray, jumps: np.ndarray
) -> np.ndarray:
    """Return mu + sqrt(h) shocks + jumps, all arrays (path, time). Fill in `variances` from its first column."""
    returns = np.empty(paths.shape)
    for i in range(paths.shape[0]):
        error = 0.0
        for t in range(paths.shape[1]):
            regime = paths[i, t]
            if t:
                variances[i, t] = bounded(intercept(table, regime, error) + table[regime, BETA] * variances[i, t - 1])
            error = math.sqrt(variances[i, t]) * shocks[i, t] + jumps[i, t]
            returns[i, t] = table[regime, MU] + error
    return returns


@njit(cache=True, nogil=True, error_model="numpy")
def path_log_likelihoods(
    y: np.ndarray, tables: np.ndarray, first_variances: np.ndarray, paths: np.ndarray, which: np.ndarray, kind: int
) -> np.ndarray:
    """Return log p(y | path) for each table i, along `paths[which[i]]`."""
    result, constants = np.zeros(len(tables)), np.empty(tables.shape[1])
    for i in range(len(tables)):
        table, path, variance, error, product, total = tables[i], paths[which[i]], first_variances[i], 0.0, 1.0, 0.0
        for regime in range(len(table)):
            constants[regime] = log_constant(table[regime, NU], kind)
        for t in range(y.size):
            regime = path[t]
            if t:
                variance = bounded(intercept(table, regime, error) + table[regime, BETA] * variance)
            error = y[t] - table[regime, MU]
            height, cost = density_terms(table, regime, kind, error * error, variance)
            total, product = total + constants[regime] - cost, product * height
            if not 1e-50 < product < 1e50:
                total, product = total + np.log(product), 1.0
        result[i] = total + np.log(product)
    return result
