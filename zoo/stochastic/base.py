"""What the models of an autoregressive log variance share: the evidence's conventions and the reports."""

from abc import abstractmethod
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from samplers.compat import InferenceData
from samplers.evidence.posterior import LogLikelihood
from samplers.graph.space import Arrays
from zoo.core import plotting
from zoo.core.arguments import check_choice, check_count, checked_parameters
from zoo.core.draws import intervals, one_draw
from zoo.core.plotting import PLOTTED_DRAWS
from zoo.core.priors import Prior
from zoo.core.series import as_returns, warn_of_zero_runs
from zoo.core.volatility import VolatilityModel
from zoo.stochastic.long_memory import LongMemoryCheck, check_long_memory
from zoo.stochastic.residuals import residual_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FEWEST_RETURNS = 30
# What each parameter must satisfy, for any array of values.
DOMAIN = {
    "phi": ("lie between -1 and 1", lambda x: np.abs(x) < 1),
    "beta": ("lie between -1 and 1", lambda x: np.abs(x) < 1),
    "sigma": ("be positive", lambda x: x > 0),
    "shift_sigma": ("be positive", lambda x: x > 0),
    "shift_prob": ("be at least 0 and below 1", lambda x: (x >= 0) & (x < 1)),
    "nu": ("exceed 2", lambda x: x > 2),
}


def checked_scalars(given: Mapping[str, Any] | pd.Series, names: list[str]) -> Arrays:
    """Return the named parameters, each checked against its domain. `rho`, which follows from `psi`, is ignored."""
    given = {
        str(name).removesuffix("[1]"): value for name, value in given.items() if name != "rho" or "psi" not in given
    }
    values = checked_parameters(given, dict.fromkeys(names, ()))
    for name, (requirement, holds) in DOMAIN.items():
        if name in values and not holds(values[name]):
            raise ValueError(f"{name} must {requirement}; got {values[name]}.")
    return values


def in_domain(draws: Arrays) -> np.ndarray:
    return np.all([holds(draws[name]) for name, (_, holds) in DOMAIN.items() if name in draws], axis=0)


