"""A filter that has seen a series so far, and takes in more."""

import json
import numbers
import os
import warnings
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr
from rich.progress import track

from samplers.compat import InferenceData, from_groups
from samplers.evidence.result import Evidence, data_id
from samplers.filters.liu_west import LiuWest
from samplers.filters.resample_move import ResampleMove
from samplers.filters.sequential import SequentialFilter
from samplers.filters.switching import SwitchingFilter, member
from samplers.graph.space import Arrays
from samplers.threads import map_rows
from samplers.weights import resample
from zoo.core import signature
from zoo.core.arguments import check_choice, check_count
from zoo.core.dates import future_dates, name_dates
from zoo.core.forecast import Forecast
from zoo.core.futures import Paths
from zoo.core.notices import ReliabilityWarning
from zoo.core.series import as_series, check_finite
from zoo.realtime import plots
from zoo.realtime.history import Recorder, parameter_labels
from zoo.switching.base import PATH
from zoo.switching.dynamics import futures_after

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from zoo.realtime.model import SBGARCH

_DEFAULT_PARTICLES = {"exact": 4096, "liu-west": 300_000}
_FULL = 0.25
_LARGEST_ERROR = 0.5
_PATH_PARTICLES = 12


def saturation(probabilities: np.ndarray) -> list[str]:
    """Return the complaint, if the last of several regimes has filled up."""
    if len(probabilities) == 1 or probabilities[-1] < _FULL:
        return []
    return [f"the last regime has probability {probabilities[-1]:.2f} and allows no further break: raise max_regimes"]


