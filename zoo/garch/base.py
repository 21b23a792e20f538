"""What the single-regime GARCH models share."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt

from samplers.compat import InferenceData
from samplers.evidence.posterior import IntegratedLikelihood
from samplers.graph.space import Arrays
from zoo.core.arguments import checked_parameters
from zoo.core.futures import Paths, draw_shocks
from zoo.core.garch_priors import tail_prior
from zoo.core.model import Groups
from zoo.core.nuts import nuts_arguments
from zoo.core.plotting import PLOTTED_DRAWS, new_figure, returns_and_volatility
from zoo.core.priors import Prior
from zoo.core.volatility import VolatilityModel
from zoo.garch.form import Form
from zoo.garch.likelihood import Likelihood
from zoo.garch.optimise import starting_point
from zoo.garch.qmle import GARCHEstimate, estimate
from zoo.garch.returns import garch_returns

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DIMS = {"phi": "ar_lag", "spline": "spline_term", "alpha": "alpha_lag", "gamma": "gamma_lag", "beta": "beta_lag"}


def by_name(parameters: Mapping[str, Any] | pd.Series) -> dict[str, Any]:
    """Gather entries such as "alpha[1]" and "alpha[2]", as `mle().params` has them, into arrays."""
    gathered: dict[str, Any] = {}
    entries: dict[str, dict[str, Any]] = {}
    for label, value in parameters.items():
        name, bracket, entry = str(label).partition("[")
        if bracket:
            entries.setdefault(name, {})[entry] = value
        else:
            gathered[name] = value
    for name, values in entries.items():
        expected = [f"{i}]" for i in range(1, len(values) + 1)]
        if name in gathered or set(values) != set(expected):
            raise ValueError(f"Give {name} once: as an array, or as {name}[1], {name}[2] and so on, without gaps.")
        gathered[name] = [values[entry] for entry in expected]
    return gathered


def checked_vector(form: Form, parameters: Mapping[str, Any] | pd.Series) -> np.ndarray:
    given = by_name(parameters)
    for name, shape in form.shapes.items():  # one number for every lag would hardly be meant
        if name in given and name != "spline" and shape > (1,) and np.size(given[name]) == 1:
            raise ValueError(f"{name} must have {shape[0]} entries, one for each lag.")
    theta = form.vector(checked_parameters(given, form.shapes))
    if broken := [statement for statement, holds in form.conditions(theta).items() if not holds]:
        raise ValueError(f"These parameters are not those of a valid model: {'; '.join(broken)}.")
    return theta


class SingleRegime(VolatilityModel):
    """A `Form` with priors. Under the default ones the PyMC model is built on first use, so `mle` never waits for it.

    selection: the table of candidates, if `select` chose this model.
    """

    selection: pd.DataFrame | None = None
    _default_tune = 500

    def __init__(
        self, y: pd.Series, form: Form, arguments: Mapping[str, Any], priors: Mapping[str, Prior] | None
    ) -> None:
        self.data, self.arguments, self.parameters = y, form.arguments | dict(arguments), list(form.shapes)
        self._form, self._start_up = form, arguments.get("initial_variance", "sample")
        self._garch = Likelihood(form, y.to_numpy(), self._start_up)
        if priors is not None:
            self._build(priors)

    def _build(self, priors: Mapping[str, Prior] | None) -> None:
        coords = {dim: self._form.entries[name] for name, dim in _DIMS.items() if name in self._form.shapes}
        super().__init__(self.data, self.arguments, priors, coords)

    def __getattr__(self, name: str) -> Any:
        if name not in ("model", "_priors", "_coords") or "_priors" in vars(self) or "data" not in vars(self):
            return object.__getattribute__(self, name)
        self._build(None)
        return getattr(self, name)

    def _shared_priors(self) -> dict[str, Prior]:
        priors = {"mu": pm.Normal.dist(0, self._percent)} if self._form.constant else {}
        return priors | ({"nu": tail_prior()} if self._form.student else {})

    def _declare(self) -> Sequence[str]:
        # The default priors of alpha and gamma are bounded by functions of beta.
        order = sorted(self._form.shapes, key=lambda name: name != "beta")
        declared = {name: self._priors.declare(name, [_DIMS[name]] if name in _DIMS else []) for name in order}
        theta = pt.concatenate([pt.atleast_1d(declared[name]) for name in self._form.shapes]).astype("float64")
        returns = garch_returns(self._garch, pt.specify_shape(theta, (self._form.size,)))
        self.model.register_rv(returns, self._observed, observed=self.data.to_numpy(), dims=("time",))
        return list(self._form.shapes)

    def _innovations(self) -> str:
        return "z_t ~ Student t(nu), of unit variance" if self._form.student else "z_t ~ Normal(0, 1)"

    def _sampler(self, chains: int, rng: np.random.Generator, given: dict[str, Any]) -> dict[str, Any]:
        theta, places = starting_point(self._garch), self._form.places
        typical = {name: theta[places[name]].reshape(shape) for name, shape in self._form.shapes.items()}
        return nuts_arguments(self.model, typical, chains, rng, given)

    def _loglik(self, parameters: Arrays, rng: np.random.Generator) -> np.ndarray:
        return self._garch.pointwise(self._form.vector(parameters))

    def _likelihood(self, datasets: Groups, rng: np.random.Generator) -> IntegratedLikelihood:
        def loglik(inputs: Arrays, _: np.random.Generator) -> np.ndarray:
            rows = self._form.rows(inputs)
            return np.where(self._form.valid(rows), [self._garch.log_density(theta)[0] for theta in rows], -np.inf)

        return IntegratedLikelihood([self._observed], {name: self.model[name] for name in self.parameters}, loglik)

    def _log_prior_mass(self, rng: np.random.Generator) -> tuple[float, float]:
        if not self._priors.custom:
            return 0.0, 0.0
        return self._log_valid_share(lambda draws: self._form.valid(self._form.rows(draws)), rng)

    def _ahead(
        self, parameters: Arrays, origins: np.ndarray, horizon: int, paths: int, rng: np.random.Generator
    ) -> Paths:
        theta, garch = self._form.vector(parameters), self._garch
        if origins[0] < len(self.data):  # the start-up and the knots must not depend on later observations
            garch = Likelihood(self._form, garch.y[: max(origins[-1], 1)], self._start_up, known=max(origins[0], 1))
        nu = self._form.nu(theta)
        returns, mean, deviation = garch.ahead(theta, origins, draw_shocks(nu, (len(origins), paths, horizon), rng))
        return Paths(returns, mean, deviation * np.sqrt(1 - 2 / nu), np.broadcast_to(nu, mean.shape))

    def loglik(self, parameters: Mapping[str, Any] | pd.Series) -> pd.Series:
        """Return log p(y_t | y before t). `parameters` is a dictionary by name, or `mle().params`."""
        return pd.Series(self._garch.pointwise(checked_vector(self._form, parameters)), self.data.index, name="loglik")

    def mle(self) -> GARCHEstimate:
        """Return the quasi-maximum likelihood estimates, with robust standard errors. The priors play no part."""
        return estimate(self._garch, self.data.index)

    def _thetas(self, idata: InferenceData) -> np.ndarray:
        return self._form.rows(self._draws(self._groups(idata)["posterior"], PLOTTED_DRAWS))

    def plot(self, idata: InferenceData) -> "Figure":
        """Draw the returns and the posterior of their conditional standard deviation."""
        volatility = np.sqrt([self._garch.moments(theta)[1] for theta in self._thetas(idata)])
        figure, axes = new_figure(2)
        returns_and_volatility(axes, self.data, volatility, self.arguments["units"])
        axes[0].set_title(str(self._form))
        return figure
