"""What the simulation smoother's two sweeps share."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from samplers.kernels.sv_parameters import restrict

# Maps rows of unconstrained parameters to their log prior and to rows of `theta`.
Prior = Callable[[np.ndarray], Sequence[np.ndarray]]
_DOF = 6.0
_REFIT_EVERY = 25


@dataclass(frozen=True)
class Draw:
    """The unconstrained parameters, and the paths as the rows (h) or (h, level)."""

    position: np.ndarray
    paths: np.ndarray


def log_prior_inside(prior: Prior, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Evaluate `prior`, with no mass where a user's prior reaches outside the model's domain."""
    density, thetas = prior(positions)
    thetas = thetas.copy()
    return restrict(density.copy(), thetas), thetas


def accepts(log_ratio: float, rng: np.random.Generator) -> tuple[bool, float]:
    """Return Metropolis's decision and its probability. NaN rejects."""
    chance = float(np.exp(min(log_ratio, 0.0))) if log_ratio == log_ratio else 0.0
    return rng.random() < chance, chance


class FittedProposal:
    """A Student t on the coordinates `movable`, refitted during tuning to the later part of the draws so far."""

    def __init__(self, movable: np.ndarray) -> None:
        self.movable = movable
        self.centre: np.ndarray | None = None
        self.factor = 0.2 * np.eye(movable.size)
        self._history: list[np.ndarray] = []

    @property
    def count(self) -> int:
        return len(self._history)

    def learn(self, position: np.ndarray) -> bool:
        """Record a draw, and return whether the fit changed."""
        self._history.append(position[self.movable])
        if self.count % _REFIT_EVERY or not self.movable.size:
            return False
        recent = np.array(self._history[self.count // 3 :])
        self.centre = recent.mean(axis=0)
        scatter = (recent - self.centre).T @ (recent - self.centre) + 3 * self.factor @ self.factor.T
        self.factor = np.linalg.cholesky(scatter / (len(recent) + 3))
        self._whitener = np.linalg.inv(self.factor)
        return True

    def propose(self, position: np.ndarray, count: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Return `count` positions, the current one first, and their log densities less a constant."""
        white = rng.standard_normal((count, self.movable.size)) * np.sqrt(_DOF / rng.chisquare(_DOF, (count, 1)))
        white[0] = self._whitener @ (position[self.movable] - self.centre)
        positions = np.repeat(position[None], count, axis=0)
        positions[1:, self.movable] = self.centre + white[1:] @ self.factor.T
        return positions, -0.5 * (_DOF + self.movable.size) * np.log1p((white**2).sum(axis=1) / _DOF)