class LogVarianceModel(VolatilityModel):
    """A report takes a fit. Those that need no latent path also take parameters by name, such as `mle().params`."""

    # The parameters' names here, by their names in stochastic volatility.
    _names: ClassVar[Mapping[str, str]] = {}

    def __init__(self, y: Any, arguments: Mapping[str, Any], units: str, priors: Mapping[str, Prior] | None) -> None:
        y, units = as_returns(y, least=_FEWEST_RETURNS, purpose=type(self).__name__, units=units)
        if self._latent:
            warn_of_zero_runs(y)
        super().__init__(y, {**arguments, "units": units}, priors)

    @abstractmethod
    def _log_variances(self, idata: InferenceData, most: int | None = None) -> np.ndarray:
        """Return draws (draw, time) of the log variance given all the data."""

    @abstractmethod
    def _filtered_variance(self, parameters: Arrays, rng: np.random.Generator) -> np.ndarray:
        """Return the variance of each return given the data up to and including it."""

    @abstractmethod
    def _replicate(self, parameters: Arrays, rng: np.random.Generator) -> np.ndarray:
        """Simulate a series as long as the data."""

    def _parameter_draws(self, fit: Any, most: int | None = None) -> Arrays:
        if isinstance(fit, dict | pd.Series):
            return {name: value[None] for name, value in checked_scalars(fit, self.parameters).items()}
        return self._draws(self._groups(fit)["posterior"], most)

    def _dynamics(self, fit: Any) -> Arrays:
        """Return draws of phi, sigma, psi and tilt, zero where the model has none."""
        draws = self._parameter_draws(fit)
        zeros = np.zeros(len(draws[self.parameters[0]]))
        return {name: draws.get(self._names.get(name, name), zeros) for name in ("phi", "sigma", "psi", "tilt")}

    def _row_by_row(self, function: Callable[[Arrays, np.random.Generator], float]) -> LogLikelihood:
        def evaluate(draws: Arrays, rng: np.random.Generator) -> np.ndarray:
            inside = in_domain(draws)
            return np.array([function(one_draw(draws, i), rng) if ok else -np.inf for i, ok in enumerate(inside)])

        return evaluate

    def _log_prior_mass(self, rng: np.random.Generator) -> tuple[float, float]:
        return self._log_valid_share(in_domain, rng) if set(self._priors.custom) & set(DOMAIN) else (0.0, 0.0)

    def volatility(self, fit: Any, kind: str = "smoothed", *, random_seed: Any = None) -> pd.Series:
        """Return the root of each return's expected variance: "smoothed" on all the data, or "filtered" up to its date.

        The filter is averaged over 50 draws of the parameters, which have seen all the data, or run at given ones.
        """
        if check_choice("kind", kind, ("smoothed", "filtered")) == "smoothed":
            variance = np.exp(self._log_variances(fit)).mean(axis=0)
        else:
            draws, rng = self._parameter_draws(fit, 50), np.random.default_rng(random_seed)
            count = len(draws[self.parameters[0]])
            variance = np.mean([self._filtered_variance(one_draw(draws, i), rng) for i in range(count)], axis=0)
        return pd.Series(np.sqrt(variance), self.data.index, name="volatility")

    def residuals(self, idata: InferenceData) -> pd.Series:
        """Return the standardised returns, averaged over the posterior of the volatility."""
        return (self.data * np.exp(-self._log_variances(idata) / 2).mean(axis=0)).rename("residual")

    def half_life(self, fit: Any, prob: float = 0.95) -> pd.Series:
        """Return the number of observations in which a shock to the autoregression halves."""
        with np.errstate(divide="ignore"):
            lives = np.log(0.5) / np.log(np.abs(self._dynamics(fit)["phi"]))
        return intervals(lives[:, None], ["half_life"], prob).iloc[0]

    def news_impact(self, fit: Any, shocks: Any = None, prob: float = 0.95) -> pd.DataFrame:
        """Return the next variance after each standardised return, relative to that after a return of zero."""
        shocks = np.linspace(-4, 4, 81) if shocks is None else np.atleast_1d(np.asarray(shocks, dtype=float))
        draws = self._dynamics(fit)
        impact = np.exp(np.outer(draws["psi"], shocks) + np.outer(draws["tilt"], np.abs(shocks)))
        return intervals(impact, pd.Index(shocks, name="shock"), prob)

    def long_memory(self, fit: Any, samples: int = 200, *, random_seed: Any = None) -> LongMemoryCheck:
        """Set the memory of the log squared returns beside that of `samples` series simulated from the fit."""
        draws, rng = self._parameter_draws(fit, check_count("samples", samples, 2)), np.random.default_rng(random_seed)
        count = len(draws[self.parameters[0]])
        simulated = np.array([self._replicate(one_draw(draws, i % count), rng) for i in range(samples)])
        return check_long_memory(self.data.to_numpy(), simulated)

    def plot_residuals(self, idata: InferenceData, lags: int = 50) -> "Figure":
        """Draw the standardised returns' normal QQ plot, and the autocorrelations of three transforms of them."""
        draws = self.data.to_numpy() * np.exp(-self._log_variances(idata, 100) / 2)
        return residual_figure(draws, min(check_count("lags", lags), len(self.data) - 1))

    def _panels(self, idata: InferenceData, extra: int = 0) -> tuple["Figure", list[Any]]:
        volatility = np.exp(self._log_variances(idata, PLOTTED_DRAWS) / 2)
        figure, axes = plotting.new_figure(2 + extra)
        plotting.returns_and_volatility(axes, self.data, volatility, self.arguments["units"])
        return figure, axes

    def plot(self, idata: InferenceData) -> "Figure":
        """Draw the returns and the posterior of their volatility."""
        return self._panels(idata)[0]
