"""Metropolis-Hastings moves that shift, remove and add breaks.

The own coefficients and the stay probabilities are integrated out, and a regime whose dates change draws a new
covariance. So a break can jump between distant dates, which it cannot do given the regimes' parameters.
"""

import math

import numpy as np

from samplers.kernels.var.filtering import softplus
from samplers.kernels.var.matrices import inner, kernel, log_det_of
from samplers.kernels.var.regression import cov_weight, integrate_own, moments_between, set_means
from samplers.kernels.var.state import Meta, Regimes, Sample

_SHIFT_SHARE = 0.4
_PAIR_SHARE = 0.25  # of removing, or adding, two breaks at once: a short regime inside a long one needs both
_NEARBY_SHARE = 0.2


@kernel
def count_regimes(bounds: np.ndarray) -> int:
    count = 1
    while bounds[count] < bounds[-1]:
        count += 1
    return count


@inner
def log_beta(a: float, b: float) -> float:
    return math.lgamma(a) + math.lgamma(b) - math.lgamma(a + b)


@kernel
def log_path_prior(bounds: np.ndarray, stay: np.ndarray, meta: Meta) -> float:
    """Return the log probability of a path, with the stay probabilities integrated out where `meta` covers them."""
    count, total = count_regimes(bounds), 0.0
    for k in range(min(count, stay.size)):
        stays, leaves = bounds[k + 1] - bounds[k] - 1, k + 1 < count
        if meta.covers_stay:
            a, b = meta.shapes[0, k], meta.shapes[1, k]
            total += log_beta(a + stays, b + leaves) - log_beta(a, b)
        else:
            total -= (stays * softplus(-stay[k]) if stays else 0.0) + (softplus(stay[k]) if leaves else 0.0)
    return total


@inner
def _near(date: int, n: int, rng: np.random.Generator) -> int:
    """Step either way by a log-uniform distance below n."""
    distance = int(n ** rng.random())
    return date + distance if rng.random() < 0.5 else date - distance


@inner
def _between(left: int, right: int, cumulative: np.ndarray, rng: np.random.Generator) -> int:
    """Draw a date from `cumulative`, given that it lies strictly between two others."""
    below, date = left, right - 1
    uniform = cumulative[below] + (cumulative[date] - cumulative[below]) * rng.random()
    while date - below > 1:
        middle = (below + date) // 2
        below, date = (middle, date) if cumulative[middle] <= uniform else (below, middle)
    return date


@inner
def _log_proposal(date: int, bounds: np.ndarray, count: int, cumulative: np.ndarray) -> float:
    """Return the log probability that `_add` proposes `date`."""
    nearby = 0.0
    for k in range(count + 1):
        nearby += math.log1p(1 / abs(date - bounds[k]))
    nearby /= 2 * (count + 1) * math.log(cumulative.size)
    return math.log(_NEARBY_SHARE * nearby + (1 - _NEARBY_SHARE) * (cumulative[date] - cumulative[date - 1]))


@inner
def _add(bounds: np.ndarray, count: int, cumulative: np.ndarray, rng: np.random.Generator) -> float:
    """Add a break near a bound or from `cumulative`, and return the log of the reverse probability over its own."""
    n = cumulative.size
    if rng.random() < _NEARBY_SHARE:
        date = _near(bounds[int((count + 1) * rng.random())], n, rng)
    else:
        date = _between(bounds[0], n, cumulative, rng)
    at = 0
    while at < count and bounds[at] < date:
        at += 1
    if not 0 < date < bounds[at]:
        return -np.inf
    log_ratio = -math.log(count) - _log_proposal(date, bounds, count, cumulative)
    for k in range(count, at, -1):
        bounds[k] = bounds[k - 1]
    bounds[at] = date
    return log_ratio


@inner
def _remove(bounds: np.ndarray, count: int, cumulative: np.ndarray, rng: np.random.Generator) -> float:
    """Undo an `_add`."""
    at = 1 + int((count - 1) * rng.random())
    date = bounds[at]
    for k in range(at, count):
        bounds[k] = bounds[k + 1]
    return math.log(count - 1) + _log_proposal(date, bounds, count - 1, cumulative)


