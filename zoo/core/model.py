"""The interface that every model has."""

import json
import math
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import arviz as az
import numpy as np
import pandas as pd
import psutil
import pymc as pm
import xarray as xr

from samplers.compat import InferenceData, drop_repeated_data, from_groups, groups
from samplers.evidence.bridge import bridge_sampling
from samplers.evidence.chib import chib
from samplers.evidence.posterior import LARGEST_ERROR, IntegratedLikelihood
from samplers.evidence.result import Evidence, data_id
from samplers.graph.space import Arrays, ParameterSpace, parents, variable_shapes
from samplers.threads import available_cores, map_rows, thread_limit
from zoo.core import signature
from zoo.core.arguments import check_choice, check_count
from zoo.core.diagnostics import chain_problems
from zoo.core.draws import one_draw, stacked, thinned
from zoo.core.logit_normal import transform_logit_normals
from zoo.core.notices import ReliabilityWarning
from zoo.core.prior_text import describe
from zoo.core.priors import Prior, Priors

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Groups = dict[str, xr.Dataset]
_PRIOR_DRAWS = 100_000
_ESTIMATORS = {"bridge": bridge_sampling, "chib": chib}


class Model(ABC):
    """A series, the `pm.Model` assumed for it, and what can be done with its posterior.

    data: the observations, on the caller's index.
    model: the `pm.Model`.
    arguments: the constructor's arguments other than the data and the priors, as JSON values.
    parameters: the names that `loglik` takes and `summary` shows.
    """

    _observed = "y"
    _latent: tuple[str, ...] = ()
    _default_tune = 1000
    _methods: tuple[str, ...] = tuple(_ESTIMATORS)
    _given_all_regimes = False  # whether `_log_prior_mass` is that of every regime occurring

    def __init__(
        self,
        data: pd.Series | pd.DataFrame,
        arguments: Mapping[str, Any],
        priors: Mapping[str, Prior] | None,
        coords: Mapping[str, Any] | None = None,
    ) -> None:
        self.data, self.arguments = data, dict(arguments)
        self._priors = Priors(self._default_priors(), priors)
        self._coords = {"time": data.index} | dict(coords or {})
        with pm.Model(coords=self._coords, model=None) as self.model:
            self.parameters = list(self._declare())
            transform_logit_normals(self.model)

    @abstractmethod
    def _default_priors(self) -> dict[str, Prior]:
        """Return the priors that can be replaced, by name."""

    @abstractmethod
    def _declare(self) -> Sequence[str]:
        """Declare the variables, each prior by `self._priors.declare`, and return the parameters' names."""

    @abstractmethod
    def _equations(self) -> str:
        """Return the model's equations as plain text."""

    @abstractmethod
    def _loglik(self, parameters: Arrays, rng: np.random.Generator) -> np.ndarray:
        """Return log p(y_t | y before t) for one draw of the parameters. Called from several threads."""

    @abstractmethod
    def plot(self, idata: InferenceData) -> "Figure":
        """Draw the data and the fit on their dates."""

    def _sampler(self, chains: int, rng: np.random.Generator, given: dict[str, Any]) -> dict[str, Any]:
        """Return the arguments of `pm.sample` that make up the default sampler, such as `step` and `initvals`.

        `given` holds the user's, which prevail. Those that the step is built with are taken out of it.
        """
        return {}

    def _finish(self, datasets: Groups) -> None:  # noqa: B027
        """Amend the groups that `pm.sample` returned."""

    def _likelihood(self, datasets: Groups, rng: np.random.Generator) -> IntegratedLikelihood | None:
        """Return the likelihood with the latent variables integrated out, or None to use the model's `logp`."""
        return None

    def _problems(self, datasets: Groups) -> list[str]:
        """Return the reasons to distrust a fit."""
        return chain_problems(datasets, self.parameters)

    def _log_prior_mass(self, rng: np.random.Generator) -> tuple[float, float]:
        """Return the log of the prior mass that `evidence` divides by, and its error."""
        return 0.0, 0.0

    def _log_valid_share(self, valid: Callable[[Arrays], np.ndarray], rng: np.random.Generator) -> tuple[float, float]:
        """Return the log of the prior's mass on `valid` parameters, and its error."""
        independent = not any(parents(self.model, rv.owner.inputs) for rv in self._prior.variables)
        count = _PRIOR_DRAWS if independent else _PRIOR_DRAWS // 50  # dependent priors are drawn one at a time
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # a draw can round to its bound
            share = valid(self._prior.outputs(self._prior.draw_prior(count, rng))).mean()
        if share * count < 10:
            raise ValueError("The priors put almost no mass on valid parameters, so the evidence cannot be normalised.")
        return float(np.log(share)), float(np.sqrt((1 - share) / share / count))

    def _trace_bytes(self, names: Sequence[str] | None) -> int:
        """Return the bytes that one stored draw takes."""
        traced = [v for v in self.model.unobserved_RVs if names is None or v.name in names]
        shapes = variable_shapes(self.model, traced)
        return sum(math.prod(shape) * np.dtype(v.dtype).itemsize for v, shape in zip(traced, shapes, strict=True))

    @cached_property
    def _prior(self) -> ParameterSpace:
        """The static variables under their prior, with the parameters as outputs."""
        outputs = {name: self.model[name] for name in self.parameters}
        return ParameterSpace(self.model, (*self._latent, self._observed), outputs)

    @property
    def priors(self) -> dict[str, str]:
        """The priors in force, as text."""
        variables = [rv for rv in self.model.free_RVs if rv.name not in self._latent]
        variables += [self.model[name] for name in self.parameters if self.model[name] not in variables]
        return {variable.name: describe(self.model, variable) for variable in variables}

    def __repr__(self) -> str:
        arguments = ", ".join(f"{name}={value!r}" for name, value in self.arguments.items())
        priors = [f"{name} {'=' if text.startswith('f(') else '~'} {text}" for name, text in self.priors.items()]
        lines = [f"{type(self).__name__}({len(self.data)} observations, {arguments})", *self._equations().splitlines()]
        return "\n  ".join(lines) + "\n  ".join(["\nPriors", *priors])

    def fit(
        self,
        draws: int = 1000,
        *,
        tune: int | None = None,
        chains: int = 4,
        cores: int | None = None,
        random_seed: Any = None,
        log_likelihood: bool = False,
        log_prior: bool = False,
        **sample_arguments: Any,
    ) -> InferenceData:
        """Sample the posterior. Further arguments go to `pm.sample`.

        `log_likelihood` adds the one-step-ahead predictive densities and `log_prior` the prior densities. A
        `ReliabilityWarning` says when the chains cannot be trusted.
        """
        drop_repeated_data(self.model)
        draws, chains = check_count("draws", draws), check_count("chains", chains)
        tune = self._default_tune if tune is None else check_count("tune", tune, 0)
        cores = available_cores() if cores is None else check_count("cores", cores)
        # PyMC's own versions of these two groups would condition on the latent path.
        conversion = dict(sample_arguments.pop("idata_kwargs", None) or {})
        log_likelihood |= bool(conversion.pop("log_likelihood", False))
        log_prior |= bool(conversion.pop("log_prior", False))
        if not sample_arguments.pop("return_inferencedata", True):
            raise ValueError("fit always returns InferenceData. For a raw trace, call pm.sample(model=m.model).")
        self._check_memory(chains, draws, tune, log_likelihood, sample_arguments.get("var_names"))
        check = sample_arguments.pop("compute_convergence_checks", True)
        preparing, sampling, predicting = np.random.default_rng(random_seed).spawn(3)
        with thread_limit(cores):
            own_step = sample_arguments.get("step") is not None
            defaults = {} if own_step else self._sampler(chains, preparing, sample_arguments)
            if "step" in defaults:  # ArviZ would copy every timestamp for each variable; `_on_dates` puts them back
                conversion["coords"] = {"time": np.arange(len(self._coords["time"]))} | conversion.get("coords", {})
            idata = pm.sample(
                draws,
                tune=tune,
                chains=chains,
                cores=min(cores, chains),
                random_seed=sampling,
                model=self.model,
                idata_kwargs=conversion,
                compute_convergence_checks=False,  # they would run on every entry of the latent path
                **defaults | {name: value for name, value in sample_arguments.items() if value is not None},
            )
            datasets = {name: self._on_dates(dataset) for name, dataset in groups(idata).items()}
            self._finish(datasets)
            datasets["posterior"].attrs[signature.ATTRIBUTE] = json.dumps(signature.sign(self, datasets["posterior"]))
            if log_likelihood:
                datasets["log_likelihood"] = self._log_likelihood_group(datasets["posterior"], predicting)
            if log_prior:
                datasets["log_prior"] = self._log_prior_group(datasets["posterior"])
        if check and (problems := self._problems(datasets)):
            warnings.warn(f"This fit is unreliable: {'; '.join(problems)}.", ReliabilityWarning, stacklevel=2)
        return from_groups(datasets)

    def _check_memory(self, chains: int, draws: int, tune: int, log_likelihood: bool, names: Any) -> None:
        # The trace is copied once as it becomes InferenceData.
        needed = chains * (2 * draws + tune) * self._trace_bytes(names)
        needed += log_likelihood * 2 * chains * draws * len(self.data) * 8
        if needed > (free := psutil.virtual_memory().available):
            raise MemoryError(
                f"{chains} chains of {draws} draws on {len(self.data)} observations need about {needed / 1e9:.1f} GB "
                f"of memory, and {free / 1e9:.1f} GB is free. Take fewer draws, or store only var_names=m.parameters."
            )

    def _on_dates(self, dataset: xr.Dataset) -> xr.Dataset:
        """Restore the caller's index, whose time zone or period PyMC drops."""
        index = self._coords["time"]
        if dataset.sizes.get("time") != len(index):
            return dataset
        return dataset.assign_coords(time=index.rename("time"))

    def _groups(self, idata: InferenceData) -> Groups:
        """Return the groups of a fit, after checking that it is a fit of this model to this data."""
        drop_repeated_data(self.model)
        datasets = groups(idata)
        if "posterior" not in datasets:
            raise ValueError("The InferenceData has no posterior group.")
        observed = datasets.get("observed_data", xr.Dataset()).get(self._observed)
        if observed is not None and data_id(observed) != self._data_id:
            raise ValueError("This fit was made on other data than the model holds.")
        if signed := datasets["posterior"].attrs.get(signature.ATTRIBUTE):
            signature.verify(self, json.loads(signed))
        return datasets

    @cached_property
    def _data_id(self) -> str:
        """Identifies the observations that the likelihood covers."""
        return data_id(self.model.rvs_to_values[self.model[self._observed]].data)

    def _draws(self, posterior: xr.Dataset, most: int | None = None) -> Arrays:
        """Return the parameters' draws, chain after chain, thinned evenly to at most `most`."""
        kept = thinned(posterior.sizes["chain"] * posterior.sizes["draw"], most)
        return {name: stacked(posterior, name)[kept] for name in self.parameters}

    def _log_likelihood_group(self, posterior: xr.Dataset, rng: np.random.Generator) -> xr.Dataset:
        draws = self._draws(posterior)

        def densities(rows: slice, stream: np.random.Generator) -> np.ndarray:
            return np.array([self._loglik(one_draw(draws, i), stream) for i in range(rows.start, rows.stop)])

        shape = posterior.sizes["chain"], posterior.sizes["draw"]
        values = map_rows(densities, math.prod(shape), rng).reshape(*shape, -1)
        coords = {"chain": posterior["chain"], "draw": posterior["draw"], "time": self._coords["time"].rename("time")}
        return xr.Dataset({self._observed: (("chain", "draw", "time"), values)}, coords)

    def _log_prior_group(self, posterior: xr.Dataset) -> xr.Dataset:
        points = self._prior.from_posterior(posterior)
        terms = self._prior.log_terms(points.reshape(-1, points.shape[-1]))
        variables = {name: (("chain", "draw"), value.reshape(points.shape[:2])) for name, value in terms.items()}
        return xr.Dataset(variables, {"chain": posterior["chain"], "draw": posterior["draw"]})

    def _estimate(self, datasets: Groups, method: str, rng: np.random.Generator, **options: Any) -> Evidence:
        """Estimate the log of the integral of the model's density."""
        likelihood = self._likelihood(datasets, rng)
        return _ESTIMATORS[method](self.model, from_groups(datasets), likelihood=likelihood, random_seed=rng, **options)

    def evidence(
        self, idata: InferenceData, method: str = "bridge", *, random_seed: Any = None, **options: Any
    ) -> Evidence:
        """Estimate the log marginal likelihood by "bridge" sampling or "chib"'s method, latent paths integrated out.

        It covers every labelling of recurring regimes, and is conditioned on every regime of a change-point model
        occurring. A prior that reaches outside the model's domain is renormalised to it.

        The option `proposals` is the number of points at which the likelihood is evaluated. `SV` and `LevelShiftSV`
        also take `particles`, as in `loglik`. `BreakVAR` has the method "gelfand_dey", with the option `coverage`.
        """
        check_choice("method", method, self._methods)
        datasets, rng = self._groups(idata), np.random.default_rng(random_seed)
        found = self._estimate(datasets, method, rng, **options)
        log_mass, error = self._log_prior_mass(rng)
        problems = [*found.problems, *self._problems(datasets)]
        if not error < LARGEST_ERROR / 2:
            problems.append("the prior probability that the evidence is conditioned on is too small to measure")
        log_ml, se = found.log_ml - log_mass, math.hypot(found.se, error)
        return Evidence(
            log_ml, se, method, log_mass if self._given_all_regimes else 0.0, tuple(problems), self._data_id
        )

    def summary(self, idata: InferenceData, **options: Any) -> pd.DataFrame:
        """Return `az.summary` of the parameters, without the latent paths."""
        self._groups(idata)
        return az.summary(idata, var_names=self.parameters, **options)
