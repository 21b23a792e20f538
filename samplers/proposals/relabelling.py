"""Whether a model's regimes can be relabelled without changing it, and the maps that do so."""

import math
from itertools import permutations

import numpy as np

from samplers.graph.space import ParameterSpace

MOST_LABELLINGS = 24  # a proposal density is summed over them


def relabelled(values: np.ndarray, orders: np.ndarray, axes: list[int] | None = None) -> np.ndarray:
    """Permute row i of `values` by `orders[i]` along `axes`: by default, each later axis as long as an order."""
    regimes = orders.shape[1]
    for axis in range(1, values.ndim) if axes is None else axes:
        if values.shape[axis] == regimes:
            shape = [len(orders)] + [1] * (values.ndim - 1)
            shape[axis] = regimes
            values = np.take_along_axis(values, orders.reshape(shape), axis)
    return values


class Labellings:
    """Tests on prior draws whether `space`, whose outputs are a switching system, treats its regimes alike.

    exchangeable: whether it does.
    matrices: every relabelling as a map of the unconstrained vector, or None if there are none to use or too many.
    """

    def __init__(self, space: ParameterSpace, final: np.ndarray) -> None:
        self._space, regimes = space, len(final)
        self.exchangeable, self.matrices = False, None
        if regimes == 1 or not final.all():
            return
        # The answer is a property of the model, so it takes no seed from the user.
        rng = np.random.default_rng(0)
        probes = space.draw_prior(3 * space.size + 20, rng)
        self._probes = probes[np.isfinite(probes).all(axis=1)]
        generators = [(1, 0, *range(2, regimes)), (*range(1, regimes), 0)]
        self.exchangeable = len(self._probes) > 0 and all(map(self._leaves_unchanged, generators))
        if self.exchangeable and math.factorial(regimes) <= MOST_LABELLINGS:
            maps = [self._linear_map(order, rng) for order in permutations(range(regimes))]
            self.matrices = None if any(matrix is None for matrix in maps) else np.array(maps)

    def _image(self, points: np.ndarray, order: tuple[int, ...]) -> np.ndarray:
        values = self._space.to_values(points)
        return self._space.from_values({name: relabelled(value, np.array([order])) for name, value in values.items()})

    def _leaves_unchanged(self, order: tuple[int, ...]) -> bool:
        with np.errstate(all="ignore"):
            both = self._probes, self._image(self._probes, order)
            before, after = (self._space.evaluate(points)[1] for points in both)
            priors = [sum(self._space.log_terms(points).values()) for points in both]
        orders = np.array([order])
        expected = {name: relabelled(value, orders, [1] if name == "table" else None) for name, value in before.items()}
        same = all(np.allclose(after[name], value, rtol=1e-6, atol=0) for name, value in expected.items())
        return same and np.allclose(*priors, rtol=1e-6, atol=1e-6)

    def _linear_map(self, order: tuple[int, ...], rng: np.random.Generator) -> np.ndarray | None:
        points = rng.standard_normal((2 * self._space.size + 10, self._space.size))
        images = self._image(points, order)
        if not np.isfinite(images).all():
            return None
        matrix = np.linalg.lstsq(points, images)[0].T.round(10)
        return matrix if np.allclose(points @ matrix.T, images, atol=1e-7) else None
