"""The passes of the Liu-West filter for GARCH with breaks, 16 particles at a time.

An array of vectors is laid out (block, row, lane). A particle's regime is a float, like everything else.
"""

import math

import numpy as np
from numba import njit

from samplers.kernels.inlining import inlined
from samplers.kernels.lane_filter import bounded, density_terms
from samplers.kernels.lanes import (
    WIDTH,
    Lanes,
    aligned,
    exp2,
    if_less,
    load,
    log2,
    maximum,
    minimum,
    normal_pair,
    splat,
    sqrt,
    store,
    uniform,
)
from samplers.kernels.switching import JUMP, NORMAL

FIELDS = ("omega", "alpha", "beta", "nu", "jump_prob", "jump_variance", "leave")
_OMEGA, _ALPHA, _BETA, _NU, _JUMP_PROB, _JUMP_VARIANCE, _LEAVE = range(len(FIELDS))
IDENTITY, EXPONENTIAL, LOGISTIC = range(3)
MODE, DRAW, PREDICT = range(3)
_LOG2_E = 1 / math.log(2)


@inlined
def _field(entries: np.ndarray, which: np.ndarray, field: int, regime: Lanes) -> Lanes:
    value = load(entries, which[0, field])
    for k in range(1, len(which)):
        if which[k, field] != which[k - 1, field]:
            value = if_less(k - 0.5, regime, load(entries, which[k, field]), value)
    return value


@inlined
def _student_constant(nu: Lanes) -> Lanes:
    """Return Gamma((nu + 1) / 2) / (Gamma(nu / 2) sqrt(pi nu)), by four steps of recurrence and Stirling's series."""
    x = 0.5 * nu
    shifted = 1.0 / (x + 4.0)
    series = 1.0 + shifted * (-1 / 8 + shifted * (1 / 128 + shifted * (5 / 1024)))
    steps = x * (x + 1.0) * (x + 2.0) * (x + 3.0) / ((x + 0.5) * (x + 1.5) * (x + 2.5) * (x + 3.5))
    return steps * series / sqrt(math.pi * nu * shifted)


@inlined
def _observe(
    entries: np.ndarray, which: np.ndarray, kind: int, regime: Lanes, variance: Lanes, before: float, y: float
) -> tuple[Lanes, Lanes]:
    """Return the variance in `regime` after the return `before` (NaN on the first date), and log2 of y's density."""
    if not math.isnan(before):
        news = _field(entries, which, _ALPHA, regime) * (before * before)
        variance = bounded(
            _field(entries, which, _OMEGA, regime) + news + _field(entries, which, _BETA, regime) * variance
        )
    nu = chance = extra = inverse = splat(1.0)
    constant = splat(1 / math.sqrt(2 * math.pi))
    if kind == JUMP:
        chance, extra = _field(entries, which, _JUMP_PROB, regime), _field(entries, which, _JUMP_VARIANCE, regime)
    elif kind != NORMAL:
        nu = minimum(maximum(_field(entries, which, _NU, regime), 1e-6), 1e6)
        inverse, constant = 1.0 / nu, _student_constant(nu)
    height, cost = density_terms(kind, splat(y * y), variance, nu, inverse, chance, extra)
    return variance, log2(maximum(height * constant, 1e-30)) - cost


@njit(cache=True, nogil=True, error_model="numpy")
def weigh(
    source: np.ndarray,
    links: np.ndarray,
    which: np.ndarray,
    kind: int,
    how: int,
    key: int,
    before: float,
    y: float,
    regimes: np.ndarray,
    variances: np.ndarray,
) -> np.ndarray:
    """Return log2 of the density of y for each particle.

    Entry e is a + b f(c + d source[row]), for links[e] = (row, f, a, b, c, d); `which[regime, field]` names an entry.
    how: the next regime is the MODE; or a DRAW, which updates `regimes` and `variances`; or is summed out (PREDICT).
    """
    result, entries, rows = np.empty(regimes.size, np.float32), aligned(len(links)), source.shape[1]
    for block in range(len(source)):
        for e in range(len(links)):
            x = links[e, 4] + links[e, 5] * load(source, block * rows + int(links[e, 0]))
            if links[e, 1] == EXPONENTIAL:
                x = exp2(minimum(x * _LOG2_E, 100.0))
            elif links[e, 1] == LOGISTIC:
                x = 1.0 / (1.0 + exp2(minimum(x * -_LOG2_E, 100.0)))
            store(entries, e, links[e, 2] + links[e, 3] * x)
        regime, variance = load(regimes, block), load(variances, block)
        leave = splat(0.0) if math.isnan(before) else _field(entries, which, _LEAVE, regime)
        if how != PREDICT:
            regime = if_less(uniform(key, block) if how == DRAW else splat(0.5), leave, regime + 1.0, regime)
        updated, density = _observe(entries, which, kind, regime, variance, before, y)
        if how == DRAW:
            store(regimes, block, regime)
            store(variances, block, updated)
        elif how == PREDICT and len(which) > 1:
            stays = density + log2(maximum(1.0 - leave, 1e-30))
            moved = _observe(entries, which, kind, regime + 1.0, variance, before, y)[1]
            leaves = if_less(0.0, leave, moved + log2(maximum(leave, 1e-30)), -1e30)
            top = maximum(stays, leaves)
            density = top + log2(exp2(stays - top) + exp2(leaves - top))
        store(result, block, density)
    return result


