"""A proposal that is half a mixture on the unconstrained scale, and half one on the parameters' own.

A GARCH likelihood is close to normal in omega, alpha and beta, and its ridges bend on their log and logit scales. The
prior's mass near zero is the other way round. Either mixture alone leaves tails in which a chain sticks.
"""

from dataclasses import dataclass, replace

import numpy as np
from pymc.logprob.transforms import IntervalTransform, LogOddsTransform, LogTransform
from scipy.special import expit, logit

from samplers.graph.space import ParameterSpace
from samplers.proposals.mixture import Mixture
from samplers.proposals.moves import nearby


@dataclass(frozen=True)
class Scaled:
    """A mixture over the points with the coordinates `logs` exponentiated, and `logits` mapped to (0, 1)."""

    mixture: Mixture
    logs: np.ndarray
    logits: np.ndarray

    @classmethod
    def plain(cls, mixture: Mixture) -> "Scaled":
        return cls(mixture, np.empty(0, int), np.empty(0, int))

    @classmethod
    def natural(cls, mixture: Mixture, space: ParameterSpace) -> "Scaled":
        """Carry a mixture on the unconstrained scale over to the variables' own, by the delta method."""
        logs: list[int] = []
        logits: list[int] = []
        for variable, place in zip(space.variables, space.layout.slices, strict=True):
            transform = space.model.rvs_to_transforms[variable]
            bounds = transform.args_fn(*variable.owner.inputs) if isinstance(transform, IntervalTransform) else (None,)
            if isinstance(transform, LogOddsTransform) or all(bound is not None for bound in bounds):
                logits += range(place.start, place.stop)
            elif isinstance(transform, LogTransform):
                logs += range(place.start, place.stop)
        scaled = cls(mixture, np.array(logs, int), np.array(logits, int))
        factors = np.exp(scaled._log_slopes(mixture.means))[..., None] * mixture.factors
        return replace(scaled, mixture=replace(mixture, means=scaled.forward(mixture.means), factors=factors))

    def forward(self, points: np.ndarray) -> np.ndarray:
        values = points.copy()
        values[:, self.logs] = np.exp(np.minimum(points[:, self.logs], 100))
        values[:, self.logits] = expit(points[:, self.logits])
        return values

    def back(self, values: np.ndarray) -> np.ndarray:
        """Invert `forward`. A value out of range gives NaN."""
        points = values.copy()
        with np.errstate(all="ignore"):
            points[:, self.logs], points[:, self.logits] = np.log(values[:, self.logs]), logit(values[:, self.logits])
        return points

    def _log_slopes(self, points: np.ndarray) -> np.ndarray:
        slopes, size = np.zeros(points.shape), np.abs(points[:, self.logits])
        slopes[:, self.logs] = np.minimum(points[:, self.logs], 100)
        slopes[:, self.logits] = -size - 2 * np.log1p(np.exp(-size))
        return slopes

    def log_density(self, points: np.ndarray) -> np.ndarray:
        """It is +inf out of range, so that such a point has no weight."""
        density = self.mixture.log_density(self.forward(points)) + self._log_slopes(points).sum(axis=1)
        return np.where(np.isfinite(density), density, np.inf)

    def nearby(self, points: np.ndarray, reach: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return self.back(nearby(self.mixture, self.forward(points), reach, rng))

    def around(self, here: np.ndarray, reach: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
        """Return points that are exchangeable with `here` about a common centre (Tjelmeland 2004)."""
        centre = nearby(self.mixture, self.forward(here), reach, rng)
        return self.back(nearby(self.mixture, centre.repeat(count, 0), reach, rng))


@dataclass(frozen=True)
class Proposal:
    """An equal mixture of `scales`."""

    scales: tuple[Scaled, ...]

    def log_density(self, points: np.ndarray) -> np.ndarray:
        return np.logaddexp.reduce([scale.log_density(points) for scale in self.scales]) - np.log(len(self.scales))

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Draw points, some of them out of range."""
        counts = rng.multinomial(count, np.full(len(self.scales), 1 / len(self.scales)))
        parts = [scale.back(scale.mixture.draw(n, rng)) for scale, n in zip(self.scales, counts, strict=True)]
        return rng.permutation(np.concatenate(parts))

    def draw_in_range(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Their density is a constant multiple of `log_density`'s, which is all that a Metropolis ratio needs."""
        points = np.empty((0, self.scales[0].mixture.means.shape[1]))
        while len(points) < count:
            drawn = self.draw(3 * count // 2, rng)
            points = np.concatenate([points, drawn[np.isfinite(drawn).all(axis=1)]])
        return points[:count]