class LiveFilter:
    """What `SBGARCH.filter` and `zoo.load_filter` return. Nothing it reports for a date depends on later data.

    The random numbers of each date follow from the seed and the date's position. So the results are the same whether
    the data come at once or in parts, with or without saving in between.
    """

    def __init__(
        self, model: "SBGARCH", settings: dict[str, Any], state: Arrays, index: pd.Index, rows: list[np.ndarray]
    ):
        self._model, self._settings, self.method = model, settings, settings["method"]
        self._engine: SequentialFilter = (
            ResampleMove(model.model) if self.method == "exact" else LiuWest(model.model, settings["discount"])
        )
        self._recorder = Recorder(model._prior, model._shapes, model._regimes, self._engine.kind)
        self._state = (
            self._engine.completed(state) if state else self._engine.start(settings["particles"], self._rng(0))
        )
        self._index, self._rows, self._y = index, rows, np.array([row[0] for row in rows], dtype=float)

    @classmethod
    def _started(
        cls, model: "SBGARCH", method: str, particles: int | None, discount: float | None, random_seed: Any
    ) -> "LiveFilter":
        check_choice("method", method, _DEFAULT_PARTICLES)
        particles = _DEFAULT_PARTICLES[method] if particles is None else check_count("particles", particles, 100)
        if discount is not None and not (method == "liu-west" and 1 / 3 < discount <= 1):
            raise ValueError(f'discount belongs to method="liu-west" and lies above 1/3, up to 1; got {discount!r}.')
        seed = int(np.random.default_rng(random_seed).integers(2**63))
        settings = {"method": method, "particles": particles, "discount": discount or 0.99, "seed": seed}
        return cls(model, settings, {}, model.data.index[:0], [])

    def _rng(self, position: int) -> np.random.Generator:
        return np.random.default_rng([self._settings["seed"], position])

    def _take_in(self, new: pd.Series, progressbar: bool) -> "LiveFilter":
        y, state, rows = np.concatenate([self._y, new.to_numpy()]), self._state, []
        ends = range(len(self._y) + 1, len(y) + 1)
        for end in track(ends, "Filtering") if progressbar else ends:
            state, report = self._engine.step(state, y[:end], self._rng(end))
            rows.append(self._recorder.row(y[end - 1], report, self._engine.cloud(state)))
        index = self._index.append(new.index).rename(self._index.name) if len(self._index) else new.index
        # Only now is anything changed, so that an interruption leaves the filter as it was.
        self.__dict__.update(_state=state, _index=index, _rows=self._rows + rows, _y=y)
        if problems := self._problems():
            warnings.warn(f"This filter is unreliable: {'; '.join(problems)}.", ReliabilityWarning, stacklevel=3)
        return self

    def update(self, new_observations: Any, *, progressbar: bool = False) -> "LiveFilter":
        """Take in later returns, in the same units, and return this filter. A refused update changes nothing.

        If the filter's data have dates, pass a Series with dates. Otherwise a number or a list will do too.
        """
        labelled = isinstance(new_observations, pd.Series | pd.DataFrame | xr.DataArray)
        new = as_series([new_observations] if isinstance(new_observations, numbers.Real) else new_observations)
        if new.empty:
            return self
        seen, index = self._index, new.index
        if not labelled and seen.dtype.kind == "i":
            index = future_dates(seen, len(new))
        elif isinstance(index, pd.DatetimeIndex) and getattr(seen, "tz", None) and index.tz:
            index = index.tz_convert(seen.tz)
        if isinstance(seen, pd.DatetimeIndex) and isinstance(index, pd.DatetimeIndex):
            alike = (index.tz is None) == (seen.tz is None)
        else:
            alike = index.dtype == seen.dtype or index.dtype.kind + seen.dtype.kind in ("ii", "if", "fi", "ff")
        if not alike:
            raise ValueError(
                f"The filter's index is of type {seen.dtype}. Pass a Series on such an index, not {index.dtype}."
            )
        new = new.set_axis(index)
        check_finite(new)
        if not index[0] > seen[-1]:
            raise ValueError(f"{name_dates(index[:1])} is not after the last date filtered, {name_dates(seen[-1:])}.")
        return self._take_in(new, progressbar)

    @property
    def data(self) -> pd.Series:
        """The returns filtered so far."""
        return pd.Series(self._y, self._index, name=self._model.data.name)

    @property
    def history(self) -> pd.DataFrame:
        """A row for each date, given the data up to it.

        The columns: `return`; `log_predictive`; `volatility`; `jump_probability`; `ess` and `survival` of the
        particles; `regime_k`; and each parameter's mean and 95% interval, as in `omega[0]_mean`, `_lower`, `_upper`.
        """
        return pd.DataFrame(np.array(self._rows), self._index, self._recorder.columns)

    @property
    def log_ml(self) -> float:
        """The log marginal likelihood of the data so far."""
        return float(np.sum([row[1] for row in self._rows]))

    @property
    def se(self) -> float:
        """The Monte Carlo error of `log_ml`. It is NaN for Liu-West, whose bias is the larger part."""
        return self._engine.error(self._state)

    @property
    def regime_probabilities(self) -> pd.Series:
        """The probability of each regime on the last date. Regime k follows k breaks."""
        last = pd.Series(self._rows[-1], self._recorder.columns).filter(like="regime_")
        return pd.Series(last.to_numpy(), name="probability").rename_axis("regime")

    def _problems(self) -> list[str]:
        large = [f"the error of log_ml is {self.se:.2f}: take more particles"] * (self.se > _LARGEST_ERROR)
        return saturation(self.regime_probabilities.to_numpy()) + large

    def evidence(self) -> Evidence:
        """Return `log_ml` in the form that `zoo.compare` takes."""
        problems = self._problems() + ["Liu-West's shrinkage biases the evidence"] * (self.method == "liu-west")
        return Evidence(self.log_ml, self.se, self.method, problems=tuple(problems), data_id=data_id(self._y))

    def _draws(self, count: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return equally weighted points, each with a regime and a variance on the last date."""
        cloud = self._engine.cloud(self._state)
        chosen = rng.permutation(resample(cloud.weights.ravel(), rng, count))
        rows, options = np.divmod(chosen, cloud.weights.shape[1])
        return cloud.points[rows], cloud.regimes[rows, options], cloud.variances[rows, options]

    def _paths(self, points: np.ndarray, regimes: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Draw a whole path for each point, given its last regime."""
        systems, ends = self._engine.space.evaluate(points)[1], np.eye(self._engine.regimes)

        def draw(row: int, stream: np.random.Generator) -> np.ndarray:
            if regimes[row] == 0:
                return np.zeros(len(self._y), np.int8)
            system, filter_ = member(systems, row), SwitchingFilter(self._y, self._engine.kind, ends[regimes[row]])
            return filter_.path(system, filter_.run(system, _PATH_PARTICLES, stream, history=True), stream)

        return map_rows(
            lambda rows, stream: np.array([draw(i, stream) for i in range(rows.start, rows.stop)]), len(points), rng
        )

    def break_probability(self, within: int = 20, *, draws: int = 1000, random_seed: Any = None) -> float:
        """Return the probability that a new regime began on one of the last `within` dates.

        Its Monte Carlo error is about sqrt(p (1 - p) / draws).
        """
        within, rng = check_count("within", within), np.random.default_rng(random_seed)
        paths = self._paths(*self._draws(check_count("draws", draws), rng)[:2], rng)
        return float((paths[:, -1] != paths[:, max(0, len(self._y) - 1 - within)]).mean())

    @property
    def model(self) -> "SBGARCH":
        """The model on all the data filtered so far."""
        first = self._model
        if len(first.data) == len(self._y):
            return first
        return type(first)(self.data, **first.arguments, priors=first._priors.custom)

    def to_inferencedata(self, draws: int = 1000, *, random_seed: Any = None) -> InferenceData:
        """Return resampled particles as one chain, each with a path of regimes. It is a fit of `self.model`."""
        model, rng = self.model, np.random.default_rng(random_seed)
        points, regimes, _ = self._draws(check_count("draws", draws), rng)
        values = (
            model._prior.to_values(points)
            | model._prior.evaluate(points)[1]
            | {PATH: self._paths(points, regimes, rng)}
        )
        variables = {}
        for name, value in values.items():
            dims = model.model.named_vars_to_dims.get(name) or [f"{name}_dim_{i}" for i in range(value.ndim - 1)]
            variables[name] = ("chain", "draw", *dims), value[None]
        time = {"time": self._index.rename("time")}
        posterior = xr.Dataset(variables, {"chain": [0], "draw": range(draws), "regime": range(model._regimes)} | time)
        posterior.attrs = {"filter": self.method, signature.ATTRIBUTE: json.dumps(signature.sign(model, posterior))}
        return from_groups({"posterior": posterior, "observed_data": xr.Dataset({"y": ("time", self._y.copy())}, time)})

    def forecast(
        self, horizon: int = 1, *, dates: Any = None, paths: int = 20_000, random_seed: Any = None
    ) -> Forecast:
        """Forecast `horizon` steps, integrating over the parameters, the present regime and future breaks."""
        horizon, paths = check_count("horizon", horizon), check_count("paths", paths, 20)
        dates, rng = future_dates(self._index, horizon, dates), np.random.default_rng(random_seed)
        points, regimes, variances = self._draws(min(paths, 2000), rng)
        systems, each, parts = self._engine.space.evaluate(points)[1], -(-paths // len(points)), []
        for row, (regime, variance) in enumerate(zip(regimes, variances, strict=True)):
            today = np.full(each, regime), np.full(each, variance), np.full(each, self._y[-1])
            parts.append(futures_after(member(systems, row), self._engine.kind, *today, (1, each, horizon), rng))
        return Forecast(Paths.join(parts).at(0), self.data, dates, self._model._regimes)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the filter to a netCDF file for `zoo.load_filter`. The write is atomic."""
        from zoo.realtime.storage import save_filter  # which imports this module

        save_filter(path, self)

    def plot(self) -> "Figure":
        """Draw the returns, the volatility and the regime probabilities, each as it was known on the day."""
        return plots.regimes(self.history, self._model.arguments)

    def plot_parameters(self) -> "Figure":
        """Draw how each parameter's mean and 95% interval were learnt."""
        return plots.learning(self.history, parameter_labels(self._model._shapes))

    def plot_bayes_factor(self, other: "LiveFilter") -> "Figure":
        """Draw the cumulative log Bayes factor of this filter's model against another's on the same data."""
        if not np.array_equal(self._y, other._y):
            raise ValueError("The two filters have not seen the same data.")
        return plots.bayes_factor(
            (self.history["log_predictive"] - other.history["log_predictive"].to_numpy()).cumsum()
        )

    def __repr__(self) -> str:
        probabilities = ", ".join(f"{value:.3f}" for value in self.regime_probabilities)
        return (
            f"LiveFilter({self.method}, {len(self._y)} observations to {name_dates(self._index[-1:])})\n"
            f"  {self.evidence()}\n  regime probabilities: {probabilities}"
        )
