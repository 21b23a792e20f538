"""Student t mixtures fitted to draws, as proposals for chains and for evidence."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from threadpoolctl import threadpool_limits

from samplers.kernels.mixture import squared_distances
from samplers.weights import choose, log_sum_exp


@dataclass(frozen=True)
class Mixture:
    """A mixture of t distributions, averaged over `symmetries`.

    `symmetries` is a group of volume-preserving matrices, the identity first: the relabellings of a model's regimes.
    """

    weights: np.ndarray
    means: np.ndarray
    factors: np.ndarray  # lower Cholesky factors of the scale matrices
    symmetries: np.ndarray
    dof: float

    @cached_property
    def whiteners(self) -> np.ndarray:
        return np.linalg.inv(self.factors)

    @cached_property
    def inverse_symmetries(self) -> np.ndarray:
        return np.linalg.inv(self.symmetries)

    @cached_property
    def _log_constants(self) -> np.ndarray:
        size, dof = self.means.shape[1], self.dof
        shared = math.lgamma((dof + size) / 2) - math.lgamma(dof / 2) - size / 2 * math.log(dof * math.pi)
        log_volumes = np.log(np.diagonal(self.factors, axis1=1, axis2=2)).sum(axis=1)
        return np.log(self.weights / len(self.symmetries)) - log_volumes + shared

    def images(self, points: np.ndarray) -> np.ndarray:
        """Return every relabelling of the points: (symmetry, point, coordinate)."""
        return points[None] if len(self.symmetries) == 1 else points @ self.symmetries.transpose(0, 2, 1)

    def log_components(self, images: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return weighted log densities and squared distances, each (component, symmetry, point)."""
        size = images.shape[-1]
        flat = np.ascontiguousarray(images).reshape(-1, size)
        distances = squared_distances(flat, self.means, self.whiteners).reshape(-1, *images.shape[:2])
        log_kernels = -(self.dof + size) / 2 * np.log(1 + distances / self.dof)
        return self._log_constants[:, None, None] + log_kernels, distances

    def log_density(self, points: np.ndarray) -> np.ndarray:
        chunk = max(16, 1024 // len(self.symmetries))
        parts = (self.log_components(self.images(points[i : i + chunk]))[0] for i in range(0, len(points), chunk))
        return np.concatenate([log_sum_exp(part.reshape(-1, part.shape[-1])) for part in parts])

    def assign(self, points: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Draw the component and the symmetry behind each point. Also return the points so relabelled."""
        images = self.images(points)
        chosen = choose(self.log_components(images)[0].reshape(-1, len(points)), rng)
        components, symmetries = np.divmod(chosen, len(self.symmetries))
        return components, symmetries, images[symmetries, np.arange(len(points))]

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        components = np.searchsorted(np.cumsum(self.weights[:-1]), rng.random(count))
        noise = rng.standard_normal((count, self.means.shape[1]))
        noise *= np.sqrt(self.dof / rng.chisquare(self.dof, (count, 1)))
        points = self.means[components] + transform_rows(self.factors, components, noise)
        return transform_rows(self.symmetries, rng.integers(len(self.symmetries), size=count), points)

    def component(self, index: int) -> "Mixture":
        return replace(self, weights=np.ones(1), means=self.means[[index]], factors=self.factors[[index]])


def transform_rows(matrices: np.ndarray, which: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Multiply row i by matrix `which[i]`."""
    if rows.size * rows.shape[1] < 100_000:
        return np.einsum("ijk,ik->ij", matrices[which], rows)
    result = np.empty_like(rows)
    for index, matrix in enumerate(matrices):
        result[which == index] = np.einsum("jk,ik->ij", matrix, rows[which == index])
    return result


def fit_one(points: np.ndarray, weights: np.ndarray, symmetries: np.ndarray | None, dof: float) -> Mixture:
    """Match a single component to the weighted mean and covariance."""
    size = points.shape[1]
    covariance = np.atleast_2d(np.cov(points.T, aweights=weights, ddof=0)) * (dof - 2) / dof
    covariance += np.diag(1e-8 * np.diag(covariance) + 1e-20)
    symmetries = np.eye(size)[None] if symmetries is None else symmetries
    mean = np.average(points, axis=0, weights=weights)
    return Mixture(np.ones(1), mean[None], np.linalg.cholesky(covariance)[None], symmetries, dof)


def improve(
    mixture: Mixture, points: np.ndarray, weights: np.ndarray, rounds: int, rng: np.random.Generator
) -> Mixture:
    """Run EM. Components left with too few points to estimate a covariance are dropped."""
    size, dof = points.shape[1], mixture.dof
    weights = weights * weights.sum() / (weights @ weights)  # in effective draws
    anchors = mixture.factors @ mixture.factors.transpose(0, 2, 1)
    for iteration in range(rounds):
        if len(mixture.symmetries) > 1 and iteration % 3 == 0:
            points = mixture.assign(points, rng)[2]
        log_parts, distances = (part[:, 0] for part in mixture.log_components(points[None]))
        shares = np.exp(log_parts - log_sum_exp(log_parts)) * weights
        counts = shares.sum(axis=1)
        kept = np.flatnonzero(counts >= min(counts.max(), size + 2))
        means, scales = [], []
        for c in kept:
            pull = shares[c] * (dof + size) / (dof + distances[c])
            means.append(pull @ points / pull.sum())
            centred = points - means[-1]
            scatter = (centred.T * pull) @ centred / counts[c]
            # Leaning on the scale it began with keeps a thinly populated component from collapsing.
            shrink = 0.5 * size / (counts[c] + size)
            scale = scatter + shrink * anchors[c]
            scales.append(scale + np.diag(1e-9 * np.diag(scale) + 1e-20))
        anchors = anchors[kept]
        mixture = replace(
            mixture,
            weights=counts[kept] / counts[kept].sum(),
            means=np.array(means),
            factors=np.linalg.cholesky(np.array(scales)),
        )
    return mixture


def grow(mixture: Mixture, components: int, rng: np.random.Generator) -> Mixture:
    """Split the heaviest components, each along a random direction, until there are `components`."""
    weights, means, factors = list(mixture.weights), list(mixture.means), list(mixture.factors)
    while len(weights) < components:
        c = int(np.argmax(weights))
        direction = rng.standard_normal(len(means[c]))
        offset = 0.7 * factors[c] @ direction / np.linalg.norm(direction)
        weights[c] /= 2
        weights.append(weights[c])
        means.append(means[c] + offset)
        means[c] = means[c] - offset
        factors.append(factors[c])
    return replace(mixture, weights=np.array(weights), means=np.array(means), factors=np.array(factors))


def blend(first: Mixture, second: Mixture, share: float) -> Mixture:
    """Give `second` this share of the weight. The two have the same symmetries and degrees of freedom."""
    return replace(
        first,
        weights=np.concatenate([(1 - share) * first.weights, share * second.weights]),
        means=np.concatenate([first.means, second.means]),
        factors=np.concatenate([first.factors, second.factors]),
    )


def fit_mixture(points: np.ndarray, rng: np.random.Generator, symmetries: np.ndarray | None = None) -> Mixture:
    """Fit a mixture, doubling its components while the last third of the points is predicted better."""
    cut = 2 * len(points) // 3
    training, held_out, ones = points[:cut], points[cut:], np.ones(len(points))
    # One BLAS thread: sums then round alike on any number of cores.
    with threadpool_limits(1):
        best = improve(fit_one(training, ones[:cut], symmetries, dof=12.0), training, ones[:cut], 9, rng)
        score = best.log_density(held_out).mean()
        for components in (2, 4, 8, 16):
            trial = improve(grow(best, components, rng), training, ones[:cut], 24, rng)
            trial_score = trial.log_density(held_out).mean()
            if not trial_score > score + 0.005:
                break
            best, score = trial, trial_score
        return improve(best, points, ones, 9, rng)
