"""The predictive distribution of future returns."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special

from zoo.core.arguments import check_count, check_probability
from zoo.core.dates import future_dates, name_dates
from zoo.core.futures import Paths, batch_error, mixture_quantile, standard_cdf, standard_log_density
from zoo.core.plotting import fan_chart, new_figure, time_axis

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def _shortfalls(paths: Paths, quantile: np.ndarray, level: float) -> np.ndarray:
    """Return terms whose mean over the paths is the expected shortfall, to first order even if `quantile` is off."""
    z, nu = (quantile - paths.mean) / paths.scale, paths.nu
    with np.errstate(divide="ignore"):
        tail = -np.exp(standard_log_density(z, nu)) * (1 + z**2 / nu) / np.maximum(1 - 1 / nu, 0.0)
    return quantile + paths.scale * (tail - z * standard_cdf(z, nu)) / level


class Forecast:
    """Returns over the steps after `origin`, in the data's units, integrated over parameters and states.

    Tables are indexed by the target date. Figures for a single step come from the mixture of the paths' conditional
    distributions, which is far more precise than counting draws.
    """

    def __init__(self, paths: Paths, history: pd.Series, dates: Any = None, regimes: int | None = None) -> None:
        self._paths, self._history, self._regimes = paths, history, regimes
        self.origin = history.index[-1]
        self.dates = future_dates(history.index, paths.returns.shape[1], dates).rename("target")

    def _series(self, values: Any, name: str) -> pd.Series:
        return pd.Series(values, index=self.dates, name=name)

    def _of(self, cumulative: bool) -> Paths:
        return self._paths.cumulated() if cumulative else self._paths

    @property
    def draws(self) -> pd.DataFrame:
        """Simulated returns, a column for each path."""
        return pd.DataFrame(self._paths.returns.T, index=self.dates).rename_axis(columns="path")

    @property
    def mean(self) -> pd.Series:
        return self._series(self._paths.mean.mean(axis=0), "mean")

    @property
    def variance(self) -> pd.Series:
        """The variance of each step's return."""
        return self._series(self._paths.variance(), "variance")

    @property
    def cumulative_variance(self) -> pd.Series:
        """The variance of the sum of the returns up to each step."""
        # The shocks' part is known given each path; only what the means add needs the draws.
        paths = self._paths
        shocks, means = (paths.returns - paths.mean).cumsum(axis=1), paths.mean.cumsum(axis=1)
        means = means - means.mean(axis=0)
        # A step's shock is uncorrelated with the means up to that step, so only earlier shocks enter.
        earlier = np.hstack([np.zeros((len(shocks), 1)), shocks[:, :-1]])
        cross = (earlier * (paths.mean - paths.mean.mean(axis=0))).mean(axis=0).cumsum()
        total = paths.conditional_variance().mean(axis=0).cumsum() + (means**2).mean(axis=0) + 2 * cross
        return self._series(total, "cumulative_variance")

    @property
    def regime_probabilities(self) -> pd.DataFrame | None:
        """A column for each regime, or None for a model without regimes."""
        if self._paths.regime is None:
            return None
        count = self._regimes or int(self._paths.regime.max()) + 1
        shares = {k: (self._paths.regime == k).mean(axis=0) for k in range(count)}
        return pd.DataFrame(shares, index=self.dates).rename_axis(columns="regime")

    def value_at_risk(self, level: float = 0.01, *, cumulative: bool = False) -> pd.Series:
        """Return the `level` quantile of each step's return, or of the sum up to that step: negative for a loss."""
        paths, level = self._of(cumulative), check_probability("level", level)
        steps = zip(paths.mean.T, paths.scale.T, paths.nu.T, strict=True)
        return self._series([mixture_quantile(level, *step) for step in steps], "value_at_risk")

    def expected_shortfall(self, level: float = 0.01, *, cumulative: bool = False) -> pd.Series:
        """Return the mean of each step's return, or of the sum, given that it falls below the value at risk."""
        quantile = self.value_at_risk(level, cumulative=cumulative).to_numpy()
        return self._series(_shortfalls(self._of(cumulative), quantile, level).mean(axis=0), "expected_shortfall")

    def log_density(self, returns: Any) -> pd.Series:
        """Return the log predictive density of a return at each step."""
        parts = self._paths.log_densities(self._by_step(returns))
        return self._series(special.logsumexp(parts, axis=0) - np.log(len(parts)), "log_density")

    def cdf(self, returns: Any) -> pd.Series:
        """Return the predictive probability, at each step, of a return at most this large."""
        return self._series(self._paths.cdfs(self._by_step(returns)).mean(axis=0), "cdf")

    def _by_step(self, returns: Any) -> np.ndarray:
        values = np.asarray(returns, dtype=float)
        if values.shape not in ((), (len(self.dates),)):
            raise ValueError(f"Give one return, or one for each of the {len(self.dates)} steps; got {values.shape}.")
        return values

    def table(self, level: float = 0.01) -> pd.DataFrame:
        """Return the main figures by step, with Monte Carlo errors from batches of the paths."""
        paths, value_at_risk = self._paths, self.value_at_risk(level)
        quantile = value_at_risk.to_numpy()
        shortfalls = _shortfalls(paths, quantile, level)
        table = pd.concat([self.mean, self.variance, self.cumulative_variance, value_at_risk], axis=1)
        table["expected_shortfall"] = shortfalls.mean(axis=0)
        variances = paths.conditional_variance() + (paths.mean - paths.mean.mean(axis=0)) ** 2
        table["variance_se"] = batch_error(variances)
        table["value_at_risk_se"] = batch_error(paths.cdfs(quantile)) / np.exp(self.log_density(quantile))
        table["expected_shortfall_se"] = batch_error(shortfalls)
        table.insert(0, "step", np.arange(1, len(table) + 1))
        table.insert(0, "origin", self.origin)
        return table

    def plot(self, history: int = 120) -> "Figure":
        """Draw the last `history` returns and the fan of predictive intervals."""
        past = self._history.iloc[-check_count("history", history) :]
        figure, (axes,) = new_figure(1)
        bands = {p: (self.value_at_risk((1 - p) / 2), self.value_at_risk((1 + p) / 2)) for p in (0.99, 0.9, 0.5)}
        fan_chart(axes, past, self.mean, bands)
        for lower, upper in bands.values() if len(self.dates) == 1 else ():  # a band of one step has no width
            axes.vlines(time_axis(self.dates), lower, upper, color="C0", alpha=0.2, linewidth=10, clip_on=False)
        axes.set(ylabel="return", title=f"Forecast from {name_dates([self.origin])}")
        return figure

    def __repr__(self) -> str:
        table = self.table().drop(columns="origin")
        return f"Forecast from {name_dates([self.origin])}, risk at 1%\n{table.to_string(float_format='{:.4g}'.format)}"
