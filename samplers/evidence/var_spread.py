"""The prior of the regimes' own coefficients with the meta-distribution's mean and covariance integrated out."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from samplers.kernels.var.matrices import log_multigamma


def log_det(matrix: np.ndarray) -> float:
    return 2 * float(np.log(np.linalg.cholesky(matrix).diagonal()).sum())


def _log_normal_kernel(offset: np.ndarray, cov: np.ndarray) -> float:
    root = np.linalg.cholesky(cov)
    whitened = lapack.dtrtrs(root, offset, lower=True)[0]
    return -float(np.log(root.diagonal()).sum() + whitened @ whitened / 2)


@dataclass(frozen=True)
class IntegratedSpread:
    """Rows `coefs[k] ~ N(b, B)`, where B ~ InverseWishart(dof, scale) and b ~ N(mean, cov); a known b has zero `cov`.

    With B integrated out, the rows' average is Student t around b. As a scale mixture of normals, it lets b be
    integrated out too, which leaves one number, the mixing precision.
    """

    dof: float
    scale: np.ndarray
    mean: np.ndarray
    cov: np.ndarray

    def _scatter(self, coefs: np.ndarray, centre: np.ndarray) -> np.ndarray:
        return self.scale + (coefs - centre).T @ (coefs - centre)

    def draw_log_mixing(self, coefs: np.ndarray, centre: np.ndarray, rng: np.random.Generator) -> float:
        """Draw the log of the mixing precision, given the rows and b."""
        offset = coefs.mean(axis=0) - centre
        distance = len(coefs) * offset @ np.linalg.solve(self._scatter(coefs, coefs.mean(axis=0)), offset)
        return math.log(rng.chisquare(self.dof + len(coefs)) / (1 + distance))

    def local_precision(self, coefs: np.ndarray, centre: np.ndarray) -> np.ndarray:
        """Return the mean of B's inverse given the rows and b: a normal prior with it pulls as the true one does."""
        return (self.dof + len(coefs)) * np.linalg.inv(self._scatter(coefs, centre))

    def tightness(self, identified: np.ndarray) -> np.ndarray:
        """Return the factors on that precision for regimes whose data pin down these shares of their coefficients."""
        total, size = self.dof + len(identified), len(self.mean)
        return 1 - (1 - identified) * size / (total + 1)

    def log_density(self, coefs: np.ndarray, log_mixing: float) -> float:
        """Return the joint log density of the rows and the log mixing precision."""
        (count, size), average = coefs.shape, coefs.mean(axis=0)
        half, scatter, mixing = (self.dof + count) / 2, self._scatter(coefs, average), math.exp(log_mixing)
        constant = (
            log_multigamma(half, size) - log_multigamma(self.dof / 2, size) - count * size / 2 * math.log(math.pi)
        )
        volumes = (
            self.dof / 2 * log_det(self.scale) - (half - 0.5) * log_det(scatter) - size / 2 * math.log(count * mixing)
        )
        gamma = half * math.log(mixing / 2) - mixing / 2 - math.lgamma(half)
        return (
            constant + volumes + gamma + _log_normal_kernel(average - self.mean, self.cov + scatter / (count * mixing))
        )

    def log_stand_in(
        self, coefs: np.ndarray, spread: np.ndarray, precision: np.ndarray, tightness: np.ndarray
    ) -> float:
        """Return the rows' log density if B were `spread / tightness[k]`. `precision` is the inverse of `spread`."""
        (count, size), total = coefs.shape, tightness.sum()
        average = tightness @ coefs / total
        squares = tightness @ ((coefs - average) @ precision * (coefs - average)).sum(axis=1)
        volumes = size * (np.log(tightness).sum() - math.log(total) - count * math.log(2 * math.pi))
        volumes -= (count - 1) * log_det(spread)
        return (volumes - squares) / 2 + _log_normal_kernel(average - self.mean, self.cov + spread / total)
