"""A discrete particle filter for switching GARCH, and backward sampling from it.

Every particle has a child in every regime, so no switch is too rare to be tried (Fearnhead and Clifford 2003). Each
regime's children are then sorted by variance, and neighbours are merged where that loses least. A merged particle has
the summed weight. It is either one member, drawn by weight, which makes the likelihood unbiased, or their mean, which
makes it deterministic. Each regime keeps its own particles and its own log mass, however improbable it is today.
"""

import math

import numpy as np
from numba import njit

from samplers.kernels.chain import pick
from samplers.kernels.inlining import inlined
from samplers.kernels.switching import BETA, MU, NU, bounded, density_terms, intercept, log_constant

_SMALLEST_WEIGHT = 1e-100
# Charged for a merge however light the particles: a light one with a high variance may be all that explains a crash.
_WIDTH_COST = 1e-6


@inlined
def _cut(variances: np.ndarray, weights: np.ndarray, size: int, tolerance: float, ends: np.ndarray) -> int:
    """Cut sorted children into runs, each merge adding less than `tolerance` of noise. Return their number."""
    runs, held, anchor = 0, weights[0], variances[0]
    for c in range(1, size):
        gap = variances[c] - anchor
        apart = gap * gap * (held * weights[c] + _WIDTH_COST) > tolerance * variances[c] * variances[c]
        ends[runs] = c
        runs += apart
        held = 0.0 if apart else held
        anchor = variances[c] if weights[c] > held else anchor
        held += weights[c]
    ends[runs] = size
    return runs + 1


@njit(cache=True, nogil=True, error_model="numpy")
def merging_filter(
    y: np.ndarray,
    table: np.ndarray,
    transition: np.ndarray,
    initial: np.ndarray,
    first_variance: float,
    kind: int,
    particles: int,
    unbiased: bool,
    reference: np.ndarray,
    rng: np.random.Generator,
    variance: np.ndarray,
    weight: np.ndarray,
    parent: np.ndarray,
    count: np.ndarray,
) -> np.ndarray:
    """Return log p(y up to t, regime at t) as an array (t, regime), keeping about `particles` in each regime.

    A `reference` path, unless empty, wins every merge: that is conditional SMC. The last four arrays receive the
    particles, (t, regime, particle) with t taken modulo their length. Weights sum to 1 in each regime, and a parent
    is regime * room + particle.
    """
    rows, regimes, room = variance.shape
    log_mass, log_transition = np.empty((y.size, regimes)), np.empty((regimes, regimes))
    constants, tolerance, inflow = np.empty(regimes), np.empty(regimes), np.empty(regimes)
    for j in range(regimes):
        constants[j], tolerance[j] = log_constant(table[j, NU], kind), 1e-14
        for i in range(regimes):
            log_transition[i, j] = np.log(transition[i, j])
    most = regimes * room
    variances, weights, costs = np.empty(most), np.empty(most), np.empty(room)
    origins, ends = np.empty(most, np.int32), np.empty(most, np.int32)
    followed, now = 0, rows - 1
    for t in range(y.size):
        before, now, followed_before = now, now + 1 if now + 1 < rows else 0, followed
        for j in range(regimes):
            top = -np.inf
            for i in range(regimes):
                inflow[i] = log_mass[t - 1, i] + log_transition[i, j] if t else np.log(initial[j] * (i == j))
                top = max(top, inflow[i])
            log_mass[t, j], count[now, j] = -np.inf, 0
            if top == -np.inf:
                continue
            size = 0
            if t == 0:
                size, variances[0], weights[0], origins[0] = 1, first_variance, 1.0, 0
            for i in range(regimes if t else 0):
                if inflow[i] == -np.inf:
                    continue
                share = 1.0 if inflow[i] == top else math.exp(max(inflow[i] - top, -230.0))
                shift, older = intercept(table, j, y[t - 1] - table[i, MU]), size - 1
                size += count[before, i]
                for m in range(count[before, i] - 1, -1, -1):  # both lists are sorted: join them from the top
                    child = bounded(shift + table[j, BETA] * variance[before, i, m])
                    while older >= 0 and variances[older] > child:
                        to = older + m + 1
                        variances[to], weights[to], origins[to] = variances[older], weights[older], origins[older]
                        older -= 1
                    to = older + m + 1
                    variances[to], weights[to], origins[to] = child, share * weight[before, i, m], i * room + m

            runs = size
            if size > particles:
                runs = _cut(variances, weights, size, tolerance[j], ends)
                while runs > room:
                    tolerance[j] *= 8
                    runs = _cut(variances, weights, size, tolerance[j], ends)
                tolerance[j] = tolerance[j] * 2 if runs > particles else max(tolerance[j] * 0.7, 1e-30)

            protected = followed_before if reference.size and reference[t] == j else -1
            square, least, start = (y[t] - table[j, MU]) ** 2, np.inf, 0
            for m in range(runs):
                end = ends[m] if size > particles else m + 1
                total, moment, winner = 0.0, 0.0, -1
                for c in range(start, end):
                    total, moment = total + weights[c], moment + weights[c] * variances[c]
                    if origins[c] == protected:
                        winner, followed = c, j * room + m
                if winner < 0:
                    winner = start
                    if unbiased and end - start > 1:
                        left = rng.random() * total
                        for c in range(start, end - 1):
                            left -= weights[c]
                            winner += left > 0
                variance[now, j, m] = variances[winner] if unbiased else bounded(moment / total)
                height, costs[m] = density_terms(table, j, kind, square, variance[now, j, m])
                weight[now, j, m], parent[now, j, m] = total * height, origins[winner]
                least, start = min(least, costs[m]), end
            total = 1e-300
            for m in range(runs):
                weight[now, j, m] *= math.exp(least - costs[m])
                total += weight[now, j, m]
            for m in range(runs):
                weight[now, j, m] = max(weight[now, j, m] / total, _SMALLEST_WEIGHT)
            log_mass[t, j], count[now, j] = top + math.log(total) - least + constants[j], runs
    return log_mass


