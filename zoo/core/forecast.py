"""The predictive distribution of future returns."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import optimize, special, stats

from zoo.core.plotting import fan_chart, new_figure, time_axis
from zoo.core.series import check_count, checked_index, name_dates

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_BATCHES = 20


@dataclass(frozen=True)
class Paths:
    """Equally likely futures, each field an array (origin, path, step).

    Given its path so far, a return is `mean + scale * e`, where e is Student t with `nu` degrees of freedom and unit
    scale, or normal where `nu` is infinite. `returns` holds the draws that the paths went on from.
    """

    returns: np.ndarray
    mean: np.ndarray
    scale: np.ndarray
    nu: np.ndarray
    regime: np.ndarray | None = None

    @classmethod
    def join(cls, parts: Sequence["Paths"]) -> "Paths":
        """Pool the paths of several parameter draws."""
        arrays = ([getattr(part, field.name) for part in parts] for field in fields(cls))
        return cls(*(None if values[0] is None else np.concatenate(values, axis=1) for values in arrays))  # type: ignore[arg-type]

    def at(self, origin: int) -> "Paths":
        """Drop the origin axis."""
        arrays = (getattr(self, field.name) for field in fields(self))
        return Paths(*(None if values is None else values[origin] for values in arrays))  # type: ignore[arg-type]

    def conditional_variance(self) -> np.ndarray:
        with np.errstate(divide="ignore"):
            return self.scale**2 / np.maximum(1 - 2 / self.nu, 0.0)

    def variance(self) -> np.ndarray:
        """Return the variance of the mixture over the paths."""
        return self.conditional_variance().mean(axis=-2) + self.mean.var(axis=-2)

    def log_densities(self, values: np.ndarray) -> np.ndarray:
        """Return each path's log density of the values."""
        return standard_log_density((values - self.mean) / self.scale, self.nu) - np.log(self.scale)

    def cdfs(self, values: np.ndarray) -> np.ndarray:
        return standard_cdf((values - self.mean) / self.scale, self.nu)

    def cumulated(self) -> "Paths":
        """Return the paths of the sum of the returns up to each step."""
        sums = self.returns.cumsum(axis=-1)
        return replace(self, returns=sums, mean=sums - self.returns + self.mean)


def _like(index: pd.Index, dates: pd.Index) -> pd.Index:
    """Put dates in the time zone or the periods of `index`."""
    if isinstance(dates, pd.DatetimeIndex) and isinstance(index, pd.PeriodIndex):
        return checked_index(dates.to_period(index.freq))
    if isinstance(dates, pd.DatetimeIndex) and isinstance(index, pd.DatetimeIndex):
        return dates.tz_convert(index.tz) if dates.tz and index.tz else dates.tz_localize(index.tz)
    return dates


def future_dates(index: pd.Index, horizon: int, dates: Any = None) -> pd.Index:
    """Return `dates`, checked, or else continue `index`. Trading days continue as weekdays, holidays unknown."""
    if dates is not None:
        future = _like(index, checked_index(pd.Index(dates if pd.api.types.is_list_like(dates) else [dates])))
        if len(future) != horizon:
            raise ValueError(f"{len(future)} dates were given for a horizon of {horizon}.")
        if isinstance(future, type(index)) and not future[0] > index[-1]:
            raise ValueError(f"The forecast dates must come after {name_dates(index[-1:])}.")
        return future
    if isinstance(index, pd.PeriodIndex):
        return pd.period_range(index[-1], periods=horizon + 1)[1:]
    recent = index[-60:]
    if not isinstance(index, pd.DatetimeIndex):
        return pd.Index(index[-1] + np.sort(np.diff(recent))[(len(recent) - 1) // 2] * np.arange(1, horizon + 1))
    with pd.option_context("future.infer_freq_returns_offset", True):
        step = index.freq or (pd.infer_freq(recent) if len(recent) > 7 else None)
    if step is None:
        gap = (recent[1:] - recent[:-1]).median()
        days = gap / pd.Timedelta(days=1)
        if 0.9 < days < 4 and (recent.day_of_week < 5).all():
            step = pd.offsets.BDay()
        elif 0.9 < days < 4 and len(recent) > 20:  # a market that trades on Sundays
            step = pd.offsets.CustomBusinessDay(weekmask=[day in recent.day_of_week for day in range(7)])
        elif days > 25:
            months = round(days / 30.44)
            if np.median(recent.day) > 25:  # last trading days of the month
                last = index[-1] + pd.offsets.MonthEnd(0)
                return pd.DatetimeIndex([last + pd.offsets.MonthEnd(months * i) for i in range(1, horizon + 1)])
            step = pd.DateOffset(months=months)
        else:
            step = pd.DateOffset(days=round(days)) if days > 0.9 else gap
    return pd.date_range(index[-1], periods=horizon + 1, freq=step)[1:]


def standard_cdf(z: np.ndarray, nu: np.ndarray) -> np.ndarray:
    return special.ndtr(z) if np.isinf(nu).all() else special.stdtr(nu, z)


def standard_log_density(z: np.ndarray, nu: np.ndarray) -> np.ndarray:
    return stats.norm.logpdf(z) if np.isinf(nu).all() else stats.t.logpdf(z, nu)


def mixture_quantile(level: float, mean: np.ndarray, scale: np.ndarray, nu: np.ndarray) -> float:
    """Return a quantile of the equal mixture of the components, which lies among their own quantiles."""
    extremes = special.stdtrit([nu.min(), nu.max()], level)
    own = mean + scale * extremes[:, None]
    margin = 1e-6 * scale.mean()
    return optimize.brentq(
        lambda x: standard_cdf((x - mean) / scale, nu).mean() - level,
        own.min() - margin,
        own.max() + margin,
        xtol=1e-9 * np.median(scale),
        maxiter=500,
    )


def check_level(level: float) -> float:
    if not 0 < level < 1:
        raise ValueError(f"level is a probability, such as 0.01; got {level!r}.")
    return float(level)


def batch_error(terms: np.ndarray) -> np.ndarray:
    """Return the error of the mean over the paths, on the first axis. Neighbours share parameters, hence batches."""
    with np.errstate(invalid="ignore"):
        batches = [batch.mean(axis=0) for batch in np.array_split(terms, min(_BATCHES, len(terms)))]
        return np.std(batches, axis=0, ddof=1) / np.sqrt(len(batches))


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
        paths = self._of(cumulative)
        steps = zip(paths.mean.T, paths.scale.T, paths.nu.T, strict=True)
        return self._series([mixture_quantile(check_level(level), *step) for step in steps], "value_at_risk")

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
