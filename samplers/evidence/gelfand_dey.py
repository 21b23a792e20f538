"""The modified harmonic mean of Gelfand and Dey (1994), with Geweke's (1999) truncated normal."""

import math
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
import pymc as pm
from scipy import linalg, special, stats

from samplers.compat import InferenceData
from samplers.evidence.posterior import IntegratedLikelihood, Posterior, check_proposals
from samplers.evidence.result import Evidence

_LARGEST_TERM = 20.0  # relative to the terms' mean


class Density(Protocol):
    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray: ...

    def log_density(self, points: np.ndarray) -> np.ndarray: ...


@dataclass(frozen=True)
class TruncatedNormal:
    """A normal distribution cut off at the ellipsoid that holds `coverage` of it."""

    mean: np.ndarray
    root: np.ndarray
    coverage: float

    @classmethod
    def fit(cls, points: np.ndarray, coverage: float) -> "TruncatedNormal":
        if not 0 < coverage <= 1:
            raise ValueError(f"coverage must be a probability above 0; got {coverage!r}.")
        covariance = np.atleast_2d(np.cov(points.T))
        return cls(
            points.mean(axis=0), np.linalg.cholesky(covariance + np.diag(1e-8 * np.diag(covariance) + 1e-20)), coverage
        )

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        directions = rng.standard_normal((count, self.mean.size))
        squares = stats.chi2.ppf(self.coverage * rng.random(count), self.mean.size)
        return self.mean + (directions * np.sqrt(squares / (directions**2).sum(axis=1))[:, None]) @ self.root.T

    def log_density(self, points: np.ndarray) -> np.ndarray:
        size = self.mean.size
        squares = (linalg.solve_triangular(self.root, (points - self.mean).T, lower=True) ** 2).sum(axis=0)
        constant = size / 2 * math.log(2 * math.pi) + np.log(np.diag(self.root)).sum() + math.log(self.coverage)
        return np.where(squares <= stats.chi2.ppf(self.coverage, size), -squares / 2 - constant, -np.inf)


def gelfand_dey(
    model: pm.Model,
    idata: InferenceData,
    *,
    likelihood: IntegratedLikelihood | None = None,
    coverage: float = 0.95,
    proposals: int = 4000,
    random_seed: Any = None,
) -> Evidence:
    """Estimate the log marginal likelihood of a continuous model as one over the posterior mean of h / posterior.

    The weight h is a normal fitted to the draws on the unconstrained scale and truncated at `coverage`. It is also
    cut off wherever it far exceeds the posterior, as in Sims, Waggoner and Zha (2008), and `proposals` draws from it
    measure what remains. So the terms are bounded and the error is valid even for a skewed or bounded posterior.
    """
    if likelihood is not None and likelihood.noisy:
        raise ValueError("The harmonic mean of a noisy likelihood is biased. Use bridge sampling or Chib's method.")
    posterior = Posterior(model, idata, likelihood)
    weight = TruncatedNormal.fit(posterior.fitting, coverage)
    return gelfand_dey_estimate(posterior, weight, proposals, np.random.default_rng(random_seed))


def gelfand_dey_estimate(posterior: Posterior, weight: Density, proposals: int, rng: np.random.Generator) -> Evidence:
    check_proposals(proposals)
    at_points, at_draws = (
        posterior.log_unbiased(points, posterior.log_guide(points, rng), rng) - weight.log_density(points)
        for points in (weight.draw(proposals, rng), posterior.draws)
    )
    cut = special.logsumexp(at_points) - math.log(proposals * _LARGEST_TERM)
    inside = np.where(at_points > cut, 0.0, -np.inf)
    with np.errstate(invalid="ignore"):  # no draw inside: the result says that it is unreliable
        return posterior.ratio_of_means(inside, np.where(at_draws > cut, -at_draws, -np.inf), "gelfand_dey")
