"""What the models with a latent log variance share: filtering, evidence, forecasts and the stored paths."""

import warnings
from abc import abstractmethod
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from samplers.compat import InferenceData, from_groups, groups
from samplers.evidence.bridge import bridge_estimate
from samplers.evidence.chib import chib_estimate
from samplers.evidence.posterior import IntegratedLikelihood, LogLikelihood, Posterior
from samplers.evidence.result import Evidence
from samplers.filters.log_variance import Filtered, Returns, filter_log_variance
from samplers.graph.space import Arrays
from samplers.kernels.sv_parameters import PHI, PSI, SHIFT_PROB, SIGMA, START_SD, THETA, TILT
from samplers.steps.simulation_smoother import SimulationSmoother
from zoo.core.arguments import check_count
from zoo.core.draws import stacked
from zoo.core.futures import Paths
from zoo.core.model import Groups
from zoo.core.notices import ReliabilityWarning
from zoo.stochastic.base import LogVarianceModel, checked_scalars
from zoo.stochastic.distributions import ZERO_SQUARE, news, shock_variance

PATHS_GROUP = "paths"
# A forecast forgets what lies this many dates, plus this many mean spells between shifts, before its origin.
_LEAST_MEMORY, _SPELLS = 500, 4
_LEAST_ACCEPTANCE = 0.05
_COLLAPSED_SIGMA = 2.0
_ESTIMATORS = {"bridge": bridge_estimate, "chib": chib_estimate}


def as_theta(values: Mapping[str, Any]) -> np.ndarray:
    """Return the kernels' vector of parameters: h starts from its stationary law, and what is missing is zero."""
    theta = np.array([values.get(name, 0.0) for name in THETA], dtype=float)
    theta[START_SD] = np.sqrt(shock_variance(*theta[[SIGMA, PSI, TILT]]) / (1 - theta[PHI] ** 2))
    return theta


def _checked_particles(particles: int | None) -> int | None:
    return None if particles is None else check_count("particles", particles, 2)


