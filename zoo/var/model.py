"""The hierarchical structural-break vector autoregression."""

import warnings
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import arviz as az
import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from samplers.compat import InferenceData, from_groups
from samplers.evidence.posterior import effective_size
from samplers.evidence.result import Evidence
from samplers.evidence.var_posterior import METHODS, var_evidence
from samplers.graph.batched import BatchedSpace, draw_given
from samplers.graph.space import Arrays, ParameterSpace
from samplers.kernels.var.filtering import filter_forward, log_densities
from samplers.kernels.var.matrices import roots_of
from samplers.kernels.var.state import columns_of, residual_covariance
from samplers.steps.var_gibbs import VARGibbs, is_conjugate
from samplers.weights import log_sum_exp
from zoo.core.arguments import check_choice, check_count
from zoo.core.breaks import break_table, regime_shares
from zoo.core.dates import future_dates
from zoo.core.diagnostics import chain_problems
from zoo.core.draws import stacked, thinned
from zoo.core.model import Groups, Model
from zoo.core.notices import ReliabilityWarning
from zoo.core.paths import MOST_REGIMES
from zoo.core.priors import Prior
from zoo.core.regime_counts import ending_probabilities
from zoo.var.forecast import VARForecast
from zoo.var.frames import as_frame, warn_of_scales
from zoo.var.futures import Futures, simulate_ahead
from zoo.var.hierarchy import PRESETS, Hierarchy
from zoo.var.new_regimes import add_regimes, surviving_draws
from zoo.var.parameters import checked_values, stacked_coefs, with_regime_axis
from zoo.var.plot import plot_fit
from zoo.var.responses import response_table
from zoo.var.simulation import simulate

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PRIOR_DRAWS = 200_000
_FORECAST_DRAWS = 4000
_FORECAST_BYTES = 200e6  # of the draws that new regimes are conditioned on
_LARGEST_SQUARE = 1e12  # of a value, over the variance of its shock
_FULL = 0.1  # the probability of the last regime that counts as filling it up