@inner
def _shift(bounds: np.ndarray, count: int, cumulative: np.ndarray, rng: np.random.Generator) -> float:
    """Move a break between its neighbours, and return the log of the reverse probability over its own."""
    at = 1 + int((count - 1) * rng.random())
    old = bounds[at]
    if rng.random() < _NEARBY_SHARE:
        bounds[at] = _near(old, cumulative.size, rng)
        return 0.0 if bounds[at - 1] < bounds[at] < bounds[at + 1] else -np.inf
    new = bounds[at] = _between(bounds[at - 1], bounds[at + 1], cumulative, rng)
    if new == old:
        return -np.inf
    return math.log((cumulative[old] - cumulative[old - 1]) / (cumulative[new] - cumulative[new - 1]))


@inner
def _propose_bounds(bounds: np.ndarray, fewest: int, cumulative: np.ndarray, rng: np.random.Generator) -> float:
    """Change `bounds` and return the log ratio of the proposal, or -inf if they are no longer a path."""
    count, most = count_regimes(bounds), bounds.size - 1
    if rng.random() < _SHIFT_SHARE:
        return _shift(bounds, count, cumulative, rng) if count > 1 else -np.inf
    removed = added = 1 + (rng.random() < _PAIR_SHARE)
    if fewest < most and rng.random() < 0.75:
        other = int(removed * rng.random())
        removed, added = (removed, other) if rng.random() < 0.5 else (other, added)
    if removed >= count or not fewest <= count - removed + added <= most:
        return -np.inf
    log_ratio = 0.0
    for _ in range(removed):
        log_ratio += _remove(bounds, count, cumulative, rng)
        count -= 1
    for _ in range(added):
        log_ratio += _add(bounds, count, cumulative, rng)
        if log_ratio == -np.inf:
            break
        count += 1
    return log_ratio


@inner
def relocate(
    sample: Sample,
    regimes: Regimes,
    meta: Meta,
    precision: np.ndarray,
    cumulative: np.ndarray,
    moves: int,
    rng: np.random.Generator,
) -> int:
    """Try `moves` moves and return how many changed the dates. The own coefficients must be drawn anew afterwards.

    `cumulative` is the distribution function, over the observations, of the dates at which to try a break.
    """
    bounds, roots, most = regimes.bounds, regimes.roots, regimes.bounds.size - 1
    set_means(regimes.coefs, meta)
    new_bounds, new_roots, new_weights, weights = bounds.copy(), roots.copy(), np.zeros(most), np.zeros(most)
    constant, current, accepted = -log_det_of(meta.spread_root) / 2, 0.0, 0
    for move in range(moves + 1):  # the first pass only weighs the current regimes
        for k in range(most):
            new_bounds[k] = bounds[k]
        log_ratio = _propose_bounds(new_bounds, meta.fewest, cumulative, rng) if move else 0.0
        if log_ratio == -np.inf:
            continue
        count, total, changed = count_regimes(new_bounds), log_path_prior(new_bounds, regimes.stay, meta), False
        for k in range(count):
            start, stop, same = new_bounds[k], new_bounds[k + 1], -1
            changed |= stop != bounds[k + 1]
            for j in range(most if move else 0):
                if bounds[j] == start and bounds[j + 1] == stop and (meta.exchangeable or j == k):
                    same = j
            for i in range(roots.shape[1]):
                for j in range(i + 1):
                    new_roots[k, i, j] = roots[k if same < 0 else same, i, j]
            if same < 0:
                moments, base, root = moments_between(sample, start, stop), regimes.coefs[k], new_roots[k]
                weight = constant
                if meta.covers_cov:
                    weight += cov_weight(moments, base, meta, precision, sample.variances, root, move > 0, rng)
                weight += integrate_own(moments, base, root, meta, precision, 1.0, np.int64(0))[1]
            new_weights[k] = weight if same < 0 else weights[same]
            total += new_weights[k]
        if move == 0 or math.log(rng.random()) < total - current + log_ratio:
            current, accepted = total, accepted + changed
            for k in range(most):
                bounds[k], weights[k] = new_bounds[k], new_weights[k]
                for i in range(roots.shape[1] if k < count else 0):
                    for j in range(i + 1):
                        roots[k, i, j] = new_roots[k, i, j]
    return accepted
