"""Simulated futures, and the mixture of their conditional distributions."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace

import numpy as np
from scipy import optimize, special, stats

BATCHES = 20


@dataclass(frozen=True)
class Paths:
    """Equally likely futures, each field an array (origin, path, step).

    Given its path so far, a return is `mean + scale * e`, where e is Student t with `nu` degrees of freedom and unit
    scale, or normal where `nu` is infinite. `returns` holds the draws that the paths went on from.
    """

    returns: np.ndarray
    mean: np.ndarray
    scale: np.ndarray
    nu: np.ndarray
    regime: np.ndarray | None = None

    @classmethod
    def join(cls, parts: Sequence["Paths"]) -> "Paths":
        """Pool the paths of several parameter draws."""
        arrays = ([getattr(part, field.name) for part in parts] for field in fields(cls))
        return cls(*(None if values[0] is None else np.concatenate(values, axis=1) for values in arrays))  # type: ignore[arg-type]

    def at(self, origin: int) -> "Paths":
        """Drop the origin axis."""
        arrays = (getattr(self, field.name) for field in fields(self))
        return Paths(*(None if values is None else values[origin] for values in arrays))  # type: ignore[arg-type]

    def conditional_variance(self) -> np.ndarray:
        with np.errstate(divide="ignore"):
            return self.scale**2 / np.maximum(1 - 2 / self.nu, 0.0)

    def variance(self) -> np.ndarray:
        """Return the variance of the mixture over the paths."""
        return self.conditional_variance().mean(axis=-2) + self.mean.var(axis=-2)

    def log_densities(self, values: np.ndarray) -> np.ndarray:
        """Return each path's log density of the values."""
        return standard_log_density((values - self.mean) / self.scale, self.nu) - np.log(self.scale)

    def cdfs(self, values: np.ndarray) -> np.ndarray:
        return standard_cdf((values - self.mean) / self.scale, self.nu)

    def cumulated(self) -> "Paths":
        """Return the paths of the sum of the returns up to each step."""
        sums = self.returns.cumsum(axis=-1)
        return replace(self, returns=sums, mean=sums - self.returns + self.mean)


def standard_cdf(z: np.ndarray, nu: np.ndarray) -> np.ndarray:
    return special.ndtr(z) if np.isinf(nu).all() else special.stdtr(nu, z)


def standard_log_density(z: np.ndarray, nu: np.ndarray) -> np.ndarray:
    return stats.norm.logpdf(z) if np.isinf(nu).all() else stats.t.logpdf(z, nu)


def mixture_quantile(level: float, mean: np.ndarray, scale: np.ndarray, nu: np.ndarray) -> float:
    """Return a quantile of the equal mixture of the components. Explosive ones rule out a bracket that holds all."""
    centre, unit = np.median(mean), np.median(scale)

    def excess(position: float) -> float:
        return standard_cdf((centre + unit * np.sinh(position) - mean) / scale, nu).mean() - level

    reach = 3.0
    while excess(-reach) > 0 or excess(reach) < 0:
        reach *= 2
    return centre + unit * np.sinh(optimize.brentq(excess, -reach, reach, xtol=1e-9))


def batch_error(terms: np.ndarray) -> np.ndarray:
    """Return the error of the mean over the paths, on the first axis. Neighbours share parameters, hence batches."""
    with np.errstate(invalid="ignore"):
        batches = [batch.mean(axis=0) for batch in np.array_split(terms, min(BATCHES, len(terms)))]
        return np.std(batches, axis=0, ddof=1) / np.sqrt(len(batches))


def draw_shocks(nu: float, shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    """Draw innovations of unit variance."""
    return rng.standard_normal(shape) if np.isinf(nu) else rng.standard_t(nu, shape) * np.sqrt(1 - 2 / nu)
