"""The likelihood and the filtered states of a stochastic-volatility model, with or without level shifts."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from samplers.kernels.sv_filters import line_filter, particle_filter, plane_filter
from samplers.kernels.sv_parameters import LEVEL_MEAN, LEVEL_SD, MU, START_SD

FALLBACK_PARTICLES = 10_000
_HARMLESS_EDGE = 1e-5
_LONGEST_LINE = 20_000
_MOST_PRODUCTS = 6e6  # a date, on the plane
_OPENING = 30  # dates on which the level's lattice covers its whole prior
_RUN = 8  # dates averaged to find the levels that the data allow


@dataclass(frozen=True)
class Returns:
    """Returns less their mean. In `squares`, `offset` stands in for a zero, or with `mixture` is added throughout."""

    values: np.ndarray
    offset: float
    mixture: bool = False

    @property
    def squares(self) -> np.ndarray:
        squares = self.values**2
        return squares + self.offset if self.mixture else np.where(squares == 0, self.offset, squares)


@dataclass(frozen=True)
class Filtered:
    """By date, log p(y_t | y before t) and the means of the variance and the level given y up to t.

    `states` holds draws (origin, 2, path) of h and the level. `particles` is None if the result is by quadrature.
    """

    loglik: np.ndarray
    variance: np.ndarray
    level: np.ndarray
    states: np.ndarray
    particles: int | None


def _normal(distance: np.ndarray, sd: float) -> np.ndarray:
    return np.where(np.abs(distance) < 16 * sd, np.exp(-0.5 * (distance / sd) ** 2) / (sd * np.sqrt(2 * np.pi)), 0.0)


def _on_line(theta: np.ndarray, returns: Returns, *outputs: np.ndarray) -> bool:
    phi, sigma, psi, tilt = theta[1:5]
    # The trapezoid rule errs by about exp(-2 pi^2 (sd / spacing)^2) on a normal curve; this is the narrowest one.
    spacing = sigma / np.sqrt((abs(phi) + 1.5 * (abs(psi) + abs(tilt))) ** 2 + 4 * sigma**2 + 0.05)
    spacing = min(spacing, theta[START_SD])
    return any(
        line_filter(theta, returns.values, returns.squares, spacing, reach, _LONGEST_LINE, *outputs) < _HARMLESS_EDGE
        for reach in (10.5, 30.0)
    )


def _level_bounds(theta: np.ndarray, squares: np.ndarray, margin: float) -> np.ndarray:
    """Return the lowest and the highest level to keep on each date, from the data up to that date."""
    sums = np.convolve(squares, np.ones(_RUN))[: squares.size]
    runs = np.log(sums / np.minimum(np.arange(1, squares.size + 1), _RUN)) - theta[MU]
    runs[: _RUN - 1] = np.log(squares[:_RUN].mean()) - theta[MU] if squares.size > _OPENING else runs[: _RUN - 1]
    lows = np.minimum.accumulate(runs) - margin
    highs = np.maximum.accumulate(np.maximum(runs + margin, np.log(squares) - theta[MU] + 1))
    lows[:_OPENING] = min(theta[LEVEL_MEAN] - 4.5 * theta[LEVEL_SD] - margin, lows[:_OPENING].min())
    highs[:_OPENING] = max(theta[LEVEL_MEAN] + 4.5 * theta[LEVEL_SD] + margin, highs[:_OPENING].max())
    return np.array([np.floor(lows), np.ceil(highs)])


def _on_plane(theta: np.ndarray, returns: Returns, span: int, stretch: float, *outputs: np.ndarray) -> float:
    mu, phi, sigma, _, _, start_sd, shift_sigma, shift_prob, level_mean, level_sd = theta
    squares, (origins, offsets, out, states) = returns.squares, outputs
    spread, spacing = max(sigma / np.sqrt(1 - phi**2), start_sd), 1.15 * sigma / np.sqrt(1 + 4 * sigma**2)
    # The level is sharpest at the end of the longest likely spell without a shift.
    sharpest = np.sqrt(((sigma / (1 - phi)) ** 2 + 2) * max(1 / span, shift_prob / 3))
    step, coarse = min(1.8 * sharpest, 0.7 * shift_sigma, level_sd, 0.5), 0.75 * shift_sigma
    # Levels beyond the data's still lend a little density to each return: the more, the likelier a shift.
    reach = shift_sigma * max(1.0, 0.85 * np.log1p(1000 * min(shift_prob, 0.05)))
    bounds = _level_bounds(theta, squares, stretch * (reach + 2 * spread))
    rows, columns = 11 * stretch * spread / spacing, (bounds[1, -1] - bounds[0, -1]) / step
    if rows * columns * (rows + 2 * columns * step / coarse) > _MOST_PRODUCTS * stretch**3:
        return np.inf
    h = spacing * np.arange(-np.ceil(4.8 * stretch * spread / spacing), np.ceil(6.2 * stretch * spread / spacing) + 1)
    transition = spacing * _normal(h[:, None] - phi * h, sigma)
    cuts = [0, *(np.flatnonzero(np.diff(bounds).any(axis=0)) + 1), squares.size]
    edge, old_places, old = 0.0, np.empty(0), np.empty(0)
    for start, stop in pairwise(cuts):
        low, high = bounds[:, start]
        places = np.arange(np.floor((low - level_mean) / step), np.ceil((high - level_mean) / step) + 1)
        levels, mass = level_mean + step * places, np.zeros((h.size, places.size))
        if start:
            mass[:, np.isin(places, old_places)] = old[:, np.isin(old_places, places)]
        else:
            mass += np.outer(spacing * _normal(h, start_sd), step * _normal(levels - level_mean, level_sd))
        between = np.arange(low - shift_sigma, high + shift_sigma + coarse, coarse)
        half_shift = np.sqrt(step * coarse) * _normal(levels[:, None] - between, shift_sigma / np.sqrt(2))
        due = slice(*np.searchsorted(origins, [start + 1, stop + 1]))
        results = origins[due] - start, offsets[due], out[start:stop], states[due]
        ends = plane_filter(squares[start:stop], mass, mu + h, levels, transition, half_shift, shift_prob, *results)
        edge, old_places, old = max(edge, ends), places, mass
    return edge


def filter_log_variance(
    theta: np.ndarray,
    returns: Returns,
    rng: np.random.Generator,
    *,
    particles: int | None = None,
    origins: np.ndarray | None = None,
    paths: int = 0,
) -> Filtered:
    """Filter by quadrature or, if `particles` is given or the lattice would be too large, by particles.

    `theta` is laid out as `sv_parameters.THETA`; the level counts if `level_sd` is positive. At each of
    `origins` (numbers of observations, rising), `paths` states are drawn.
    """
    origins = np.array([] if origins is None else origins, dtype=np.int64)
    out, states = np.empty((returns.values.size, 3)), np.empty((origins.size, 2, paths))
    outputs = origins, rng.random(origins.size), out, states
    if particles is None:
        if theta[LEVEL_SD] > 0:
            span = origins[0] if origins.size else returns.values.size
            done = any(_on_plane(theta, returns, span, stretch, *outputs) < _HARMLESS_EDGE * 10 for stretch in (1, 2))
        else:
            done = _on_line(theta, returns, *outputs)
        particles = None if done else FALLBACK_PARTICLES
    if particles is not None:
        particle_filter(theta, returns.values, returns.squares, particles, *outputs, rng.spawn(1)[0])
    return Filtered(out[:, 0], out[:, 1], out[:, 2], states, particles)
