"""Maximum likelihood for stochastic volatility, with its numerical and statistical errors."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import optimize, special, stats

from samplers.filters.log_variance import Returns, filter_log_variance
from samplers.kernels.sv_laplace import approximate
from samplers.steps.sv_sweep import VolatilitySweep
from samplers.steps.sweep import Draw
from samplers.threads import map_threads
from zoo.core.estimate import Estimate
from zoo.core.plotting import side_by_side
from zoo.stochastic.importance import Laplace, Sampler
from zoo.stochastic.latent import as_theta

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_BOUNDS = {"phi": (-4.5, 4.5), "sigma": (-6.0, 1.5), "psi": (-2.0, 2.0), "tilt": (-2.0, 2.0), "mu": (-np.inf, np.inf)}
_FINAL_PATHS = 2048
_SMOOTHING_SWEEPS = 1000
_LARGEST_SHORTFALL = 0.1
Objective = Callable[[np.ndarray], float]


@dataclass(frozen=True, repr=False, eq=False)
class SVEstimate(Estimate):
    """`loglik` and the Hessian behind `cov` are by quadrature, so they check the simulation.

    numerical_std_err: the Monte Carlo error of the estimates, from the repetitions.
    shortfall: how far `loglik` lies below its exact maximum, by one Newton step.
    volatility: the root of the smoothed variance at the estimates.
    log_weights: those of fresh paths at the estimates; `simulated_loglik` is the log of their mean.
    """

    numerical_std_err: pd.Series
    shortfall: float
    volatility: pd.Series
    log_weights: np.ndarray

    @property
    def simulated_loglik(self) -> float:
        return float(special.logsumexp(self.log_weights) - np.log(self.log_weights.size))

    @property
    def _weights(self) -> np.ndarray:
        return np.exp(self.log_weights - self.simulated_loglik)

    @property
    def weight_diagnostics(self) -> pd.Series:
        """The effective share of the paths, the error of `simulated_loglik`, and the Pareto k of the weights' tail.

        Above k = 0.5 the weights have no variance, so that error is understated.
        """
        weights = self._weights
        figures = {"effective_share": 1 / np.mean(weights**2), "loglik_se": weights.std() / np.sqrt(weights.size)}
        threshold, *tail = np.sort(weights)[-int(3 * np.sqrt(weights.size)) :]
        return pd.Series(figures | {"pareto_k": stats.genpareto.fit(np.array(tail) - threshold, 0.5, floc=0)[0]})

    def summary(self) -> pd.DataFrame:
        return super().summary().assign(numerical_std_err=self.numerical_std_err)

    def plot_weights(self) -> "Figure":
        """Draw the importance weights and their running variance, which settles only if the variance exists."""
        figure, (left, right) = side_by_side(1, 2)
        left.vlines(np.arange(self._weights.size), 0, self._weights, linewidth=0.6)
        left.set(xlabel="path", ylabel="weight / mean weight")
        right.plot(pd.Series(self._weights).expanding().var())
        right.set(xlabel="paths", ylabel="running variance")
        return figure


class _Space:
    """The parameters with phi and sigma on unbounded scales."""

    def __init__(self, names: list[str]) -> None:
        self.names = names
        self.lower, self.upper = np.array([_BOUNDS[name] for name in names]).T

    def values(self, x: np.ndarray) -> np.ndarray:
        x = np.clip(x, self.lower, self.upper)
        return np.array([x[0], np.tanh(x[1]), np.exp(x[2]), *x[3:]])

    def theta(self, x: np.ndarray) -> np.ndarray:
        return as_theta(dict(zip(self.names, self.values(x), strict=True)))

    def loss(self, loglik: Objective) -> Objective:
        def loss(x: np.ndarray) -> float:
            with np.errstate(invalid="ignore"):
                value = loglik(self.theta(x))
            outside = x - np.clip(x, self.lower, self.upper)
            return float(outside @ outside - value) if np.isfinite(value) else 1e12

        return loss


def _expansion(loss: Objective, x: np.ndarray, basis: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the gradient and the Hessian in x, by central differences along the columns of `basis`."""
    centre, steps = loss(x), basis.T
    up, down = (np.array([loss(x + sign * step) for step in steps]) for sign in (1, -1))
    hessian = np.diag(own := up + down - 2 * centre)
    for i, j in zip(*np.tril_indices(x.size, -1), strict=True):
        both = loss(x + steps[i] + steps[j]) + loss(x - steps[i] - steps[j]) - 2 * centre
        hessian[i, j] = hessian[j, i] = (both - own[i] - own[j]) / 2
    inverse = np.linalg.inv(basis)
    return inverse.T @ (up - down) / 2, inverse.T @ hessian @ inverse


