"""A proposal for the break dates of a VAR."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from samplers.kernels.var.filtering import filter_forward, log_densities, sample_backward
from samplers.weights import log_sum_exp

_FLOOR = -1e4  # of an observation's log density, so that running sums keep their precision


@dataclass(frozen=True)
class PathMixture:
    """The distribution of the path given the data and the parameters, averaged over some draws of the parameters.

    Paths are rows of bounds, as in `Regimes`. `bounds` holds those that were sampled with the parameters.
    """

    columns: np.ndarray
    fewest: int
    coefs: np.ndarray
    roots: np.ndarray
    stay: np.ndarray  # log odds, finite
    bounds: np.ndarray

    def _filters(self) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        for coefs, roots, stay in zip(self.coefs, self.roots, self.stay, strict=True):
            densities = np.fmax(log_densities(self.columns, coefs, roots), _FLOOR)
            yield densities, filter_forward(densities, stay, 0), stay

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        bounds = np.zeros((count, self.bounds.shape[1]), dtype=np.int64)
        chosen = rng.integers(len(self.bounds), size=count)
        for component, (densities, joint, stay) in enumerate(self._filters()):
            for row in np.flatnonzero(chosen == component):
                sample_backward(densities, joint, stay, self.fewest, bounds[row], rng)
        return bounds

    def log_density(self, bounds: np.ndarray) -> np.ndarray:
        distinct, inverse = np.unique(bounds.astype(np.int64), axis=0, return_inverse=True)
        starts, stops, regimes = distinct[:, :-1], distinct[:, 1:], np.arange(distinct.shape[1] - 1)
        stays, leaves = np.maximum(stops - starts - 1, 0)[:, :-1], (stops < self.columns.shape[1])[:, :-1]
        total = np.full(len(distinct), -np.inf)
        for densities, joint, stay in self._filters():
            sums = np.hstack([np.zeros((regimes.size, 1)), densities.cumsum(axis=1)])
            fit = (sums[regimes, stops] - sums[regimes, starts]).sum(axis=1)
            prior = -stays @ np.logaddexp(0, -stay) - leaves @ np.logaddexp(0, stay)
            total = np.logaddexp(total, fit + prior - log_sum_exp(joint[self.fewest - 1 :, -1]))
        return total[inverse.ravel()] - np.log(len(self.bounds))

    def heaviest_mode(self) -> "PathMixture":
        """Keep the quarter of the components whose paths lie nearest the likeliest one."""
        likeliest = self.bounds[np.argmax(self.log_density(self.bounds))]
        kept = np.argsort(np.abs(self.bounds - likeliest).sum(axis=1), kind="stable")[: len(self.bounds) // 4 + 1]
        return replace(self, **{name: getattr(self, name)[kept] for name in ("coefs", "roots", "stay", "bounds")})