class LatentVolatility(LogVarianceModel):
    """The first of `_latent` is h."""

    _default_tune = 300
    _evidence_points = 1000

    @abstractmethod
    def _theta(self, parameters: Arrays) -> np.ndarray:
        """Return the kernels' vector for one draw."""

    @cached_property
    def _returns(self) -> Returns:
        return Returns(self.data.to_numpy(copy=True), ZERO_SQUARE * self._percent**2)

    @property
    def _offset_record(self) -> dict[str, Any]:
        zeros = int((self.data == 0).sum())
        return {"offset": self._returns.offset if zeros else 0.0, "offset_dates": zeros}

    def _sampler(self, chains: int, rng: np.random.Generator, given: dict[str, Any]) -> dict[str, Any]:
        continuous = all(rv.dtype.startswith("float") for rv in self.model.free_RVs)
        return {"step": SimulationSmoother(model=self.model)} if continuous else {}

    def _explore(self, options: dict[str, Any], rng: np.random.Generator) -> dict[str, float]:
        """Amend the options of `fit` before it samples, and return attributes for the posterior."""
        return {}

    def _problems(self, datasets: Groups) -> list[str]:
        problems, posterior = super()._problems(datasets), datasets["posterior"]
        accepted = datasets.get("sample_stats", xr.Dataset()).get("path_accept")
        if accepted is not None and (least := float(accepted.mean("draw").min())) < _LEAST_ACCEPTANCE:
            problems.append(f"a chain accepts only {least:.0%} of its proposed paths")
        zeros = int((self.data == 0).sum())
        if zeros and "sigma" in posterior and posterior["sigma"].median() > _COLLAPSED_SIGMA:
            problems.append(
                f"the variance collapses on the {zeros} returns that are zero, so the offset decides the fit"
            )
        return problems

    def _derived_paths(self, paths: Arrays) -> Arrays:
        """Return the deterministic variables that have a time axis."""
        return {}

    def fit(self, draws: int = 1000, *, thin_paths: int = 1, **options: Any) -> InferenceData:
        """Sample the posterior; the arguments are those of every model's `fit`.

        With `thin_paths` above 1, only every such draw of the latent paths is ever held, in a group named "paths".
        The posterior's attributes `offset` and `offset_dates` record what was added to how many squared returns.
        """
        check, options["compute_convergence_checks"] = options.get("compute_convergence_checks", True), False
        whole = check_count("thin_paths", thin_paths) == 1
        options["random_seed"] = rng = np.random.default_rng(options.get("random_seed"))
        findings = self._explore(options, rng.spawn(1)[0])
        idata = super().fit(draws, **options) if whole else self._fit_thinned(draws, thin_paths, options)
        idata["posterior"].attrs.update(self._offset_record | findings)
        if check and (problems := self._problems(groups(idata))):  # from here, so that it points at the caller
            warnings.warn(f"This fit is unreliable: {'; '.join(problems)}.", ReliabilityWarning, stacklevel=2)
        return idata

    def _fit_thinned(self, draws: int, thin_paths: int, options: dict[str, Any]) -> InferenceData:
        kept: dict[int, list[Any]] = defaultdict(list)
        seen: dict[int, int] = defaultdict(int)
        callback = options.pop("callback", None)

        def keep(trace: Any, draw: Any) -> None:
            if not draw.tuning:
                if seen[draw.chain] % thin_paths == 0:
                    kept[draw.chain].append([np.array(draw.point[name]) for name in self._latent])
                seen[draw.chain] += 1
            if callback is not None:
                callback(trace=trace, draw=draw)

        names = options.pop("var_names", None) or [variable.name for variable in self.model.unobserved_RVs]
        static = [name for name in names if "time" not in self.model.named_vars_to_dims.get(name, ())]
        datasets = groups(super().fit(draws, var_names=static, callback=keep, **options))
        # After Ctrl-C the chains differ in length, and PyMC keeps the longest.
        chains = sorted(sorted(kept, key=lambda chain: -seen[chain])[: datasets["posterior"].sizes["chain"]])
        count = min((len(kept[chain]) for chain in chains), default=0)
        if count:
            paths = {
                name: np.array([[draw[i] for draw in kept[chain][:count]] for chain in chains])
                for i, name in enumerate(self._latent)
            }
            variables = {
                name: (("chain", "draw", "time"), x) for name, x in (paths | self._derived_paths(paths)).items()
            }
            coords = {"chain": chains, "draw": thin_paths * np.arange(count), "time": self.data.index.rename("time")}
            datasets[PATHS_GROUP] = xr.Dataset(variables, coords)
        return from_groups(datasets)

    def _path(self, idata: InferenceData, name: str, most: int | None = None) -> np.ndarray:
        datasets = self._groups(idata)
        paths = stacked(datasets.get(PATHS_GROUP, datasets["posterior"]), name)
        return paths[:: -(-len(paths) // (most or len(paths)))]

    def _log_variances(self, idata: InferenceData, most: int | None = None) -> np.ndarray:
        first, *others = (self._path(idata, name, most) for name in self._latent)
        return sum(others, start=first)

    def _filter(self, parameters: Arrays, rng: np.random.Generator, particles: int | None = None) -> Filtered:
        return filter_log_variance(self._theta(parameters), self._returns, rng, particles=particles)

    def _filtered_variance(self, parameters: Arrays, rng: np.random.Generator) -> np.ndarray:
        return self._filter(parameters, rng).variance

    def _loglik(self, parameters: Arrays, rng: np.random.Generator) -> np.ndarray:
        return self._filter(parameters, rng).loglik

    def loglik(
        self, parameters: Mapping[str, Any] | pd.Series, *, particles: int | None = None, random_seed: Any = None
    ) -> pd.Series:
        """Return log p(y_t | y before t, parameters), with the latent paths integrated out by quadrature.

        A particle filter is used if `particles` is given, or if the lattice would be too large (a tiny sigma, or phi
        next to 1). Then the result is random, and `attrs["particles"]` says so.
        """
        values, rng = checked_scalars(parameters, self.parameters), np.random.default_rng(random_seed)
        filtered = self._filter(values, rng, _checked_particles(particles))
        result = pd.Series(filtered.loglik, self.data.index, name="loglik")
        result.attrs["particles"] = filtered.particles
        return result

    def _guide(self) -> LogLikelihood | None:
        """Return a cheap approximation to the log-likelihood, if there is one."""
        return None

    def _likelihood(
        self, datasets: Groups, rng: np.random.Generator, particles: int | None = None
    ) -> IntegratedLikelihood:
        return IntegratedLikelihood(
            (*self._latent, self._observed),
            {name: self.model[name] for name in self.parameters},
            self._row_by_row(lambda draw, stream: self._filter(draw, stream, particles).loglik.sum()),
            noisy=particles is not None,
            guide=self._guide(),
        )

    def _estimate(  # type: ignore[override]
        self,
        datasets: Groups,
        method: str,
        rng: np.random.Generator,
        *,
        proposals: int | None = None,
        particles: int | None = None,
    ) -> Evidence:
        proposals = self._evidence_points if proposals is None else check_count("proposals", proposals, 50)
        likelihood = self._likelihood(datasets, rng, _checked_particles(particles))
        posterior = Posterior(self.model, from_groups(datasets), likelihood)
        if likelihood.guide is None:  # each draw then costs a filter, and neighbours add little
            draws = posterior.draws.reshape(posterior.chains, -1, posterior.draws.shape[1])
            every = max(min(2 * len(posterior.draws) // proposals, draws.shape[1] // 8), 1)
            posterior.draws = draws[:, ::every].reshape(-1, draws.shape[2])
        return _ESTIMATORS[method](posterior, proposals, rng)

    def _states(self, parameters: Arrays, origins: np.ndarray, paths: int, rng: np.random.Generator) -> np.ndarray:
        """Return draws (2, origin, path) of h and the level on the last date before each origin."""
        theta = self._theta(parameters)
        shift_prob = theta[SHIFT_PROB]
        first = max(origins[0] - int(_LEAST_MEMORY + _SPELLS / shift_prob), 0) if shift_prob > 1e-9 else 0
        past = replace(self._returns, values=self._returns.values[first : origins[-1]])
        return filter_log_variance(theta, past, rng, origins=origins - first, paths=paths).states.swapaxes(0, 1)

    def _ahead(
        self, parameters: Arrays, origins: np.ndarray, horizon: int, paths: int, rng: np.random.Generator
    ) -> Paths:
        mu, phi, sigma, psi, tilt, _, shift_sigma, shift_prob = self._theta(parameters)[:8]
        h, level = self._states(parameters, origins, paths, rng)
        e = self._returns.values[origins - 1, None] * np.exp(-(h + level) / 2)
        returns, scale = np.empty((2, len(origins), paths, horizon))
        for step in range(horizon):
            h = mu + phi * (h - mu) + news(e, psi, tilt) + sigma * rng.standard_normal(h.shape)
            if shift_prob and self.arguments["future_shifts"]:
                level = level + shift_sigma * rng.standard_normal(h.shape) * (rng.random(h.shape) < shift_prob)
            e, scale[..., step] = rng.standard_normal(h.shape), np.exp((h + level) / 2)
            returns[..., step] = scale[..., step] * e
        return Paths(returns, np.zeros(scale.shape), scale, np.full(scale.shape, np.inf))
