"""Filters for the log variance: two on a lattice, and a particle filter.

Each fills a row of `out` a date, with (log predictive density, filtered variance, filtered level), and for each of
`origins` (numbers of observations, rising) a systematic sample of the filtered state: `states[origin, :, path]` is
(h, level). `theta` is laid out as `sv_parameters.THETA`.
"""

import numpy as np

from samplers.kernels.elementary import exp, fill_normal, kernel
from samplers.kernels.sv_laplace import LOG_2PI, MEAN_ABS
from samplers.kernels.sv_parameters import (
    LEVEL_MEAN,
    LEVEL_SD,
    MU,
    PHI,
    PSI,
    SHIFT_PROB,
    SHIFT_SIGMA,
    SIGMA,
    START_SD,
    TILT,
)


@kernel
def systematic(weights: np.ndarray, offset: float, chosen: np.ndarray) -> None:
    """Fill `chosen` with indices at evenly spaced quantiles of `weights`, which sum to 1."""
    size, cumulated = chosen.size, 0.0
    for i in range(size):
        chosen[i] = 0
    # Counting and then summing has no branch to mispredict.
    for j in range(weights.size - 1):
        cumulated += weights[j]
        first = int(cumulated * size + offset)
        if 0 <= first < size:
            chosen[first] += 1
    for i in range(1, size):
        chosen[i] += chosen[i - 1]


@kernel
def line_filter(
    theta: np.ndarray,
    y: np.ndarray,
    squares: np.ndarray,
    spacing: float,
    reach: float,
    capacity: int,
    origins: np.ndarray,
    offsets: np.ndarray,
    out: np.ndarray,
    states: np.ndarray,
) -> float:
    """Filter h by the trapezoid rule, on the stretch of the lattice mu + j `spacing` that has any mass.

    Normal tails are cut at about `reach` standard deviations. Returns the largest filtered mass at an end of the
    stretch, which is tiny if the cut did no harm, or infinity if the stretch outgrew `capacity`.
    """
    mu, phi, sigma, psi, tilt, start_sd = theta[MU], theta[PHI], theta[SIGMA], theta[PSI], theta[TILT], theta[START_SD]
    steep, band, smallest = (spacing / sigma) ** 2, int(0.65 * reach * sigma / spacing) + 1, np.exp(-0.5 * reach**2)
    bell, chosen = np.empty(2 * band + 1), np.empty(states.shape[2], np.int64)
    for k in range(bell.size):
        bell[k] = np.exp(-0.5 * steep * (k - band) ** 2) * np.sqrt(steep / (2 * np.pi))
    mass, logs, roots, heights = np.empty(capacity), np.empty(capacity), np.empty(capacity), np.empty(capacity)
    targets, ratios = np.empty(capacity), np.empty(capacity)
    first = -int(reach * start_sd / spacing) - 1
    size, edge, origin = 1 - 2 * first, 0.0, 0
    if size > capacity:
        return np.inf
    for j in range(size):
        mass[j] = exp(-0.5 * ((first + j) * spacing / start_sd) ** 2) * spacing / (start_sd * np.sqrt(2 * np.pi))
    for t in range(y.size):
        lowest, top, total, variance = mu + first * spacing, -np.inf, 0.0, 0.0
        for j in range(size):
            roots[j] = exp(-0.5 * (lowest + j * spacing))
            logs[j] = -0.5 * (lowest + j * spacing + squares[t] * roots[j] ** 2)
        for j in range(size):
            top = max(top, logs[j])
        for j in range(size):
            mass[j] *= exp(logs[j] - top)
            total += mass[j]
        for j in range(size):
            mass[j] /= total
            variance += mass[j] / roots[j] ** 2
        out[t, 0], out[t, 1], out[t, 2] = top + np.log(total) - 0.5 * LOG_2PI, variance, 0.0
        edge = max(edge, mass[0], mass[size - 1])
        while origin < origins.size and origins[origin] == t + 1:
            systematic(mass[:size], offsets[origin], chosen)
            for i in range(chosen.size):
                states[origin, 0, i], states[origin, 1, i] = lowest + chosen[i] * spacing, 0.0
            origin += 1

        # Each point's normal kernel is the common bell times a geometric sequence.
        news = psi * y[t] + tilt * abs(y[t])
        for j in range(size):
            centre = phi * (first + j) + (news * roots[j] - tilt * MEAN_ABS) / spacing
            targets[j] = np.rint(centre)
            rest = centre - targets[j]
            heights[j], ratios[j] = mass[j] * exp(-steep * rest * (band + 0.5 * rest)), exp(steep * rest)
        low, high = np.inf, -np.inf
        for j in range(size):
            if mass[j] > smallest:
                low, high = min(low, targets[j]), max(high, targets[j])
            else:
                heights[j] = 0.0
        if not 0 <= high - low < capacity - bell.size:
            return np.inf
        sources, first, size = size, int(low) - band, int(high - low) + bell.size
        for j in range(size):
            mass[j] = 0.0
        for j in range(sources):
            if heights[j] > 0:
                height, ratio, place = heights[j], ratios[j], np.uint64(targets[j] - low)
                for k in range(bell.size):
                    mass[place + np.uint64(k)] += height * bell[k]
                    height *= ratio
    return edge