class BreakVAR(Model):
    """A vector autoregression with breaks, whose regimes are drawn from a meta-distribution (He, 2009, chapter 1).

        y_t = intercept[s_t] + sum over l of coefs[s_t, l] y_{t-l} + e_t,  e_t ~ N(0, cov[s_t])

    The regime s_t starts at 0, and lasts another step with probability stay[s_t] or else gives way to the next.

    frame: a column for each variable. The first `lags` rows are initial conditions.
    regimes: how many occur in the sample; 3 if `max_regimes` is not given either. 1 is the no-break VAR.
    max_regimes: without `regimes`, the model is the average over 1 to this many regimes in the sample. Either way it
        caps the regimes in and after the sample together, by default at two more than `regimes`.
    breaks: "all", or "partial" for slopes that the regimes share.
    preset: the default priors, "diffuse" or "litterman".
    priors: replacements for b_0, B_0, Omega_0, v_0, alpha_0, beta_0, phi, intercept, coefs, cov or stay.
    """

    _latent = ("regime_path",)
    _default_tune = 500
    _methods = METHODS
    _given_all_regimes = True

    def __init__(
        self,
        frame: Any,
        regimes: int | None = None,
        *,
        lags: int = 1,
        breaks: str = "all",
        max_regimes: int | None = None,
        preset: str = "diffuse",
        priors: Mapping[str, Prior] | None = None,
    ) -> None:
        if regimes is not None or max_regimes is None:
            regimes = check_count("regimes", 3 if regimes is None else regimes, 1, MOST_REGIMES - 2)
            max_regimes = (regimes + 2 if regimes > 1 else 1) if max_regimes is None else max_regimes
        self._cap = check_count("max_regimes", max_regimes, regimes or 1, MOST_REGIMES)
        if regimes == 1 and self._cap > 1:
            raise ValueError("regimes=1 is the VAR that never breaks. To allow for breaks, pass max_regimes alone.")
        self._lags, self._averaged, self._held = check_count("lags", lags), regimes is None, regimes or self._cap
        self._partial = check_choice("breaks", breaks, ("all", "partial")) == "partial"
        check_choice("preset", preset, PRESETS)
        data = as_frame(frame, self._lags, regimes or 1)
        custom = priors if isinstance(priors, Mapping) else {}
        self._hierarchy = Hierarchy(data, self._lags, self._held, self._partial, preset, custom)
        arguments = {
            "regimes": regimes,
            "lags": self._lags,
            "breaks": breaks,
            "max_regimes": self._cap,
            "preset": preset,
        }
        super().__init__(data, arguments, priors, self._hierarchy.coords())
        if any(name in self.model.named_vars and name not in custom for name in ("b_0", "B_0", "Omega_0")):
            warn_of_scales(data, self._lags)
        self._dates = data.index[self._lags :]

    def _default_priors(self) -> dict[str, Prior]:
        return self._hierarchy.default_priors()

    def _declare(self) -> list[str]:
        return self._hierarchy.declare(self._priors, all_occur=not self._averaged)

    def _equations(self) -> str:
        slopes = "coefs[l]" if self._partial else "coefs[s_t, l]"
        lines = [f"y_t = intercept[s_t] + sum over l of {slopes} y_(t-l) + e_t,  e_t ~ N(0, cov[s_t])"]
        if self._held > 1:
            ending = "the sample may end in any regime" if self._averaged else "every regime occurs in the sample"
            lines.append(f"s_t starts at 0 and stays with probability stay[s_t], or else rises by 1; {ending}")
        return "\n".join(lines)

    @property
    def priors(self) -> dict[str, str]:
        """The priors in force, as text."""
        # PyMC broadcasts a multivariate normal's mean against its covariance.
        return {name: text.replace("f(B_0, b_0), B_0", "b_0, B_0") for name, text in super().priors.items()}

    @cached_property
    def _prior(self) -> ParameterSpace:
        outputs = {name: self.model[name] for name in self.parameters}
        return BatchedSpace(self.model, (*self._latent, self._observed), outputs)

    def _sampler(self, chains: int, rng: np.random.Generator, given: dict[str, Any]) -> dict[str, Any]:
        """Start each chain from its own random break dates."""
        n, starts = len(self._dates), []
        for _ in range(chains):
            count = rng.integers(min(self._held, n)) if self._averaged else self._held - 1
            path = np.sort(rng.choice(np.arange(1, n), count, replace=False)).searchsorted(np.arange(n), "right")
            starts.append({"regime_path": path.astype("int8")} if self._held > 1 else {})
            if self.model["cov"] in self.model.free_RVs:
                cov = residual_covariance(self.data.to_numpy(), self._lags)
                starts[-1]["cov"] = np.tile(cov, (self._held, 1, 1))
        owned = [rv for rv in self.model.free_RVs if is_conjugate(rv)]
        return {"initvals": starts} | ({"step": VARGibbs(owned, model=self.model)} if owned else {})

    def _finish(self, datasets: Groups) -> None:
        if "stay" in (posterior := datasets["posterior"]):
            # The probability for a regime that has not ended can round to 1, where its prior density is infinite.
            datasets["posterior"] = posterior.assign(stay=posterior["stay"].clip(max=np.nextafter(1, 0)))

    def _paths(self, posterior: xr.Dataset) -> np.ndarray:
        if self._held == 1:
            return np.zeros((posterior.sizes["chain"] * posterior.sizes["draw"], len(self._dates)), dtype="int8")
        return stacked(posterior, "regime_path")

    def _problems(self, datasets: Groups) -> list[str]:
        posterior, names = datasets["posterior"], [*self.parameters, "b_0", "Omega_0", "v_0", "alpha_0", "beta_0"]
        if "regime_path" not in posterior:
            return chain_problems(datasets, names)
        path = posterior["regime_path"]
        checks = {f"the date of break {k}": (path <= k).sum("time") for k in range(self._held - 1)}
        checks["the number of regimes"] = last = path.isel(time=-1, drop=True)
        # A date that is all but certain, or all but absent, has nothing to converge.
        checks = {name: draws for name, draws in checks.items() if (draws != draws.median()).mean() > 0.05}
        problems = chain_problems(datasets | {"posterior": posterior.assign(checks)}, [*names, *checks])
        if self._averaged and (share := float((last == self._held - 1).mean())) > _FULL:
            problems.append(f"all {self._held} regimes are in use with probability {share:.2f}, so raise max_regimes")
        return problems + self._rounding_problems(posterior)

    def _rounding_problems(self, posterior: xr.Dataset) -> list[str]:
        """The kernels work on sums of squares, which hold no digit of shocks far smaller than the values."""
        if "cov" not in posterior:
            return []
        paths = self._paths(posterior)
        kept, squares = thinned(len(paths), 20), self.data.to_numpy()[self._lags :] ** 2
        variances = stacked(posterior, "cov")[kept].diagonal(0, 2, 3)
        ratios = np.median(
            [(squares / own[path]).max(axis=0) for own, path in zip(variances, paths[kept], strict=True)], 0
        )
        return [
            f"the values of {name!r} dwarf a regime's shocks, so rounding decides the fit: take logs or differences"
            for name in self.data.columns[ratios > _LARGEST_SQUARE]
        ]

    def summary(self, idata: InferenceData, **options: Any) -> pd.DataFrame:
        """Return `az.summary` of the parameters. In the average, a regime not reached holds a draw from its prior."""
        # ArviZ 1 keeps the name "variable" for a level of its own.
        renamed = self._groups(idata)["posterior"][self.parameters].rename(variable="equation")
        return az.summary(from_groups({"posterior": renamed}), **options)

    def _loglik(self, parameters: Arrays, rng: np.random.Generator | None = None) -> np.ndarray:
        coefs, roots = stacked_coefs(parameters["intercept"], parameters["coefs"]), roots_of(parameters["cov"])
        densities = np.fmax(log_densities(self._columns, coefs, roots), -1e100)
        joint = filter_forward(densities, special.logit(parameters.get("stay", np.zeros(0))), 0)
        return np.diff(log_sum_exp(joint), prepend=0.0)

    @cached_property
    def _columns(self) -> np.ndarray:
        return columns_of(self.data.to_numpy(), self._lags)

    def loglik(self, parameters: Mapping[str, Any]) -> pd.Series:
        """Return log p(y_t | y before t) with the path summed out, and not conditioned on reaching the last regime."""
        values = checked_values(parameters, self._held, self._lags, self.data.shape[1], self._partial)
        return pd.Series(self._loglik(values), self._dates, name="loglik")

    @staticmethod
    def simulate(
        parameters: Mapping[str, Any],
        n: int = 500,
        *,
        breaks: Sequence[int] | None = None,
        latent: bool = False,
        random_seed: Any = None,
    ) -> pd.DataFrame:
        """Simulate `n` rows in which every regime occurs, after a burn-in in the first.

        `breaks` fixes the positions where new regimes start, in place of `stay`. `latent` adds the `regime_path`.
        """
        frame, path = simulate(parameters, check_count("n", n), breaks, np.random.default_rng(random_seed))
        return frame.assign(regime_path=path) if latent else frame

    def _prior_counts(self, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Return the prior probability that the sample ends in each regime, and its Monte Carlo error."""
        if self._held == 1:
            return np.ones(1), np.zeros(1)
        stay = draw_given(self.model, [self.model["stay"]], {}, _PRIOR_DRAWS, rng)[0]
        return ending_probabilities(stay, len(self._dates))

    def _log_prior_mass(self, rng: np.random.Generator) -> tuple[float, float]:
        """Return the log prior probability of the event that the evidence is conditioned on, and its error."""
        if self._averaged:
            return 0.0, 0.0
        chance, error = (values[-1] for values in self._prior_counts(rng))
        return float(np.log(chance)), float(error / chance)

    def _estimate(self, datasets: Groups, method: str, rng: np.random.Generator, **options: Any) -> Evidence:
        return var_evidence(self.model, self.model["y"], datasets["posterior"], method, rng, **options)

    def number_of_regimes(self, idata: InferenceData | None = None, *, random_seed: Any = None) -> pd.DataFrame:
        """Return the prior probability of each number of regimes in the sample and, given a fit, the posterior one."""
        if not self._averaged:
            raise ValueError(f"This model has exactly {self._held}. Build it with max_regimes and without regimes.")
        columns = dict(zip(("prior", "prior_se"), self._prior_counts(np.random.default_rng(random_seed)), strict=True))
        if idata is not None:
            posterior = self._groups(idata)["posterior"]
            last = self._paths(posterior)[:, -1].reshape(posterior.sizes["chain"], -1)
            hits = (last == np.arange(self._held)[:, None, None]).astype(float)
            columns["posterior"] = hits.mean(axis=(1, 2))
            # A number that was never drawn is known no better than one that was drawn once.
            columns["posterior_se"] = np.array([np.sqrt(max(h.var(), 1 / h.size) / effective_size(h)) for h in hits])
        return pd.DataFrame(columns, pd.RangeIndex(1, self._held + 1, name="regimes"))

    def _given_count(self, posterior: xr.Dataset, regimes: int | None) -> tuple[int, np.ndarray]:
        """Return a number of regimes, by default the likeliest, and which draws have it."""
        if not self._averaged and regimes is None:
            return self._held, np.ones(posterior.sizes["chain"] * posterior.sizes["draw"], dtype=bool)
        counts = self._paths(posterior)[:, -1] + 1
        count = int(np.bincount(counts).argmax()) if regimes is None else check_count("regimes", regimes)
        if (found := int(np.sum(counts == count))) == 0:
            raise ValueError(f"No draw has {count} regimes. Fit BreakVAR(frame, regimes={count}).")
        if found < min(100, counts.size / self._held):
            warnings.warn(f"Only {found} draws have {count} regimes.", ReliabilityWarning, stacklevel=3)
        return count, counts == count

    def breaks(self, idata: InferenceData, prob: float = 0.95, *, regimes: int | None = None) -> pd.DataFrame:
        """Return the median first date of each new regime, with a central interval.

        For the model average they are given the number of `regimes`, by default the likeliest.
        """
        posterior = self._groups(idata)["posterior"]
        count, kept = self._given_count(posterior, regimes)
        paths = self._paths(posterior)[kept]
        return break_table(self._dates, [(paths <= k).sum(axis=1) for k in range(count - 1)], prob)

    def regime_probabilities(self, idata: InferenceData) -> pd.DataFrame:
        """Return the posterior probability of each regime on each date."""
        return regime_shares(self._paths(self._groups(idata)["posterior"]), self._held, self._dates)

    def impulse_responses(
        self,
        idata: InferenceData,
        horizon: int = 20,
        *,
        orthogonal: bool = True,
        prob: float = 0.9,
        regimes: int | None = None,
    ) -> pd.DataFrame:
        """Return the median response, with a central interval, by (regime, shock, variable, step) if the regime lasts.

        An orthogonal shock is one standard deviation, identified recursively in the order of the columns; any other
        is one unit of a variable's own innovation. `regimes` is as in `breaks`.
        """
        horizon = check_count("horizon", horizon, 0)
        posterior = self._groups(idata)["posterior"]
        count, kept = self._given_count(posterior, regimes)
        intercept, coefs, cov = (stacked(posterior, name)[kept] for name in ("intercept", "coefs", "cov"))
        impacts = roots_of(cov[:, :count]) if orthogonal else np.zeros_like(cov[:, :count]) + np.eye(cov.shape[-1])
        return response_table(with_regime_axis(intercept, coefs)[:, :count], impacts, horizon, self.data.columns, prob)

    def _origin_draws(self, posterior: xr.Dataset, most: int, rng: np.random.Generator) -> Arrays:
        """Return equally likely draws of all `max_regimes` regimes, each with the regime in which the sample ends."""
        extra, paths = self._cap - self._held, self._paths(posterior)
        most = min(most, max(int(_FORECAST_BYTES / self._trace_bytes(None)), 200)) if extra else most
        kept = thinned(len(paths), most)
        draws = {name: stacked(posterior, name)[kept] for name in self.parameters}
        if extra:
            values = {rv.name: stacked(posterior, rv.name)[kept] for rv in self.model.free_RVs}
            draws = add_regimes(self.model, draws, values, extra, rng)
            lasted = (paths[kept] == self._held - 1).sum(axis=1) - 1
            chosen = surviving_draws(lasted, draws["stay"][:, self._held - 1], rng)
            draws, kept = {name: value[chosen] for name, value in draws.items()}, kept[chosen]
        ending = {"regime": paths[kept, -1].astype(int), "fitted": np.full(len(kept), len(self.data))}
        return draws | ending

    def _simulate_ahead(
        self, draws: Arrays, origins: np.ndarray, horizon: int, paths: int, rng: np.random.Generator
    ) -> Futures:
        """Simulate futures from each origin, a number of rows. `draws` may come from a fit to the earlier rows."""
        return simulate_ahead(self.data.to_numpy(), self._lags, draws, np.asarray(origins), horizon, paths, rng)

    def forecast(
        self, idata: InferenceData, horizon: int = 1, *, dates: Any = None, paths: int = 20_000, random_seed: Any = None
    ) -> VARForecast:
        """Forecast `horizon` steps, integrating over the parameters and the breaks in and after the sample.

        New regimes come from the meta-distribution, up to `max_regimes` in all. `dates` labels the steps; by default
        the index is continued. About `paths` futures are simulated.
        """
        horizon, paths = check_count("horizon", horizon), check_count("paths", paths, 20)
        dates, rng = future_dates(self.data.index, horizon, dates), np.random.default_rng(random_seed)
        draws = self._origin_draws(self._groups(idata)["posterior"], min(paths, _FORECAST_DRAWS), rng)
        futures = self._simulate_ahead(draws, np.array([len(self.data)]), horizon, paths, rng)
        return VARForecast(futures, self.data, dates, self._cap)

    def plot(self, idata: InferenceData) -> "Figure":
        """Draw each variable within its one-step band, and the probabilities of the regimes."""
        posterior = self._groups(idata)["posterior"]
        return plot_fit(self.data, self._columns, posterior, self._paths(posterior))
