"""The arrays that the kernels work on.

With m variables and d regressors (a one, then the lags), a regime's coefficients are an m by d matrix. An *own*
coefficient differs between regimes and is normal around `centre`; a *shared* one is the same in all. The others are
taken as given.
"""

from typing import NamedTuple

import numpy as np

LEAF = 4  # observations under a leaf of the tree of moments


class Sample(NamedTuple):
    """The observations, with their cross products summed in a binary tree.

    A stretch's moments then cost O(log n), without the cancellation that differences of running sums would have.
    """

    columns: np.ndarray  # (d + m, n): the regressors, then the variables
    tree: np.ndarray  # (node, d + m, d + m): node i is the sum of nodes 2i and 2i + 1
    variances: np.ndarray  # rough innovation variances, for proposals


class Regimes(NamedTuple):
    """Regime k covers the observations from `bounds[k]` up to `bounds[k + 1]`. Those never reached start at n."""

    bounds: np.ndarray
    coefs: np.ndarray  # (regime, m, d)
    roots: np.ndarray  # (regime, m, m): of the innovation covariances
    stay: np.ndarray  # (regime - 1): log odds


class Meta(NamedTuple):
    """The distribution that the regimes are drawn from, and which of their parameters it covers."""

    places: np.ndarray  # (2, own + shared): the equation and the regressor of each coefficient
    centre: np.ndarray  # (own)
    spread_root: np.ndarray  # (own, own)
    # The normal prior of the shared coefficients, followed by the leading entries of `centre` that are unknown.
    top_mean: np.ndarray
    top_precision: np.ndarray
    scale_root: np.ndarray  # (m, m): the inverse-Wishart scale
    dof: np.ndarray  # (1)
    shapes: np.ndarray  # (2, regime - 1): of the Beta distributions of the stay probabilities
    covers_cov: bool
    covers_stay: bool
    exchangeable: bool  # a regime has no given coefficient or covariance of its own, so it can be renumbered
    fewest: int  # the number of regimes that must occur


class InverseWishartPrior(NamedTuple):
    """Empty where the matrix is given."""

    scale: np.ndarray
    dof: float


def regressors(values: np.ndarray, lags: int) -> np.ndarray:
    """Return a one and the lagged rows, latest first, for each row of `values` after the first `lags`."""
    lagged = [values[lags - lag : len(values) - lag] for lag in range(1, lags + 1)]
    return np.hstack([np.ones((len(values) - lags, 1)), *lagged])


def residual_covariance(values: np.ndarray, lags: int) -> np.ndarray:
    """Return the covariance of the least-squares residuals, or that of the values if they are too few."""
    x, y = regressors(values, lags), values[lags:]
    spare = len(y) - x.shape[1]
    if spare < y.shape[1]:
        return np.diag(values.var(axis=0) + 1e-12)
    x = x / np.maximum(np.abs(x).max(axis=0), 1e-300)
    residuals = y - x @ np.linalg.lstsq(x, y)[0]
    return residuals.T @ residuals / spare


def columns_of(values: np.ndarray, lags: int) -> np.ndarray:
    return np.ascontiguousarray(np.hstack([regressors(values, lags), values[lags:]]).T)


def sample_of(values: np.ndarray, lags: int) -> Sample:
    """Prepare the rows of `values`, of which the first `lags` are initial conditions."""
    columns = columns_of(values, lags)
    width, leaves = len(columns), columns.shape[1] // LEAF
    blocks = columns[:, : leaves * LEAF].reshape(width, leaves, LEAF).transpose(1, 0, 2)
    tree = np.zeros((2 * leaves, width, width))
    tree[leaves:] = blocks @ blocks.transpose(0, 2, 1)
    for node in range(leaves - 1, 0, -1):
        tree[node] = tree[2 * node] + tree[2 * node + 1]
    return Sample(columns, tree, np.diag(residual_covariance(values, lags)).copy())
