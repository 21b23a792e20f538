"""Nelson's EGARCH: the tilt model without a volatility shock."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform
from pytensor.tensor.random.op import RandomVariable
from pytensor.tensor.variable import TensorVariable
from scipy import optimize

from samplers.compat import InferenceData, draws_in_python
from samplers.evidence.posterior import IntegratedLikelihood
from samplers.evidence.result import Evidence
from samplers.graph.ops import KernelLogDensity
from samplers.graph.space import Arrays
from samplers.kernels import egarch as kernel
from zoo.core.estimate import Estimate
from zoo.core.forecast import Paths
from zoo.core.model import Groups, one_draw
from zoo.core.priors import Prior
from zoo.core.series import check_choice, check_count
from zoo.garch.likelihood import draw_shocks
from zoo.stochastic.base import PLOTTED_DRAWS, LogVarianceModel, checked_scalars
from zoo.stochastic.distributions import autoregression, news
from zoo.stochastic.priors import LEVEL_SD, NEWS_SD, SignedBeta
from zoo.switching.paths import draw_batch

draws_in_python("egarch_returns")
_NAMES = ["omega", "alpha", "gamma", "beta", "nu"]
_BURN_IN = 1000
_STARTS = ((0.12, 0.0, 0.97), (0.1, -0.1, 0.98), (0.3, 0.0, 0.8), (0.05, 0.0, 0.3))  # alpha, gamma, beta
_BOUNDS = [(None, None), (-2, 3), (-2, 2), (-1 + 1e-6, 1 - 1e-6), (1 / 500, 1 / 2.05)]  # with 1 / nu


def _nu(theta: np.ndarray) -> float:
    return theta[4] if theta.size > 4 else np.inf


def _simulate(theta: np.ndarray, start: float, n: int, rng: np.random.Generator) -> np.ndarray:
    (omega, alpha, gamma, beta), e = theta[:4], draw_shocks(_nu(theta), (n,), rng)
    return np.exp(autoregression(0.0, beta, omega + beta * start, omega + news(e[:-1], gamma, alpha)) / 2) * e


class _ReturnsRV(RandomVariable):
    name, signature, dtype = "egarch_returns", "(p),(),(n)->(n)", "float64"
    _print_name = ("EGARCH", "\\operatorname{EGARCH}")

    def rng_fn(self, rng: np.random.Generator, theta: Any, start: Any, dates: Any, size: Any) -> np.ndarray:
        return draw_batch(lambda one, first: _simulate(one, first, dates.shape[-1], rng), [theta, start], [1, 0], size)


class _Returns(pm.Continuous):
    rv_op = _ReturnsRV()

    @classmethod
    def dist(cls, theta: Any, start: float, n: int, **options: Any) -> TensorVariable:
        return super().dist([theta, np.float64(start), np.zeros(n, "int8")], **options)

    def logp(value: Any, theta: Any, start: Any, _: Any) -> TensorVariable:
        density = KernelLogDensity(kernel.log_density)(theta, pt.concatenate([start[None], value]))[0]
        return pt.switch(abs(theta[3]) < 1, density, -np.inf)


class _Magnified(Transform):
    """PyMC jitters each start by up to 1, which in alpha or gamma would make the recursion explode."""

    name, ndim_supp, _FACTOR = "magnified", 0, 50.0

    def forward(self, value: TensorVariable, *inputs: Any) -> TensorVariable:
        return value * self._FACTOR

    def backward(self, value: TensorVariable, *inputs: Any) -> TensorVariable:
        return value / self._FACTOR

    def log_jac_det(self, value: TensorVariable, *inputs: Any) -> TensorVariable:
        return pt.full_like(value, -np.log(self._FACTOR))


@dataclass(frozen=True, repr=False, eq=False)
class EGARCHEstimate(Estimate):
    """`cov` is Bollerslev and Wooldridge's (1992) sandwich, and `volatility` the conditional standard deviation."""

    volatility: pd.Series