@kernel
def plane_filter(
    squares: np.ndarray,
    mass: np.ndarray,
    h: np.ndarray,
    levels: np.ndarray,
    transition: np.ndarray,
    half_shift: np.ndarray,
    shift_prob: float,
    origins: np.ndarray,
    offsets: np.ndarray,
    out: np.ndarray,
    states: np.ndarray,
) -> float:
    """Filter on the lattice `h` by `levels`, updating the predicted `mass` in place. Returns the most at an end of h.

    A shift's kernel is `half_shift` times its transpose: two shifts of half the variance, through a coarse lattice.
    """
    width, cells = levels.size, mass.reshape(-1)
    log_variance, precision = np.empty(cells.size), np.empty(cells.size)
    variance, level = np.empty(cells.size), np.empty(cells.size)
    for c in range(cells.size):
        level[c] = levels[c % width]
        log_variance[c] = h[c // width] + level[c]
        precision[c], variance[c] = exp(-log_variance[c]), exp(log_variance[c])
    back, coarse, moved = half_shift.T.copy(), np.empty((h.size, half_shift.shape[1])), np.empty_like(mass)
    mixed, chosen, edge, origin = moved.reshape(-1), np.empty(states.shape[2], np.int64), 0.0, 0
    for t in range(squares.size):
        square, total, mean_variance, mean_level, ends = squares[t], 0.0, 0.0, 0.0, 0.0
        for c in range(cells.size):
            # The floors keep slow subnormal numbers out.
            cells[c] = cells[c] * exp(max(-0.5 * (log_variance[c] + square * precision[c]), -200.0)) + 1e-120
            total += cells[c]
        for c in range(cells.size):
            cells[c] /= total
            mean_variance += cells[c] * variance[c]
            mean_level += cells[c] * level[c]
        for j in range(width):
            ends += mass[0, j] + mass[h.size - 1, j]
        out[t, 0], out[t, 1], out[t, 2] = np.log(total) - 0.5 * LOG_2PI, mean_variance, mean_level
        edge = max(edge, ends if total > 1e-70 else 1.0)
        while origin < origins.size and origins[origin] == t + 1:
            systematic(cells, offsets[origin], chosen)
            for i in range(chosen.size):
                states[origin, 0, i], states[origin, 1, i] = h[chosen[i] // width], level[chosen[i]]
            origin += 1
        np.dot(mass, half_shift, coarse)
        np.dot(coarse, back, moved)
        for c in range(cells.size):
            mixed[c] = (1 - shift_prob) * cells[c] + shift_prob * mixed[c]
        np.dot(transition, moved, mass)
    return edge


@kernel
def particle_filter(
    theta: np.ndarray,
    y: np.ndarray,
    squares: np.ndarray,
    particles: int,
    origins: np.ndarray,
    offsets: np.ndarray,
    out: np.ndarray,
    states: np.ndarray,
    rng: np.random.Generator,
) -> None:
    """A bootstrap filter that resamples when half the particles are lost. Its likelihood is unbiased."""
    mu, phi, sigma, psi, tilt = theta[MU], theta[PHI], theta[SIGMA], theta[PSI], theta[TILT]
    shift_sigma, shift_prob = theta[SHIFT_SIGMA], theta[SHIFT_PROB]
    h, level, weights, roots = np.empty(particles), np.empty(particles), np.empty(particles), np.empty(particles)
    spare, parents, chosen = np.empty(particles), np.empty(particles, np.int64), np.empty(states.shape[2], np.int64)
    half, origin, intercept = particles // 2, 0, mu * (1 - phi) - tilt * MEAN_ABS
    fill_normal(h, rng)
    fill_normal(level, rng)
    for i in range(particles):
        h[i], level[i] = mu + theta[START_SD] * h[i], theta[LEVEL_MEAN] + theta[LEVEL_SD] * level[i]
        weights[i] = 1 / particles
    for t in range(y.size):
        square, news = squares[t], psi * y[t] + tilt * abs(y[t])
        total, variance, mean_level, concentration = 0.0, 0.0, 0.0, 0.0
        for i in range(particles):
            roots[i] = exp(-0.5 * (h[i] + level[i]))
        for i in range(particles):
            weights[i] *= roots[i] * exp(-0.5 * square * roots[i] ** 2)
            total += weights[i]
        for i in range(particles):
            weights[i] /= total
            variance += weights[i] / roots[i] ** 2
            mean_level += weights[i] * level[i]
            concentration += weights[i] ** 2
        out[t, 0], out[t, 1], out[t, 2] = np.log(total) - 0.5 * LOG_2PI, variance, mean_level
        while origin < origins.size and origins[origin] == t + 1:
            systematic(weights, offsets[origin], chosen)
            for i in range(chosen.size):
                states[origin, 0, i], states[origin, 1, i] = h[chosen[i]], level[chosen[i]]
            origin += 1
        for i in range(particles):
            h[i] = intercept + phi * h[i] + news * roots[i]
        if concentration * particles > 2:
            systematic(weights, rng.random(), parents)
            for i in range(particles):
                spare[i], roots[i], weights[i] = h[parents[i]], level[parents[i]], 1 / particles
            h, spare, level, roots = spare, h, roots, level
        # Antithetic shocks: each particle still follows the transition, which is all that unbiasedness needs.
        fill_normal(spare[: half + 1], rng)
        for i in range(half):
            h[2 * i] += sigma * spare[i]
            h[2 * i + 1] -= sigma * spare[i]
        if particles % 2:
            h[particles - 1] += sigma * spare[half]
        place = -1.0
        while shift_prob > 0:  # geometric gaps between the particles that shift
            place += 1 + np.floor(np.log(1 - rng.random()) / np.log1p(-shift_prob))
            if place >= particles:
                break
            level[int(place)] += shift_sigma * rng.standard_normal()
