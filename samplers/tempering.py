"""Move a population of points from the prior to the posterior, and learn a proposal on the way."""

from collections.abc import Callable

import numpy as np
from threadpoolctl import threadpool_limits

from samplers.mixture import Mixture, fit_one, grow, improve, transform_rows

Density = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]  # points -> (log prior, log-likelihood)
DOF = 10.0


def resample(weights: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return indices by systematic resampling."""
    edges = np.cumsum(weights)
    marks = (np.arange(len(weights)) + rng.random()) * (edges[-1] / len(weights))
    return np.minimum(np.searchsorted(edges, marks, side="right"), np.flatnonzero(weights)[-1])


def effective_share(log_weights: np.ndarray) -> float:
    weights = np.exp(log_weights - log_weights.max())
    return float(weights.sum() ** 2 / (weights @ weights) / len(weights))


def next_power(log_weights: np.ndarray, increments: np.ndarray, most: float, share: float) -> float:
    """Return the largest power of `increments`, up to `most`, that leaves this share of effective points."""
    low, high = -40.0, 0.0
    if effective_share(log_weights + most * increments) >= share:
        return most
    for _ in range(16):
        middle = (low + high) / 2
        enough = effective_share(log_weights + most * 2**middle * increments) >= share
        low, high = (middle, high) if enough else (low, middle)
    return most * 2**low


def random_reach(count: int, size: int, rng: np.random.Generator) -> np.ndarray:
    """Return rows of step sizes for `nearby`: a short step in every coordinate, or a long one in a few."""
    shares = np.exp(rng.uniform(-np.log(size), 0.5, (count, 1)))
    lengths = np.minimum(1.0, np.exp(rng.uniform(0, 1.2, (count, 1))) / np.sqrt(shares * size))
    marks = rng.random((count, size))
    return lengths * ((marks < shares) | (marks == marks.min(axis=1, keepdims=True)))


def nearby(mixture: Mixture, points: np.ndarray, reach: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Move each point by a kernel that is reversible with respect to the mixture.

    It draws the component, labelling and t scale behind the point, and takes a Crank-Nicolson step in the normal
    distribution that they leave. A reach of 1 redraws a coordinate.
    """
    components, labellings, turned = mixture.assign(points, rng)
    white = transform_rows(mixture.whiteners, components, turned - mixture.means[components])
    spread = np.sqrt((mixture.dof + (white**2).sum(axis=1)) / rng.chisquare(mixture.dof + white.shape[1], len(white)))
    white = np.sqrt(1 - reach**2) * white + reach * spread[:, None] * rng.standard_normal(white.shape)
    moved = mixture.means[components] + transform_rows(mixture.factors, components, white)
    return moved if len(mixture.symmetries) == 1 else transform_rows(mixture.inverse_symmetries, labellings, moved)


def propose(mixture: Mixture, points: np.ndarray, fresh_share: float, rng: np.random.Generator) -> np.ndarray:
    """Draw anew from the mixture or move `nearby`. Either way, accept by the ratio of target over mixture."""
    fresh = rng.random(len(points)) < fresh_share
    proposals = np.empty_like(points)
    proposals[fresh] = mixture.draw(int(fresh.sum()), rng)
    if not fresh.all():
        proposals[~fresh] = nearby(
            mixture, points[~fresh], random_reach(int((~fresh).sum()), points.shape[1], rng), rng
        )
    return proposals


def refit(
    mixture: Mixture, points: np.ndarray, weights: np.ndarray, components: int, rng: np.random.Generator
) -> Mixture:
    with threadpool_limits(1):  # sums then round alike on any number of cores
        return improve(grow(mixture, min(components, 2 * len(mixture.weights)), rng), points, weights, 6, rng)


class Population:
    """Tempered SMC (Del Moral, Doucet and Jasra 2006) from draws of the prior, which finds and weighs the modes.

    points: approximate draws of the posterior.
    mixture: a proposal fitted to them.
    acceptance: the rate at which independent draws from it are accepted.
    """

    def __init__(self, density: Density, points: np.ndarray, symmetries: np.ndarray | None, rng: np.random.Generator):
        self._density, self._rng = density, rng
        points = points[np.isfinite(points).all(axis=1)]
        prior, likelihood = density(points) if len(points) else (np.empty(0), np.empty(0))
        possible = np.flatnonzero(np.isfinite(prior + likelihood))
        if len(possible) < 4 * points.shape[1]:
            raise ValueError(
                "Almost no draw of the prior gives the data a likelihood. The priors must keep omega positive, alpha "
                "and beta non-negative, probabilities between 0 and 1, and a standardised t's nu above 2."
            )
        kept = np.resize(possible, len(points))
        self.points, self._prior, self._likelihood = points[kept], prior[kept], likelihood[kept]
        count, size = self.points.shape
        self.mixture = fit_one(self.points, np.ones(count), symmetries, DOF)
        components, left = max(1, min(count // (16 * size), size)), 1.0
        while left > 0:
            step = next_power(np.zeros(count), self._likelihood, left, 0.5)
            left -= step
            weights = np.exp(step * (self._likelihood - self._likelihood.max()))
            self.mixture = refit(self.mixture, self.points, weights, components, rng)
            kept = resample(weights, rng)
            self.points, self._prior, self._likelihood = self.points[kept], self._prior[kept], self._likelihood[kept]
            self._sweep(1 - left, 0.5, 2 + size // 5)
        for _ in range(4):
            visited = np.concatenate([self._sweep(1.0, 0.5, 2) for _ in range(3)])
            self.mixture = refit(self.mixture, visited, np.ones(len(visited)), 2 * components, rng)
        before = self.points
        self.acceptance = float((self._sweep(1.0, 1.0, 1) != before).any(axis=1).mean())

    def _sweep(self, power: float, fresh_share: float, sweeps: int) -> np.ndarray:
        held = self._prior + power * self._likelihood - self.mixture.log_density(self.points)
        for _ in range(sweeps):
            proposals = propose(self.mixture, self.points, fresh_share, self._rng)
            prior, likelihood = self._density(proposals)
            offered = prior + power * likelihood - self.mixture.log_density(proposals)
            taken = np.log(self._rng.random(len(held))) < offered - held
            held, self._prior = np.where(taken, offered, held), np.where(taken, prior, self._prior)
            self._likelihood = np.where(taken, likelihood, self._likelihood)
            self.points = np.where(taken[:, None], proposals, self.points)
        return self.points