class EGARCH(LogVarianceModel):
    """Nelson's (1991) model, with the parameters as the `arch` package names them.

        y_t = exp(h_t / 2) e_t
        h_{t+1} = omega + alpha (|e_t| - sqrt(2 / pi)) + gamma e_t + beta h_t

    e_t is "normal" or Student "t" with unit variance. In `SV`'s terms alpha is tilt, gamma is psi, beta is phi and
    sigma is 0. Before the sample the variance is the mean squared return, and there is no news.
    """

    _names: ClassVar[Mapping[str, str]] = {"phi": "beta", "psi": "gamma", "tilt": "alpha"}
    _default_tune = 500

    def __init__(
        self, y: Any, *, innovations: str = "normal", units: str = "auto", priors: Mapping[str, Prior] | None = None
    ) -> None:
        self.parameters = _NAMES[: 4 + (check_choice("innovations", innovations, ("normal", "t")) == "t")]
        super().__init__(y, {"innovations": innovations}, units, priors)

    @cached_property
    def _y(self) -> np.ndarray:
        return self.data.to_numpy(copy=True)

    @cached_property
    def _start(self) -> float:
        return float(np.log(np.mean(self._y**2)))

    def _default_priors(self) -> dict[str, Prior]:
        def omega(name: str) -> TensorVariable:
            mu = pm.Normal("mu", 2 * np.log(self._percent), LEVEL_SD)
            return pm.Deterministic(name, mu * (1 - self.model["beta"]))

        priors = {
            "omega": omega,
            "alpha": lambda name: pm.Normal(name, 0.1, NEWS_SD, default_transform=_Magnified()),
            "gamma": lambda name: pm.Normal(name, 0.0, NEWS_SD, default_transform=_Magnified()),
            "beta": SignedBeta.dist(20, 1.5),
            "nu": pm.Pareto.dist(1, 2),
        }
        return {name: priors[name] for name in self.parameters}

    def _declare(self) -> Sequence[str]:
        declared = {name: self._priors.declare(name) for name in sorted(self.parameters, key=lambda x: x != "beta")}
        theta = pt.stack([declared[name] for name in self.parameters]).astype("float64")
        _Returns(self._observed, theta, self._start, self._y.size, observed=self._y, dims="time")
        return self.parameters

    def _equations(self) -> str:
        shocks = "Student t(nu), of unit variance" if "nu" in self.parameters else "Normal(0, 1)"
        recursion = "h_{t+1} = omega + alpha (|e_t| - sqrt(2 / pi)) + gamma e_t + beta h_t"
        return f"y_t = exp(h_t / 2) e_t,  e_t ~ {shocks}\n{recursion}"

    def _sampler(self, chains: int, rng: np.random.Generator) -> dict[str, Any]:
        """A custom prior lacks the transform that tames PyMC's jitter, so start without jitter."""
        return {"init": "adapt_diag", "nuts_sampler": "pymc"} if self._priors.custom else {}

    def _vector(self, parameters: Arrays) -> np.ndarray:
        return np.array([parameters[name] for name in self.parameters], dtype=float)

    def _rows(self, parameters: Arrays) -> np.ndarray:
        return kernel.recursion(self._vector(parameters), self._start, self._y)[:-1]

    def _loglik(self, parameters: Arrays, rng: np.random.Generator | None = None) -> np.ndarray:
        return self._rows(parameters)[:, 1]

    def loglik(self, parameters: Mapping[str, Any] | pd.Series) -> pd.Series:
        """Return log p(y_t | y before t). `parameters` is a dictionary by name, or `mle().params`."""
        return pd.Series(self._loglik(checked_scalars(parameters, self.parameters)), self.data.index, name="loglik")

    def _likelihood(self, datasets: Groups, rng: np.random.Generator) -> IntegratedLikelihood:
        inputs = {name: self.model[name] for name in self.parameters}
        return IntegratedLikelihood([self._observed], inputs, self._row_by_row(lambda x, _: self._loglik(x).sum()))

    def evidence(
        self, idata: InferenceData, method: str = "bridge", *, random_seed: Any = None, **options: Any
    ) -> Evidence:
        """Estimate the log marginal likelihood. A custom prior is renormalised to |beta| < 1 and nu > 2."""
        rng = np.random.default_rng(random_seed)
        return self._normalised(super().evidence(idata, method, random_seed=rng, **options), rng)

    def _log_variances(self, idata: InferenceData, most: int | None = None) -> np.ndarray:
        draws = self._parameter_draws(idata, most or PLOTTED_DRAWS)
        return np.array([self._rows(one_draw(draws, i))[:, 0] for i in range(len(draws["beta"]))])

    def _filtered_variance(self, parameters: Arrays, rng: np.random.Generator) -> np.ndarray:
        return np.exp(self._rows(parameters)[:, 0])

    def _replicate(self, parameters: Arrays, rng: np.random.Generator) -> np.ndarray:
        return _simulate(self._vector(parameters), self._start, self._y.size, rng)

    def _ahead(
        self, parameters: Arrays, origins: np.ndarray, horizon: int, paths: int, rng: np.random.Generator
    ) -> Paths:
        theta, start = self._vector(parameters), np.log(np.mean(self._y[: origins[0]] ** 2))
        (omega, alpha, gamma, beta), nu = theta[:4], _nu(theta)
        e = draw_shocks(nu, (len(origins), paths, horizon), rng)
        h = np.empty(e.shape)
        h[..., 0] = kernel.recursion(theta, start, self._y)[origins, :1]
        if np.isnan(h[:, 0, 0]).any():
            raise ValueError("The EGARCH recursion explodes on the later data at some of the fitted parameters.")
        for step in range(1, horizon):
            h[..., step] = omega + news(e[..., step - 1], gamma, alpha) + beta * h[..., step - 1]
        deviation = np.exp(h / 2)
        return Paths(deviation * e, np.zeros(e.shape), deviation * np.sqrt(1 - 2 / nu), np.full(e.shape, nu))

    @staticmethod
    def simulate(parameters: Mapping[str, Any] | pd.Series, n: int = 3000, random_seed: Any = None) -> pd.Series:
        """Simulate `n` returns after a burn-in, with Student t innovations if `nu` is given."""
        theta = np.array(list(checked_scalars(parameters, _NAMES[: 4 + ("nu" in parameters)]).values()))
        rng = np.random.default_rng(random_seed)
        return pd.Series(
            _simulate(theta, theta[0] / (1 - theta[3]), _BURN_IN + check_count("n", n), rng)[_BURN_IN:], name="y"
        )

    def mle(self) -> EGARCHEstimate:
        """Return the quasi-maximum likelihood estimates, with robust standard errors. The priors play no part."""
        size, n, names = len(self.parameters), self._y.size, self.parameters
        data = np.append(0.0, self._y * np.exp(-self._start / 2))  # on the scale of the data, omega is near zero

        def natural(x: np.ndarray) -> np.ndarray:
            return np.append(x[:4], 1 / x[4:])

        def loss(x: np.ndarray) -> tuple[float, np.ndarray]:
            value, gradient = kernel.log_density(natural(x), data)
            gradient[4:] /= -(x[4:] ** 2)
            return (-value / n, -gradient / n) if np.isfinite(gradient).all() and value > -np.inf else (1e6, 0 * x)

        settings = {
            "jac": True,
            "method": "SLSQP",
            "bounds": _BOUNDS[:size],
            "options": {"ftol": 1e-13, "maxiter": 300},
        }
        climbs = [optimize.minimize(loss, [0.0, *start, 0.125][:size], **settings) for start in _STARTS]
        found = min(climbs, key=lambda climb: climb.fun - 1e-9 * climb.success)
        theta = natural(found.x)
        theta[0] += (1 - theta[3]) * self._start
        rows, data = kernel.recursion(theta, self._start, self._y)[:-1], np.append(self._start, self._y)
        differences = [
            kernel.log_density(theta - step, data)[1] - kernel.log_density(theta + step, data)[1]
            for step in 1e-6 * np.eye(size)
        ]
        hessian, scores = (differences + np.transpose(differences)) / 4e-6, rows[:, 2 : 2 + size]
        problems = [] if found.success else ["the optimiser did not converge"]
        for name, x, bounds in zip(names[1:], found.x[1:], _BOUNDS[1:], strict=False):
            problems += [f"{name} is at the edge of its range"] * bool(np.isclose(x, bounds, rtol=0, atol=1e-7).any())
        if theta[1] < 0:
            problems.append("alpha is negative, so the recursion may amplify its errors and the likelihood be erratic")
        cov = np.full((size, size), np.nan)
        if np.isfinite(hessian).all() and np.linalg.eigvalsh(hessian)[0] > 0:
            cov = (root := np.linalg.solve(hessian, scores.T)) @ root.T
        else:
            problems.append("the Hessian is not negative definite, so there are no standard errors")
        volatility = pd.Series(np.exp(rows[:, 0] / 2), self.data.index, name="volatility")
        params, loglik = pd.Series(theta, names, name="estimate"), float(rows[:, 1].sum())
        return EGARCHEstimate(params, loglik, pd.DataFrame(cov, names, names), n, tuple(problems), volatility)
