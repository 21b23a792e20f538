"""The prior of a path's break dates, and proposals that shift, remove and add them."""

import math

import numpy as np

from samplers.kernels.var.filtering import softplus
from samplers.kernels.var.matrices import inner, kernel
from samplers.kernels.var.state import Meta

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
def propose_bounds(bounds: np.ndarray, fewest: int, cumulative: np.ndarray, rng: np.random.Generator) -> float:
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
