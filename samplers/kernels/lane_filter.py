"""A filter for switching GARCH that runs 16 parameter values at once, in single precision.

Each regime holds a few slots, ordered by the time since the regime was entered. Every date opens a slot and merges two
neighbours, on the schedule of a binary counter, so that slot s spans about 2^s dates. The schedule does not depend on
the parameters, which is what lets the lanes run in step. A merge takes the mean variance or, for an unbiased
likelihood, one of the two by weight. A slot with less than 2^-90 of its regime's mass is dropped.
"""

import math

import numpy as np
from numba import njit

from samplers.kernels.inlining import inlined
from samplers.kernels.lanes import (
    WIDTH,
    Lanes,
    aligned,
    exp2,
    exponent,
    if_less,
    load,
    log2_1p,
    maximum,
    minimum,
    nearest,
    power_of_two,
    splat,
    sqrt,
    store,
    uniform,
)
from samplers.kernels.switching import (
    ALPHA,
    BETA,
    COLUMNS,
    GAMMA,
    JUMP,
    JUMP_PROB,
    JUMP_VARIANCE,
    MU,
    NORMAL,
    NU,
    OMEGA,
    divisor,
    log_constant,
)

EMPTY = -1e7  # the binary exponent of a regime without mass
_HALF_LOG2_E = 0.5 / math.log(2)
_CONSTANT, _INVERSE_DIVISOR, _FIELDS = range(len(COLUMNS), len(COLUMNS) + 3)
_MASS, _VARIANCE, _SCALE, _NORM, _ERROR, _SUMMARIES = range(6)


@inlined
def density_terms(
    kind: int, square: Lanes, variance: Lanes, nu: Lanes, inverse_divisor: Lanes, jump_prob: Lanes, jump_variance: Lanes
) -> tuple[Lanes, Lanes]:
    """Return (a, q) such that the density of an error with this square is a 2^-q times the constant."""
    height = 1.0 / sqrt(variance)
    ratio = minimum(square * height * height, 1e30)
    if kind == NORMAL:
        return height, _HALF_LOG2_E * ratio
    if kind == JUMP:
        wide = 1.0 / sqrt(variance + jump_variance)
        cost = _HALF_LOG2_E * square * wide * wide
        return jump_prob * wide + (1.0 - jump_prob) * height * exp2(minimum(cost - _HALF_LOG2_E * ratio, 0.0)), cost
    return height, 0.5 * (nu + 1.0) * log2_1p(minimum(ratio * inverse_divisor, 1e30))


@inlined
def bounded(variance: Lanes) -> Lanes:
    return minimum(maximum(variance, 1e-15), 1e15)


@inlined
def _intercept(table: np.ndarray, row: int, error: Lanes) -> Lanes:
    slope = load(table, row + ALPHA) + if_less(error, 0.0, load(table, row + GAMMA), 0.0)
    return load(table, row + OMEGA) + slope * error * error


@inlined
def _merged(mass: Lanes, variance: Lanes, added: Lanes, its_variance: Lanes, key: int, counter: int) -> Lanes:
    if key:
        return if_less(uniform(key, counter) * (mass + added), added, its_variance, variance)
    share = added / maximum(mass + added, 1e-37)
    return share * its_variance + (1.0 - share) * variance


