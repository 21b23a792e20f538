"""Stochastic volatility with random level shifts."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from scipy import special

from samplers.compat import InferenceData
from samplers.evidence.result import Evidence
from samplers.graph.space import Arrays
from samplers.threads import map_threads
from zoo.core import plotting
from zoo.core.arguments import check_choice, check_count
from zoo.core.breaks import break_table
from zoo.core.dates import future_dates
from zoo.core.draws import intervals, one_draw
from zoo.core.model import Groups
from zoo.core.plotting import PLOTTED_DRAWS
from zoo.core.priors import Prior
from zoo.stochastic.base import checked_scalars
from zoo.stochastic.distributions import LogVariance, MixtureReturns, ShiftingLevel, StochasticReturns, draw_level
from zoo.stochastic.latent import LatentVolatility, as_theta
from zoo.stochastic.modes import find_modes
from zoo.stochastic.priors import LEVEL_SD, RootInverseGamma, autoregression_priors
from zoo.stochastic.shift_dates import likely_shifts
from zoo.stochastic.sv import simulate_path

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PARAMETERS = ["phi", "sigma", "shift_sigma", "shift_prob"]
_DIFFUSE_SD = 1000.0
_PAPER_OFFSET = 0.001
_TUNE_TO_EXPLORE = 120
_LARGEST_MISSED_SHARE = 0.1
_FILTERED_DRAWS = 60  # each costs a pass over a plane


class LevelShiftSV(LatentVolatility):
    """Qu and Perron's model: a short-memory log variance h round a level that shifts at random dates.

        y_t = exp((h_t + level_t) / 2) e_t
        h_{t+1} = phi h_t + sigma v_t
        level_t = level_{t-1} + shift_t shift_sigma u_t,    shift_t ~ Bernoulli(shift_prob)

    `likelihood` is "exact", or the paper's "mixture" of seven normals for log(y^2 + 0.001). `initial` is "proper" (h_1
    stationary, level_1 like `SV`'s mu), or the paper's "diffuse". The paper's two settings apply to `fit` alone:
    filters and forecasts use the defaults, and there is no evidence. Without `future_shifts`, forecasts hold the level
    fixed.
    """

    _latent = ("h", "level")
    _default_tune = 150
    _evidence_points = 240

    def __init__(
        self,
        y: Any,
        *,
        likelihood: str = "exact",
        initial: str = "proper",
        future_shifts: bool = True,
        units: str = "auto",
        priors: Mapping[str, Prior] | None = None,
    ) -> None:
        arguments = {
            "likelihood": check_choice("likelihood", likelihood, ("exact", "mixture")),
            "initial": check_choice("initial", initial, ("proper", "diffuse")),
            "future_shifts": check_choice("future_shifts", future_shifts, (True, False)),
        }
        super().__init__(y, arguments, units, priors)

    def _default_priors(self) -> dict[str, Prior]:
        return autoregression_priors() | {
            "shift_sigma": RootInverseGamma.dist(10, 30),
            "shift_prob": pm.Beta.dist(1, 40),
        }

    @property
    def _offset_record(self) -> dict[str, Any]:
        if self.arguments["likelihood"] == "exact":
            return super()._offset_record
        return {"offset": _PAPER_OFFSET * self._percent**2, "offset_dates": len(self.data)}

    def _declare(self) -> Sequence[str]:
        phi, sigma, shift_sigma, shift_prob = map(self._priors.declare, _PARAMETERS)
        start_sd = _DIFFUSE_SD if self.arguments["initial"] == "diffuse" else None
        along = {"n": len(self.data), "dims": "time"}
        h = LogVariance("h", 0.0, phi, sigma, start_sd=start_sd, **along)
        start = {"start_mean": 2 * np.log(self._percent), "start_sd": start_sd or LEVEL_SD}
        level = ShiftingLevel("level", shift_sigma, shift_prob, **start, **along)
        pm.Deterministic("shift", pt.neq(level, pt.concatenate([level[:1], level[:-1]])).astype("int8"), dims="time")
        exact = self.arguments["likelihood"] == "exact"
        offset = self._returns.offset if exact else self._offset_record["offset"]
        family = StochasticReturns if exact else MixtureReturns
        family(self._observed, h, level, offset=offset, observed=self.data.to_numpy(), dims="time")
        return _PARAMETERS

    def _equations(self) -> str:
        return (
            "y_t = exp((h_t + level_t) / 2) e_t\nh_{t+1} = phi h_t + sigma v_t\n"
            "level_t = level_{t-1} + shift_t shift_sigma u_t\n"
            "shift_t ~ Bernoulli(shift_prob);  e_t, v_t, u_t ~ Normal(0, 1)"
        )

    def _theta(self, parameters: Arrays) -> np.ndarray:
        return as_theta({**parameters, "level_mean": 2 * np.log(self._percent), "level_sd": LEVEL_SD})

    def _explore(self, options: dict[str, Any], rng: np.random.Generator) -> dict[str, float]:
        """Start in the heavier mode, and note the other. The quadrature cannot weigh them under the paper's mixture."""
        own_start = any(options.get(name) is not None for name in ("initvals", "step"))
        brief = options.get("tune") is not None and check_count("tune", options["tune"], 0) < _TUNE_TO_EXPLORE
        if own_start or brief or self.arguments["likelihood"] == "mixture":
            return {}
        if len(modes := find_modes(self._prior, len(self.data), self._loglik, rng)) < 2:
            return {}
        options["initvals"] = modes[0].centre
        share = special.expit(modes[1].log_mass - modes[0].log_mass)
        return {"other_start_phi": float(modes[1].centre["phi"]), "other_start_share": float(share)}

    def _problems(self, datasets: Groups) -> list[str]:
        problems, posterior = super()._problems(datasets), datasets["posterior"]
        phi, share = (posterior.attrs.get(f"other_start_{name}", 0.0) for name in ("phi", "share"))
        if (
            share > _LARGEST_MISSED_SHARE
            and "phi" in posterior
            and not posterior["phi"].min() < phi < posterior["phi"].max()
        ):
            problems.append(
                f"the chains miss a mode near phi = {phi:.2f} that holds roughly {share:.0%} of the posterior"
            )
        return problems

    def _derived_paths(self, paths: Arrays) -> Arrays:
        return {"shift": (np.diff(paths["level"], prepend=paths["level"][..., :1]) != 0).astype(np.int8)}

    def _origin_draws(self, posterior: xr.Dataset, most: int, rng: np.random.Generator) -> Arrays:
        return super()._origin_draws(posterior, min(most, _FILTERED_DRAWS), rng)

    def _replicate(self, parameters: Arrays, rng: np.random.Generator) -> np.ndarray:
        return self._percent * self.simulate(parameters, len(self.data), random_seed=rng).to_numpy()

    @staticmethod
    def simulate(
        parameters: Mapping[str, Any] | pd.Series, n: int = 3000, *, latent: bool = False, random_seed: Any = None
    ) -> pd.Series | pd.DataFrame:
        """Simulate returns from the first `level` (0 if left out). With `latent`, a frame also holds the paths."""
        values = checked_scalars({"level": 0.0, **parameters}, [*_PARAMETERS, "level"])
        n, rng = check_count("n", n), np.random.default_rng(random_seed)
        h, e = simulate_path(as_theta(values), n, rng)
        level = draw_level(float(values["shift_sigma"]), float(values["shift_prob"]), float(values["level"]), n, rng)
        shift = (np.diff(level, prepend=level[0]) != 0).astype(np.int8)
        frame = pd.DataFrame({"y": np.exp((h + level) / 2) * e, "h": h, "level": level, "shift": shift})
        return frame if latent else frame["y"]

    def _estimate(self, datasets: Groups, method: str, rng: np.random.Generator, **options: Any) -> Evidence:
        if self.arguments["initial"] == "diffuse":
            raise ValueError('The evidence under a diffuse initial state is arbitrary. Fit with initial="proper".')
        if self.arguments["likelihood"] == "mixture":
            raise ValueError(
                'The mixture with its offset is not a density of the returns. Fit with likelihood="exact".'
            )
        return super()._estimate(datasets, method, rng, **options)

    def shift_probabilities(self, idata: InferenceData) -> pd.Series:
        """Return the probability that a new level starts on each date."""
        moved = self._derived_paths({"level": self._path(idata, "level")})["shift"]
        return pd.Series(moved.mean(axis=0), self.data.index, name="shift_probability")

    def breaks(
        self, idata: InferenceData, prob: float = 0.95, *, window: int = 60, min_probability: float = 0.9
    ) -> pd.DataFrame:
        """Return a row for each rise or fall of the level that has `min_probability` within some `window` dates.

        `probability` is that chance. The median date, its central `prob` interval and the median `size`, in log
        variance, are given the shift.
        """
        if not 0 < min_probability <= 1:
            raise ValueError(f"min_probability must lie between 0 and 1; got {min_probability!r}.")
        level, window = self._path(idata, "level"), check_count("window", window)
        steps = np.diff(level, prepend=level[:, :1])
        found = [
            (dates, chance, sign * np.median(sizes))
            for sign in (1, -1)
            for chance, dates, sizes in likely_shifts(sign * steps, window, min_probability)
        ]
        found.sort(key=lambda one: np.quantile(one[0], 0.5, method="inverted_cdf"))
        table = break_table(self.data.index, [one[0] for one in found], prob)
        return table.assign(probability=[one[1] for one in found], size=[one[2] for one in found])

    def variance_shares(self, idata: InferenceData, prob: float = 0.95) -> pd.DataFrame:
        """Return the shares of the log variance's variation over time that are due to "shifts" and "short_memory".

        The median and its interval divide each path's variance by that of their sum, draw by draw. `paper` is Qu and
        Perron's ratio for the posterior mean paths, whose denominator is the mean square in percent units.
        """
        level, h = (self._path(idata, name, 1000) for name in ("level", "h"))
        shares = np.column_stack([level.var(axis=1), h.var(axis=1)]) / (level + h).var(axis=1)[:, None]
        means = np.array([level.mean(axis=0), h.mean(axis=0)])
        paper = means.var(axis=1) / np.mean((means.sum(axis=0) - 2 * np.log(self._percent)) ** 2)
        return intervals(shares, ["shifts", "short_memory"], prob).assign(paper=paper)

    def variance_without_shifts(
        self, fit: Any, horizon: int = 1, *, dates: Any = None, random_seed: Any = None
    ) -> pd.DataFrame:
        """Return the paper's closed-form variance forecast, which ignores future shifts, by step and cumulated."""
        horizon, rng = check_count("horizon", horizon), np.random.default_rng(random_seed)
        dates, draws = future_dates(self.data.index, horizon, dates), self._parameter_draws(fit, _FILTERED_DRAWS)
        streams = rng.spawn(len(draws["phi"]))

        def expected(i: int) -> np.ndarray:
            h, level = self._states(one_draw(draws, i), np.array([len(self.data)]), 20_000 // len(streams), streams[i])
            decay = draws["phi"][i] ** np.arange(horizon + 1)
            spread = draws["sigma"][i] ** 2 * np.cumsum(decay[:-1] ** 2)
            return np.exp(decay[1:, None] * h + level).mean(axis=1) * np.exp(spread / 2)

        variance = np.mean(map_threads(expected, range(len(streams))), axis=0)
        return pd.DataFrame({"variance": variance, "cumulative_variance": variance.cumsum()}, dates.rename("target"))

    def plot(self, idata: InferenceData) -> "Figure":
        """Draw the returns, their volatility, the level within the log variance, and the probability of a shift."""
        figure, (*_, levels, chances) = self._panels(idata, extra=2)
        dates = plotting.time_axis(self.data.index)
        smoothed = self._log_variances(idata, PLOTTED_DRAWS).mean(axis=0)
        levels.plot(dates, smoothed, color="0.6", linewidth=0.5, label="log variance")
        plotting.band(levels, self.data.index, self._path(idata, "level", PLOTTED_DRAWS), "level", "C1")
        levels.set_ylabel("log variance")
        plotting.legend(levels)
        chances.plot(dates, self.shift_probabilities(idata).to_numpy(), color="C1", linewidth=0.8)
        chances.set(ylabel="probability of a shift", ylim=(0, None))
        return figure
