"""Nelson's EGARCH: the tilt model without a volatility shock."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform
from pytensor.tensor.variable import TensorVariable

from samplers.compat import InferenceData
from samplers.evidence.posterior import IntegratedLikelihood
from samplers.graph.space import Arrays
from samplers.kernels import egarch as kernel
from zoo.core.arguments import check_choice, check_count
from zoo.core.draws import one_draw
from zoo.core.futures import Paths, draw_shocks
from zoo.core.garch_priors import tail_prior
from zoo.core.model import Groups
from zoo.core.nuts import nuts_arguments
from zoo.core.plotting import PLOTTED_DRAWS
from zoo.core.priors import Prior
from zoo.stochastic.base import LogVarianceModel, checked_scalars
from zoo.stochastic.distributions import news
from zoo.stochastic.egarch_estimate import EGARCHEstimate, estimate
from zoo.stochastic.egarch_returns import EGARCHReturns, nu_of, simulate_from
from zoo.stochastic.priors import LEVEL_SD, NEWS_SD, SignedBeta

_NAMES = ["omega", "alpha", "gamma", "beta", "nu"]
_BURN_IN = 1000


class _Magnified(Transform):
    """PyMC jitters each start by up to 1, which in alpha or gamma would make the recursion explode."""

    name, ndim_supp, _FACTOR = "magnified", 0, 50.0

    def forward(self, value: TensorVariable, *inputs: Any) -> TensorVariable:
        return value * self._FACTOR

    def backward(self, value: TensorVariable, *inputs: Any) -> TensorVariable:
        return value / self._FACTOR

    def log_jac_det(self, value: TensorVariable, *inputs: Any) -> TensorVariable:
        return pt.full_like(value, -np.log(self._FACTOR))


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
            "nu": tail_prior(),
        }
        return {name: priors[name] for name in self.parameters}

    def _declare(self) -> Sequence[str]:
        declared = {name: self._priors.declare(name) for name in sorted(self.parameters, key=lambda x: x != "beta")}
        theta = pt.stack([declared[name] for name in self.parameters]).astype("float64")
        EGARCHReturns(self._observed, theta, self._start, self._y.size, observed=self._y, dims="time")
        return self.parameters

    def _equations(self) -> str:
        shocks = "Student t(nu), of unit variance" if "nu" in self.parameters else "Normal(0, 1)"
        recursion = "h_{t+1} = omega + alpha (|e_t| - sqrt(2 / pi)) + gamma e_t + beta h_t"
        return f"y_t = exp(h_t / 2) e_t,  e_t ~ {shocks}\n{recursion}"

    def _sampler(self, chains: int, rng: np.random.Generator, given: dict[str, Any]) -> dict[str, Any]:
        return nuts_arguments(self.model, {}, chains, rng, given)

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

    def _log_variances(self, idata: InferenceData, most: int | None = None) -> np.ndarray:
        draws = self._parameter_draws(idata, most or PLOTTED_DRAWS)
        return np.array([self._rows(one_draw(draws, i))[:, 0] for i in range(len(draws["beta"]))])

    def _filtered_variance(self, parameters: Arrays, rng: np.random.Generator) -> np.ndarray:
        return np.exp(self._rows(parameters)[:, 0])

    def _replicate(self, parameters: Arrays, rng: np.random.Generator) -> np.ndarray:
        return simulate_from(self._vector(parameters), self._start, self._y.size, rng)

    def _ahead(
        self, parameters: Arrays, origins: np.ndarray, horizon: int, paths: int, rng: np.random.Generator
    ) -> Paths:
        theta, start = self._vector(parameters), np.log(np.mean(self._y[: origins[0]] ** 2))
        (omega, alpha, gamma, beta), nu = theta[:4], nu_of(theta)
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
    def simulate(parameters: Mapping[str, Any] | pd.Series, n: int = 3000, *, random_seed: Any = None) -> pd.Series:
        """Simulate `n` returns after a burn-in, with Student t innovations if `nu` is given."""
        theta = np.array(list(checked_scalars(parameters, _NAMES[: 4 + ("nu" in parameters)]).values()))
        rng = np.random.default_rng(random_seed)
        return pd.Series(
            simulate_from(theta, theta[0] / (1 - theta[3]), _BURN_IN + check_count("n", n), rng)[_BURN_IN:], name="y"
        )

    def mle(self) -> EGARCHEstimate:
        """Return the quasi-maximum likelihood estimates, with robust standard errors. The priors play no part."""
        return estimate(self.data, self.parameters, self._start)
