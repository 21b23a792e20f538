"""What the GARCH models with a path of regimes have in common."""

from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.replace import clone_replace

from samplers.compat import InferenceData, from_groups
from samplers.evidence.posterior import IntegratedLikelihood
from samplers.evidence.switching import switching_likelihood
from samplers.filters.switching import SwitchingFilter, System, member
from samplers.graph.function import GraphFunction
from samplers.graph.space import Arrays, variable_shapes
from samplers.graph.switching import SwitchingParts
from samplers.kernels.chain import log_reach
from samplers.steps.auxiliary_particle_filter import AuxiliaryParticleFilter
from samplers.weights import log_sum_exp
from zoo.core import plotting
from zoo.core.arguments import checked_parameters
from zoo.core.breaks import regime_shares
from zoo.core.draws import stacked, thinned
from zoo.core.futures import Paths
from zoo.core.model import Groups
from zoo.core.plotting import PLOTTED_DRAWS
from zoo.core.volatility import VolatilityModel
from zoo.switching.dynamics import checked_system, futures_after, path_variances, return_variance

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PATH = "regime_path"
_FINE_CHILDREN = 3_000_000  # a filter pass of about 50 ms
_COARSE_PARTICLES = 12


class SwitchingModel(VolatilityModel):
    """A model whose returns are `SwitchingGARCH`. Subclasses set `_regimes` and declare the variables."""

    _latent = (PATH,)
    _default_tune = 50  # the proposal is learnt before the chains start
    _regimes: int

    def _first_variance(self, fitted: int) -> float:
        """Return h_1 for a fit to this many observations."""
        return float(np.var(self.data.to_numpy()[:fitted]))

    def _single_regime_path(self) -> pt.TensorVariable:
        return pm.Deterministic(PATH, pt.as_tensor(np.zeros(len(self.data), np.int8)), dims="time")

    @cached_property
    def _parts(self) -> SwitchingParts:
        return SwitchingParts(self.model)

    @cached_property
    def _filter(self) -> SwitchingFilter:
        return self._parts.filter()

    @cached_property
    def _shapes(self) -> dict[str, tuple[int, ...]]:
        variables = [self.model[name] for name in self.parameters]
        return dict(zip(self.parameters, variable_shapes(self.model, variables), strict=True))

    @cached_property
    def _system_function(self) -> GraphFunction:
        stand_ins = {self.model[name]: self.model[name].type() for name in self.parameters}
        outputs = clone_replace(list(self._parts.inputs.values()), stand_ins)
        return GraphFunction(list(stand_ins.values()), list(self._shapes.values()), outputs)

    def _systems(self, draws: Arrays) -> System:
        """Return what the PyMC model makes of these draws of the parameters."""
        rows = np.hstack([np.reshape(draws[name], (len(draws[name]), -1)) for name in self.parameters])
        return dict(zip(self._parts.inputs, self._system_function(rows), strict=True))

    def _system(self, parameters: Arrays) -> System:
        return member(self._systems({name: np.asarray(value)[None] for name, value in parameters.items()}), 0)

    @property
    def _continuous(self) -> bool:
        """False under a discrete hyperparameter, where PyMC assigns the steps."""
        return all(rv.name == PATH or rv.dtype.startswith("float") for rv in self.model.free_RVs)

    def _sampler(self, chains: int, rng: np.random.Generator, given: dict[str, Any]) -> dict[str, Any]:
        return {"step": AuxiliaryParticleFilter(model=self.model, rng=rng)} if self._continuous else {}

    def _likelihood(self, datasets: Groups, rng: np.random.Generator) -> IntegratedLikelihood:
        return switching_likelihood(self.model, from_groups(datasets), random_seed=rng)

    def _problems(self, datasets: Groups) -> list[str]:
        problems, posterior = super()._problems(datasets), datasets["posterior"]
        zeros = int((self.data == 0).sum())
        if zeros and "omega" in posterior and (posterior["omega"] < 1e-9 * self.data.var()).mean("draw").max() > 0.5:
            problems.append(f"a regime's variance has collapsed onto some of the {zeros} returns that are zero")
        return problems

    def _predictive(self, system: System, particles: int, rng: np.random.Generator) -> np.ndarray:
        log_mass = self._filter.run(system, particles, rng, unbiased=False).log_mass
        ending = log_reach(np.array(system["transition"]), self._filter.final, len(self.data))
        with np.errstate(divide="ignore"):
            before = np.logaddexp.reduce(np.log(system["initial"]) + ending[0])
        if before == -np.inf:
            raise ValueError("With these probabilities the last regime is never reached.")
        return np.diff(log_sum_exp((log_mass + ending).T), prepend=before)

    def _loglik(self, parameters: Arrays, rng: np.random.Generator) -> np.ndarray:
        return self._predictive(self._system(parameters), _COARSE_PARTICLES, rng)

    def loglik(self, parameters: Mapping[str, Any]) -> pd.Series:
        """Return log p(y_t | y before t, parameters) with the path summed out, by a deterministic filter.

        It is exact on a dozen observations. On longer series it merges paths whose variances nearly agree.
        """
        unused = ("transition", "stay") if self._regimes == 1 else ()
        given = checked_parameters({name: v for name, v in parameters.items() if name not in unused}, self._shapes)
        system = checked_system(self._system(given), self._filter.kind)
        particles = min(
            max(64, _FINE_CHILDREN // (len(self.data) * self._regimes**2)), self._regimes ** min(len(self.data), 20)
        )
        return pd.Series(self._predictive(system, particles, np.random.default_rng(0)), self.data.index, name="loglik")

    def _ahead(
        self, parameters: Arrays, origins: np.ndarray, horizon: int, paths: int, rng: np.random.Generator
    ) -> Paths:
        system, whole = self._system(parameters), self._filter
        system["first_variance"] = np.array(self._first_variance(origins[0]))
        past = SwitchingFilter(whole.y[: origins[-1]].copy(), whole.kind, whole.final)
        run = past.run(system, _COARSE_PARTICLES, rng, unbiased=False, history=True)
        rows = np.repeat(origins - 1, paths)
        # Each origin is taken as the end of the sample, by which a change-point model has had all its breaks.
        allowed = np.where(whole.final > 0, run.log_mass[rows], -np.inf)
        allowed = np.where(np.isfinite(allowed).any(axis=1, keepdims=True), allowed, run.log_mass[rows])
        regimes = np.argmax(allowed + rng.gumbel(size=allowed.shape), axis=1)
        held = np.arange(run.weight.shape[2]) < run.sizes[rows, regimes][:, None]
        edges = np.where(held, run.weight[rows, regimes], 0).cumsum(axis=1)
        chosen = (edges < rng.random((len(rows), 1)) * edges[:, -1:]).sum(axis=1)
        today = regimes, run.variance[rows, regimes, chosen], whole.y[rows]
        return futures_after(system, whole.kind, *today, (len(origins), paths, horizon), rng)

    def _paths(self, idata: InferenceData) -> np.ndarray:
        return stacked(self._groups(idata)["posterior"], PATH)

    def regime_probabilities(self, idata: InferenceData) -> pd.DataFrame:
        """Return the probability of each regime on each date, given all the data."""
        return regime_shares(self._paths(idata), self._regimes, self.data.index)

    def plot(self, idata: InferenceData) -> "Figure":
        """Draw the returns, the volatility with its 90% band, and the probabilities of the regimes."""
        paths = self._paths(idata)
        kept = thinned(len(paths), PLOTTED_DRAWS)
        systems = member(self._systems(self._draws(self._groups(idata)["posterior"])), kept)
        variances = [
            return_variance(
                systems["table"][i, path], self._filter.kind, path_variances(member(systems, i), path, self._filter.y)
            )
            for i, path in enumerate(paths[kept])
        ]
        figure, axes = plotting.new_figure(2 + (self._regimes > 1))
        plotting.returns_and_volatility(axes, self.data, np.sqrt(variances), self.arguments["units"])
        if self._regimes > 1:
            plotting.regime_panel(axes[2], regime_shares(paths, self._regimes, self.data.index))
        return figure