@njit(cache=True, nogil=True, error_model="numpy")
def lane_filter(
    y: np.ndarray,
    start: int,
    tables: np.ndarray,
    transitions: np.ndarray,
    kind: int,
    unit: float,
    keys: np.ndarray,
    states: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Advance `states` through `y`, whose first entry is observation number `start`.

    states: (point, regime, field) for the coming date: the slots' weights, their variances, and the regime's binary
        exponent. They refer to returns divided by `unit`, which should be of their size.
    keys: a random key for each block of 16 points, or zeros for the deterministic filter.
    Returns log p(y up to the last date, regime on it) and that date's variance (one slot's, drawn by weight, or their
    mean), as arrays (point, regime).
    """
    points, regimes, fields = states.shape
    slots = fields // 2
    result, last_variances = np.empty((points, regimes)), np.empty((points, regimes))
    table, moves = aligned(regimes * _FIELDS), aligned(2 * regimes * regimes)
    state, summary, costs = aligned(regimes * fields), aligned(regimes * _SUMMARIES), aligned(slots)
    possible, used = np.zeros((regimes, regimes), np.bool_), np.ones(regimes, np.int64)
    for point in range(points):
        for i in range(regimes):
            for j in range(regimes):
                if i != j and transitions[point, i, j] > 0:
                    possible[i, j], used[j] = True, slots
    for j in range(regimes if start else 0):
        for point in range(points if used[j] == 1 else 0):
            for s in range(1, slots):
                used[j] = slots if states[point, j, s] > 0 else used[j]

    for block in range(keys.size):
        for lane in range(WIDTH):
            point = min(block * WIDTH + lane, points - 1)
            for j in range(regimes):
                row, nu = j * _FIELDS, tables[point, j, NU]
                for column in range(len(COLUMNS)):
                    power = unit * unit if column == OMEGA or column == JUMP_VARIANCE else 1.0  # noqa: SIM109
                    table[row + column, lane] = min(tables[point, j, column] / (unit if column == MU else power), 1e20)
                table[row + _CONSTANT, lane] = math.exp(log_constant(min(nu, 1e20), kind))
                table[row + _INVERSE_DIVISOR, lane] = 1 / divisor(min(nu, 1e20), kind)
                for field in range(fields):
                    state[j * fields + field, lane] = states[point, j, field]
                for i in range(regimes):
                    fraction, shift = math.frexp(transitions[point, i, j]) if i == j or possible[i, j] else (0.0, 0)
                    moves[2 * (i * regimes + j), lane] = fraction
                    moves[2 * (i * regimes + j) + 1, lane] = shift if fraction > 0 else EMPTY

        key = keys[block]
        for t in range(y.size):
            counter = (start + t) * regimes * (regimes + 2)
            for j in range(regimes):  # weigh
                row, weights, variances = j * _FIELDS, j * fields, j * fields + slots
                error = y[t] / unit - load(table, row + MU)
                nu, inverse = load(table, row + NU), load(table, row + _INVERSE_DIVISOR)
                chance, extra = load(table, row + JUMP_PROB), load(table, row + JUMP_VARIANCE)
                least = splat(1e6)
                for s in range(used[j]):
                    weight, variance = load(state, weights + s), load(state, variances + s)
                    height, cost = density_terms(kind, error * error, variance, nu, inverse, chance, extra)
                    cost = if_less(0.0, weight, cost, 2e6)
                    least = minimum(cost, least)
                    store(costs, s, cost)
                    store(state, weights + s, weight * height * load(table, row + _CONSTANT))
                least, mass, moment = nearest(least), splat(0.0), splat(0.0)
                for s in range(used[j]):
                    weight = load(state, weights + s) * exp2(least - load(costs, s))
                    mass, moment = mass + weight, moment + weight * load(state, variances + s)
                    store(state, weights + s, weight)
                if key:
                    left, leaving = uniform(key, counter + j) * mass, load(state, variances)
                    for s in range(1, used[j]):
                        left -= load(state, weights + s - 1)
                        leaving = if_less(0.0, left, load(state, variances + s), leaving)
                else:
                    leaving = moment / maximum(mass, 1e-37)
                shift = exponent(mass)
                norm, scale = power_of_two(0.0 - shift), load(state, weights + 2 * slots) + shift - least
                store(summary, j * _SUMMARIES + _MASS, mass * norm)
                store(summary, j * _SUMMARIES + _VARIANCE, leaving)
                store(summary, j * _SUMMARIES + _SCALE, if_less(0.0, mass, scale, EMPTY))
                store(summary, j * _SUMMARIES + _NORM, norm)
                store(summary, j * _SUMMARIES + _ERROR, error)

            joined = 1
            while joined < slots - 1 and not (start + t + 1) & ((1 << joined) - 1):
                joined += 1
            for j in range(regimes):  # move to the next date
                row, weights, variances = j * _FIELDS, j * fields, j * fields + slots
                top, beta = splat(EMPTY), load(table, row + BETA)
                for i in range(regimes):
                    if i == j or possible[i, j]:
                        scale = load(summary, i * _SUMMARIES + _SCALE) + load(moves, 2 * (i * regimes + j) + 1)
                        top = maximum(scale, top)
                entering, entered, kept = splat(0.0), splat(1.0), splat(0.0)
                for i in range(regimes):
                    if i == j or possible[i, j]:
                        own, move = i * _SUMMARIES, 2 * (i * regimes + j)
                        below = load(summary, own + _SCALE) + load(moves, move + 1) - top
                        share = load(moves, move) * power_of_two(if_less(below, -90.0, -127.0, below))
                        if i == j:
                            kept = share
                            continue
                        share *= load(summary, own + _MASS)
                        variance = _intercept(table, row, load(summary, own + _ERROR))
                        variance = bounded(variance + beta * load(summary, own + _VARIANCE))
                        entered = _merged(entering, entered, share, variance, key, counter + (2 + i) * regimes + j)
                        entering += share
                shift = _intercept(table, row, load(summary, j * _SUMMARIES + _ERROR))
                norm = load(summary, j * _SUMMARIES + _NORM)
                for s in range(used[j] - 1, 0 if used[j] > 1 else -1, -1):
                    source = s - 1 if 0 < s < joined else s
                    weight, variance = load(state, weights + source), load(state, variances + source)
                    if s == joined:
                        added, its_variance = load(state, weights + s - 1), load(state, variances + s - 1)
                        variance = _merged(weight, variance, added, its_variance, key, counter + regimes + j)
                        weight += added
                    weight = weight * norm * kept
                    store(state, weights + s, if_less(weight, 2.0**-90, 0.0, weight))
                    store(state, variances + s, bounded(shift + beta * variance))
                if used[j] > 1:
                    store(state, weights, entering)
                    store(state, variances, entered)
                store(state, weights + 2 * slots, top)

        for lane in range(min(WIDTH, points - block * WIDTH)):
            point = block * WIDTH + lane
            for j in range(regimes):
                for field in range(fields):
                    states[point, j, field] = state[j * fields + field, lane]
                log_mass = np.log(np.float64(summary[j * _SUMMARIES + _MASS, lane]))
                log_scale = math.log(2) * summary[j * _SUMMARIES + _SCALE, lane]
                result[point, j] = log_mass + log_scale - (start + y.size) * math.log(unit)
                last_variances[point, j] = summary[j * _SUMMARIES + _VARIANCE, lane] * unit * unit
    return result, last_variances