@inlined
def _log_future_ratio(
    y: np.ndarray, table: np.ndarray, kind: int, path: np.ndarray, start: int, new: float, old: float
) -> float:
    """Return log p(y from `start` | path) under one variance at `start`, less that under another."""
    log_ratio, product = 0.0, 1.0
    for t in range(start, y.size):
        if abs(new - old) <= 1e-13 * old:  # the two recursions have met, to rounding
            break
        error = y[t] - table[path[t], MU]
        new_height, new_cost = density_terms(table, path[t], kind, error * error, new)
        old_height, old_cost = density_terms(table, path[t], kind, error * error, old)
        log_ratio, product = log_ratio + old_cost - new_cost, product * (new_height / old_height)
        if not 1e-50 < product < 1e50:
            log_ratio, product = log_ratio + np.log(product), 1.0
        if t + 1 < y.size:
            shift, beta = intercept(table, path[t + 1], error), table[path[t + 1], BETA]
            new, old = bounded(shift + beta * new), bounded(shift + beta * old)
    return log_ratio + np.log(product)


@njit(cache=True, nogil=True, error_model="numpy")
def sample_path(
    y: np.ndarray,
    table: np.ndarray,
    transition: np.ndarray,
    final: np.ndarray,
    kind: int,
    backward: bool,
    rng: np.random.Generator,
    log_mass: np.ndarray,
    variance: np.ndarray,
    weight: np.ndarray,
    parent: np.ndarray,
    count: np.ndarray,
) -> np.ndarray:
    """Draw a last particle and follow its parents back.

    With `backward`, each date also proposes another parent by its filtered weight, and accepts it by the likelihood
    of the whole future. That Metropolis step is what keeps backward sampling exact under path dependence.
    """
    regimes, room = variance.shape[1:]
    path, chances, chosen = np.empty(y.size, np.int8), np.empty(regimes), 0
    for t in range(y.size - 1, -1, -1):
        last = t == y.size - 1
        if last or backward:
            top = -np.inf
            for i in range(regimes):
                chances[i] = log_mass[t, i] + np.log(final[i] if last else transition[i, path[t + 1]])
                top = max(top, chances[i])
            for i in range(regimes):
                chances[i] = math.exp(chances[i] - top)
            regime = pick(chances, rng.random())
            proposed = regime * room + pick(weight[t, regime, : count[t, regime]], rng.random())
            if last:
                chosen = proposed
            elif proposed != chosen:
                ahead, held = path[t + 1], chosen // room
                new = table[ahead, BETA] * variance[t, regime, proposed % room]
                old = table[ahead, BETA] * variance[t, held, chosen % room]
                new = bounded(intercept(table, ahead, y[t] - table[regime, MU]) + new)
                old = bounded(intercept(table, ahead, y[t] - table[held, MU]) + old)
                if np.log(rng.random()) < _log_future_ratio(y, table, kind, path, t + 1, new, old):
                    chosen = proposed
        path[t] = chosen // room
        chosen = parent[t, path[t], chosen % room]
    return path