@njit(cache=True, nogil=True, error_model="numpy")
def normalised(log2_weights: np.ndarray) -> tuple[np.ndarray, float]:
    """Return weights whose largest is 1, and the log of the factor taken out."""
    weights, tops = np.empty(log2_weights.size, np.float32), aligned(1)
    running = splat(-3e38)
    for block in range(weights.size // WIDTH):
        running = maximum(load(log2_weights, block), running)
    store(tops, 0, running)
    top = -np.inf
    for lane in range(WIDTH):
        top = max(top, tops[0, lane])
    for block in range(weights.size // WIDTH):
        store(weights, block, exp2(maximum(load(log2_weights, block) - top, -127.0)))
    return weights, top / _LOG2_E


@njit(cache=True, nogil=True, error_model="numpy")
def moments(points: np.ndarray, weights: np.ndarray, centre: np.ndarray) -> np.ndarray:
    """Return the lower triangle of the weighted sum of z z', where z is 1 followed by a point less `centre`."""
    size = points.shape[1] + 1
    total, sums, z = np.zeros((size, size)), aligned(size * size), aligned(size)
    store(z, 0, splat(1.0))
    for block in range(len(points)):
        for i in range(1, size):
            store(z, i, load(points, block * (size - 1) + i - 1) - centre[i - 1])
        for i in range(size):
            weighted = load(weights, block) * load(z, i)
            for j in range(i + 1):
                store(sums, i * size + j, load(sums, i * size + j) + weighted * load(z, j))
        if block % 512 == 511 or block == len(points) - 1:  # before single precision loses digits
            for cell in range(size * size):
                for lane in range(WIDTH):
                    total[cell // size, cell % size] += sums[cell, lane]
                    sums[cell, lane] = 0
    return total


@njit(cache=True, nogil=True, error_model="numpy")
def stratified(weights: np.ndarray, total: float, key: int) -> np.ndarray:
    """Return an ancestor for each of N strata, drawn at a uniform point of that stratum."""
    count = weights.size
    marks, ancestors = np.empty(count, np.float32), np.zeros(count + 1, np.int32)
    for block in range(count // WIDTH):
        store(marks, block, uniform(key, block))
    edge, scale = 0.0, count / total
    for i in range(count - 1):  # note where the next particle's offspring begin, without a branch
        edge += weights[i] * scale
        stratum = min(int(edge), count - 1)
        ancestors[stratum + (marks[stratum] < edge - stratum)] = i + 1
    latest = 0
    for j in range(count):
        latest = max(latest, ancestors[j])
        ancestors[j] = latest
    return ancestors[:count]


@njit(cache=True, nogil=True, error_model="numpy")
def jitter(
    points: np.ndarray, ancestors: np.ndarray, shrink: float, pull: np.ndarray, factor: np.ndarray, key: int
) -> np.ndarray:
    """Return shrink * points[ancestors] + pull + factor @ noise."""
    blocks, size = points.shape[:2]
    result, noise = np.empty(points.shape, np.float32), aligned(size + 1)
    for block in range(blocks):
        for lane in range(WIDTH):
            ancestor = np.uint32(ancestors[block * WIDTH + lane])
            for i in range(size):
                result[block, i, lane] = points[ancestor >> np.uint32(4), i, ancestor & np.uint32(WIDTH - 1)]
    for block in range(blocks):
        for i in range(0, size, 2):
            one, other = normal_pair(key, block * (size + 1) + i)
            store(noise, i, one)
            store(noise, i + 1, other)
        for i in range(size):
            value = shrink * load(result, block * size + i) + pull[i]
            for j in range(size):
                value += factor[i, j] * load(noise, j)
            store(result, block * size + i, value)
    return result
