"""Metropolis proposals made from a mixture, for many points at once."""

import numpy as np

from samplers.proposals.mixture import Mixture, transform_rows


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
