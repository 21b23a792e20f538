"""Two approximations to the likelihood of stochastic volatility: Laplace's, and efficient importance sampling."""

import numpy as np

from samplers.filters.log_variance import Returns
from samplers.kernels.elementary import fill_normal
from samplers.kernels.sv_importance import draw_paths, fit_twists
from samplers.kernels.sv_laplace import LOG_2PI, approximate, colour, log_joint
from zoo.stochastic.latent import as_theta


class Laplace:
    """The Gaussian approximation to the path, searched for from `start`."""

    def __init__(self, returns: Returns) -> None:
        self.data = returns.values, returns.squares
        level = np.log(self.data[1].mean())
        flat = np.full(returns.values.size, level)
        self.start = approximate(as_theta({"mu": level, "phi": 0.97, "sigma": 0.2}), *self.data, flat)[0][0]

    def loglik(self, theta: np.ndarray) -> float:
        gaussian, log_volume = approximate(theta, *self.data, self.start)
        work = np.empty((4, self.start.size))
        return log_joint(theta, *self.data, gaussian[0], work) + log_volume + 0.5 * self.start.size * LOG_2PI


class Sampler:
    """The simulated likelihood on one set of common random numbers, which makes it smooth in the parameters.

    The first regressions use paths from `gaussian`. Paths from the transition alone, as in the thesis, lie so far
    from the data on a long series that a few iterations do not recover.
    """

    def __init__(
        self, returns: Returns, gaussian: np.ndarray, paths: int, iterations: int, rng: np.random.Generator
    ) -> None:
        self._data, self._iterations, self._rng = (returns.values, returns.squares, gaussian[0]), iterations, rng
        half = self._draw((returns.values.size, -(-paths // 2)))
        self._normals = np.hstack([half, -half])
        self._first = np.column_stack([colour(gaussian, z) - gaussian[0] for z in self._normals.T.copy()])
        self._paths = np.empty_like(self._first)

    def _draw(self, shape: tuple[int, ...]) -> np.ndarray:
        normals = np.empty(shape)
        fill_normal(normals.reshape(-1), self._rng)
        return normals

    def _fit(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        for iteration in range(self._iterations):
            twists = fit_twists(theta, *self._data, self._paths if iteration else self._first)
            log_weights = draw_paths(theta, *self._data, twists, self._normals, self._paths)
        return twists, log_weights

    def loglik(self, theta: np.ndarray) -> float:
        log_weights = self._fit(theta)[1]
        return float(np.logaddexp.reduce(log_weights) - np.log(log_weights.size))

    def fresh_log_weights(self, theta: np.ndarray, count: int) -> np.ndarray:
        """Return weights on new random numbers, whose mean is unbiased."""
        twists, shape = self._fit(theta)[0], self._paths.shape
        batches = range(-(-count // shape[1]))
        return np.concatenate([draw_paths(theta, *self._data, twists, self._draw(shape), self._paths) for _ in batches])
