"""Climb a cheap, batched log density from many starts at once, by Newton's method on finite differences."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

# Maps points (start, trial, coordinate), and the numbers of their starts, to log densities (start, trial).
Surface = Callable[[np.ndarray, np.ndarray], np.ndarray]
_PROBE = 0.1  # of a standard deviation: short, yet well above single-precision noise
_DAMPINGS = np.array([0.0, 0.0, 0.0, 0.3, 1.0, 4.0, 16.0, 100.0])
_STRIDES = np.array([2.0, 1.0, 0.5, 1.0, 1.0, 1.0, 1.0, 1.0])
_LONGEST_STEP = 2.5
_WIDEST = 4.0


class Peaks(NamedTuple):
    points: np.ndarray
    covariances: np.ndarray  # of the normal approximation at each point
    heights: np.ndarray

    @property
    def log_masses(self) -> np.ndarray:
        return self.heights + np.linalg.slogdet(2 * np.pi * self.covariances)[1] / 2

    def take(self, rows: list[int] | slice) -> "Peaks":
        return Peaks(*(values[rows] for values in self))

    def joined(self, other: "Peaks") -> "Peaks":
        return Peaks(*map(np.concatenate, zip(self, other, strict=True)))


def _axes(covariances: np.ndarray) -> np.ndarray:
    """Return the principal axes as rows, each one standard deviation long, within sensible bounds."""
    variances, directions = np.linalg.eigh(covariances)
    return np.sqrt(np.clip(variances, 1e-10, _WIDEST**2))[..., None] * directions.mT


def climb(surface: Surface, points: np.ndarray, covariances: np.ndarray, steps: int) -> Peaks:
    points, axes, (count, size) = points.copy(), _axes(covariances), points.shape
    heights = surface(points[:, None], np.arange(count))[:, 0]
    unit, (first, second) = np.eye(size), np.triu_indices(size, 1)
    stencil = _PROBE * np.concatenate([unit, -unit, unit[first] + unit[second]])
    active = np.flatnonzero(np.isfinite(heights))
    for _ in range(steps):
        if not active.size:
            break
        here = points[active, None]
        rises = np.maximum(surface(here + stencil @ axes[active], active) - heights[active, None], -1e4)
        ahead, behind, pairs = np.split(rises, [size, 2 * size], axis=1)
        precision = -(ahead + behind)[..., None] * unit
        precision[:, first, second] = precision[:, second, first] = ahead[:, first] + ahead[:, second] - pairs
        curvatures, directions = np.linalg.eigh(precision / _PROBE**2)
        curvatures = np.maximum(np.abs(curvatures), 0.1)  # a saddle is left along its rising side
        turned = directions.mT @ axes[active]
        slopes = (ahead - behind)[:, None] @ directions / (2 * _PROBE)
        moves = (_STRIDES[:, None] * slopes / (curvatures[:, None] + _DAMPINGS[:, None])) @ turned
        moves /= np.maximum(1, np.abs(moves).max(axis=2, keepdims=True) / _LONGEST_STEP)
        reached = surface(here + moves, active)
        gains = np.maximum(reached.max(axis=1) - heights[active], 0)
        points[active] += (gains > 0)[:, None] * moves[np.arange(len(active)), reached.argmax(axis=1)]
        heights[active] += gains
        scaled = turned / np.sqrt(curvatures)[..., None]
        axes[active] = _axes(scaled.mT @ scaled)
        active = active[(gains > 0.05) | (curvatures.max(axis=1) > 4)]
    return Peaks(points, axes.mT @ axes, heights)
