"""What the filters that learn the parameters of GARCH with breaks, one observation at a time, have in common."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
import pymc as pm

from samplers.filters.switching import System, admissible, member
from samplers.graph.space import Arrays, ParameterSpace
from samplers.graph.switching import SwitchingParts


class Cloud(NamedTuple):
    """Weighted particles on the latest date. The last three fields are arrays (particle, option)."""

    points: np.ndarray
    tables: np.ndarray  # (particle, option, column)
    weights: np.ndarray  # sum to 1
    regimes: np.ndarray
    variances: np.ndarray


class Report(NamedTuple):
    log_predictive: float
    ess: float
    survival: float  # the share of the particles that have offspring
    regime_probabilities: np.ndarray


class SequentialFilter(ABC):
    """Holds the model and no state. A state is a dictionary of arrays, which `step` replaces and never changes.

    Entries whose names start with an underscore follow from the others, by `completed`.
    """

    def __init__(self, model: pm.Model) -> None:
        parts = SwitchingParts(model)
        self.space = ParameterSpace(model, parts.summed, parts.inputs)
        self.kind, self.regimes = parts.returns.owner.op.kind, len(parts.final)

    def _prior_draws(self, count: int, rng: np.random.Generator) -> np.ndarray:
        points = self.space.draw_prior(count, rng)
        priors, valid = np.empty(count), np.empty(count, bool)
        for start in range(0, count, 8192):  # the systems take far more memory than the points
            rows = slice(start, start + 8192)
            priors[rows], systems = self.space.evaluate(points[rows])
            valid[rows] = admissible(systems, self.kind)
        drawn = np.isfinite(priors)  # a draw can round to the edge of its range
        if not drawn.any() or not valid[drawn].all():
            raise ValueError(
                "The filter needs priors that keep omega and nu positive, alpha, beta and jump_variance non-negative, "
                "and probabilities between 0 and 1."
            )
        return points[np.resize(np.flatnonzero(drawn), count)]

    def system(self, point: np.ndarray) -> System:
        return member(self.space.evaluate(point[None])[1], 0)

    @abstractmethod
    def start(self, particles: int, rng: np.random.Generator) -> Arrays:
        """Return the state before the first observation, with at least this many particles."""

    @abstractmethod
    def step(self, state: Arrays, y: np.ndarray, rng: np.random.Generator) -> tuple[Arrays, Report]:
        """Take in the last entry of `y`, all the returns so far."""

    @abstractmethod
    def cloud(self, state: Arrays) -> Cloud:
        """Return the particles, or a few thousand drawn from them without randomness."""

    @abstractmethod
    def error(self, state: Arrays) -> float:
        """Return the Monte Carlo error of the log marginal likelihood."""

    def completed(self, state: Arrays) -> Arrays:
        return state
