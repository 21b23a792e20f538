"""The predictive distribution of a VAR's future rows."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special, stats

from zoo.core.arguments import check_probability
from zoo.core.dates import name_dates
from zoo.core.forecast import Forecast
from zoo.core.futures import batch_error
from zoo.core.plotting import fan_chart, new_figure
from zoo.var.futures import Futures

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class VARForecast:
    """The rows after `origin`, integrated over the parameters, the breaks so far and the breaks to come.

    Tables are indexed by the target date. Densities and quantiles come from the mixture of the normal distributions
    given each future's regimes, which is far more precise than counting draws.
    """

    def __init__(self, futures: Futures, history: pd.DataFrame, dates: pd.Index, regimes: int) -> None:
        self._futures, self._history = futures, history
        self._marginals = {
            name: Forecast(futures.marginal(j).at(0), history[name], dates, regimes) for j, name in enumerate(history)
        }
        self.origin, self.dates = history.index[-1], dates.rename("target")
        self._means = futures.mean[0]
        self._scales = np.sqrt(np.abs(futures.cov[0].diagonal(axis1=-2, axis2=-1)))

    def _frame(self, values: Any) -> pd.DataFrame:
        return pd.DataFrame(values, index=self.dates, columns=self._history.columns)

    @property
    def draws(self) -> xr.DataArray:
        """Simulated futures, with the dimensions (path, target, variable)."""
        coords = {"target": self.dates, "variable": list(self._history.columns)}
        return xr.DataArray(self._futures.draws[0], coords, ("path", "target", "variable"))

    @property
    def mean(self) -> pd.DataFrame:
        """At long horizons a few explosive new regimes can dominate it; `quantile(0.5)` is robust to them."""
        return self._frame(self._means.mean(axis=0))

    @property
    def regime_probabilities(self) -> pd.DataFrame:
        """A column for each regime, those still to come included."""
        return next(iter(self._marginals.values())).regime_probabilities

    def quantile(self, level: float) -> pd.DataFrame:
        return self._frame({name: marginal.value_at_risk(level) for name, marginal in self._marginals.items()})

    def interval(self, prob: float = 0.9) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Return the lower and the upper ends of the central intervals."""
        return self.quantile((1 - check_probability("prob", prob)) / 2), self.quantile((1 + prob) / 2)

    def log_density(self, values: Any, variable: Any = None) -> pd.Series:
        """Return each step's log predictive density: of all the variables jointly, or of the one named.

        `values` has a row for each step. A frame's columns are matched by name, and a Series that is named for a
        variable is taken to be that one. A missing value gives NaN.
        """
        columns = list(self._history.columns)
        if variable is None and isinstance(values, pd.Series) and values.name in columns:
            variable = values.name
        if variable is not None and variable not in columns:
            raise ValueError(f"There is no variable {variable!r}. The variables are {columns}.")
        wanted = columns if variable is None else [variable]
        if isinstance(values, pd.DataFrame):
            if missing := [name for name in wanted if name not in values]:
                raise ValueError(f"The values lack the columns {missing}.")
            values = values[wanted]
        if isinstance(values, pd.Series | pd.DataFrame) and (found := self.dates.isin(values.index)).any():
            if not found.all():
                raise ValueError(f"The values lack the dates {name_dates(self.dates[~found])}.")
            values = values.loc[self.dates]
        rows, shape = np.asarray(values, dtype=float), (len(self.dates), len(wanted))
        if rows.shape != shape and (rows.size != shape[0] * shape[1] or min(shape) > 1):
            raise ValueError(
                f"Expected a row for each of {shape[0]} steps with the columns {wanted}; got shape {rows.shape}."
            )
        if variable is not None:
            return self._marginals[variable].log_density(rows.ravel())
        return pd.Series(self._futures.log_density(rows.reshape(1, *shape))[0], self.dates, name="log_density")

    def table(self, prob: float = 0.9) -> pd.DataFrame:
        """Return the main figures by variable and step, with Monte Carlo errors from 20 batches of the paths."""
        figures = {"mean": self.mean} | dict(
            zip(("median", "lower", "upper"), (self.quantile(0.5), *self.interval(prob)), strict=True)
        )
        errors = {"mean_se": self._frame(batch_error(self._means))}
        for name in ("median", "lower", "upper"):
            z = (figures[name].to_numpy() - self._means) / self._scales
            errors[f"{name}_se"] = self._frame(
                batch_error(special.ndtr(z)) / (stats.norm.pdf(z) / self._scales).mean(axis=0)
            )
        table = pd.DataFrame({name: frame.unstack() for name, frame in (figures | errors).items()})
        table.insert(0, "step", np.tile(np.arange(1, len(self.dates) + 1), self._history.shape[1]))
        table.insert(0, "origin", self.origin)
        return table.rename_axis(["variable", "target"])

    def plot(self, history: int = 60) -> "Figure":
        """Draw each variable's last `history` values, and its median forecast within the fan of intervals."""
        figure, panels = new_figure(self._history.shape[1])
        median, bands = self.quantile(0.5), {prob: self.interval(prob) for prob in (0.95, 0.8, 0.5)}
        for axes, name in zip(panels, self._history, strict=True):
            ends = {prob: (lower[name], upper[name]) for prob, (lower, upper) in bands.items()}
            fan_chart(axes, self._history[name].iloc[-history:], median[name], ends)
            axes.set_ylabel(str(name))
        panels[0].set_title(f"Forecast from {name_dates([self.origin])}")
        return figure

    def __repr__(self) -> str:
        table = self.table()[["step", "median", "lower", "upper", "median_se"]].to_string(float_format="{:.4g}".format)
        return f"Forecast from {name_dates([self.origin])}, with 90% intervals\n{table}"