def _root(hessian: np.ndarray) -> np.ndarray:
    """Return a basis in which the curvature is about 1, and no step is longer than 1."""
    values, vectors = np.linalg.eigh(hessian)
    return vectors / np.sqrt(np.maximum(np.abs(values), 1.0))


def _smoothed_variance(returns: Returns, theta: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """By the exact chain: on a long series a few importance weights would carry the whole mean."""
    sweep = VolatilitySweep(lambda _: (np.zeros(1), theta[None]), np.empty(0, dtype=int))
    draw, total = Draw(np.empty(0), np.zeros((1, returns.values.size))), np.zeros(returns.values.size)
    for turn in range(-50, _SMOOTHING_SWEEPS):
        draw = sweep(draw, returns, turn < 0, rng)[0]
        total += np.exp(draw.paths[0]) * (turn >= 0)
    return total / _SMOOTHING_SWEEPS


def estimate(
    returns: Returns,
    index: pd.Index,
    names: list[str],
    paths: int,
    iterations: int,
    repetitions: int,
    rng: np.random.Generator,
) -> SVEstimate:
    """Climb from the maximum of the Laplace approximation, once for each set of random numbers."""
    space, laplace, size = _Space(names), Laplace(returns), len(names)
    rough = space.loss(laplace.loglik)
    guesses = [np.array([laplace.start.mean(), *pair, 0.0, 0.0][:size]) for pair in ((2.0, -1.7), (0.7, -0.7))]
    corners = np.vstack([np.zeros(size), np.diag([0.2, 0.3, 0.3, -0.05, 0.05][:size])])
    options = {"xatol": 0.01, "fatol": 0.01}
    climbs = [
        optimize.minimize(rough, x, method="Nelder-Mead", options=options | {"initial_simplex": x + corners})
        for x in guesses
    ]
    start = np.clip(min(climbs, key=lambda climb: climb.fun).x, space.lower, space.upper)
    gaussian = approximate(space.theta(start), *laplace.data, laplace.start)[0]
    pilot = Sampler(returns, gaussian, paths, iterations, rng)
    basis = _root(_expansion(space.loss(pilot.loglik), start, 1e-3 * np.eye(size))[1])

    def maximise(stream: np.random.Generator) -> np.ndarray:
        loss = space.loss(Sampler(returns, gaussian, paths, iterations, stream).loglik)
        settings = {"gtol": 0.02, "eps": 1e-4, "maxiter": 50}
        found = optimize.minimize(lambda z: loss(start + basis @ z), np.zeros(size), method="BFGS", options=settings)
        return np.clip(start + basis @ found.x, space.lower, space.upper)

    def exact(theta: np.ndarray) -> float:
        # One seed throughout, for the rare lattice that is too large.
        return float(filter_log_variance(theta, returns, np.random.default_rng(seed)).loglik.sum())

    maxima, seed = np.array(map_threads(maximise, rng.spawn(repetitions))), rng.integers(2**63)
    x = maxima.mean(axis=0)
    theta, values = space.theta(x), space.values(x)
    gradient, hessian = _expansion(space.loss(exact), x, 0.1 * basis)
    edges = (x < space.lower + 0.3) | (x > space.upper - 0.3)
    problems = [f"{name} is at the edge of its range" for name in np.array(names)[edges]]
    cov, shortfall = np.full((size, size), np.nan), np.nan
    if np.linalg.eigvalsh(hessian)[0] > 0:
        slopes = np.array([1, 1 - values[1] ** 2, values[2], 1, 1][:size])
        cov = np.linalg.inv(hessian) * np.outer(slopes, slopes)
        shortfall = gradient @ np.linalg.solve(hessian, gradient) / 2
    else:
        problems.append("the likelihood is flat or not at a maximum here, so there are no standard errors")
    if shortfall > _LARGEST_SHORTFALL:
        problems.append(f"the exact maximum is about {shortfall:.2f} higher; take more paths or repetitions")
    numerical = np.std([space.values(maximum) for maximum in maxima], axis=0, ddof=1) / np.sqrt(repetitions)
    return SVEstimate(
        params=pd.Series(values, names, name="estimate"),
        loglik=exact(theta),
        cov=pd.DataFrame(cov, names, names),
        nobs=len(index),
        problems=tuple(problems),
        numerical_std_err=pd.Series(numerical, names, name="numerical_std_err"),
        shortfall=float(shortfall),
        volatility=pd.Series(np.sqrt(_smoothed_variance(returns, theta, rng)), index, name="volatility"),
        log_weights=pilot.fresh_log_weights(theta, _FINAL_PATHS),
    )
