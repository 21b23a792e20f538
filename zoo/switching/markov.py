"""Markov-switching GARCH."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr
from pytensor.tensor.variable import TensorVariable

from samplers.compat import InferenceData
from samplers.evidence.posterior import IntegratedLikelihood
from samplers.evidence.result import Evidence
from samplers.filters.switching import System
from samplers.graph.space import ParameterSpace
from samplers.kernels.switching import OMEGA
from samplers.proposals.relabelling import Labellings, relabelled
from zoo.core.arguments import check_count
from zoo.core.draws import stacked
from zoo.core.model import Groups
from zoo.core.paths import MarkovPath
from zoo.core.priors import Prior
from zoo.switching import dynamics
from zoo.switching.base import PATH
from zoo.switching.free_regimes import DURATION, FreeRegimesModel
from zoo.switching.switches import switch_table


class MSGARCH(FreeRegimesModel):
    """GARCH whose parameters follow a Markov chain of recurring regimes (Bauwens, Dufays and Rombouts 2011).

        y_t = mu + e_t,   Var(e_t | past) = h_t = omega[s] + alpha[s] e_{t-1}^2 + beta[s] h_{t-1},   s = regime_path[t]

    Regime j follows regime i with probability `transition[i, j]`, and the first is uniform. Where the priors treat
    the regimes alike, `fit` numbers them in each draw from the calmest to the most volatile.

    innovations: "normal", or "t" with `nu` degrees of freedom.
    mean: "zero", "constant" or "regime".
    gjr: add `gamma[s]` to alpha after a negative error.
    duration: the length of a spell at the prior mean of `transition`, in observations. Lower it for weekly or monthly
        data.
    units: "percent", "decimal", or "auto" to recognise them.
    priors: replacements by name; `repr` shows those in force.
    """

    _chain = "transition"

    def __init__(
        self,
        y: Any,
        regimes: int = 2,
        *,
        innovations: str = "normal",
        mean: str = "zero",
        gjr: bool = False,
        duration: float = DURATION,
        units: str = "auto",
        priors: Mapping[str, Prior] | None = None,
    ) -> None:
        super().__init__(y, regimes, innovations, mean, gjr, duration, units, priors)

    def _chain_prior(self, stays: float) -> Prior:
        regimes = max(self._regimes, 2)
        return pm.Dirichlet.dist(np.where(np.eye(regimes), (regimes - 1) * stays, 1.0))

    def _declare_path(self) -> TensorVariable:
        return MarkovPath(PATH, self._priors.declare("transition", ("regime", "next_regime")), dims="time")

    def _equations(self) -> str:
        return super()._equations() + "regime j follows i with probability transition[i, j]" * (self._regimes > 1)

    @cached_property
    def _labellings(self) -> Labellings:
        return Labellings(ParameterSpace(self.model, self._parts.summed, self._parts.inputs), self._parts.final)

    def _finish(self, datasets: Groups) -> None:
        posterior = datasets["posterior"]
        if not self._continuous or not self._labellings.exchangeable:
            return
        if PATH in posterior:
            squares, paths = self._filter.y**2, stacked(posterior, PATH)
            counts = np.array([np.bincount(path, minlength=self._regimes) for path in paths])
            sums = np.array([np.bincount(path, squares, self._regimes) for path in paths])
            levels = np.where(counts > 0, sums / np.maximum(counts, 1), np.inf)
        elif all(name in posterior for name in ("omega", "alpha", "beta")):
            omega, alpha, beta = (stacked(posterior, name) for name in ("omega", "alpha", "beta"))
            levels = (omega + alpha * self.data.var()) / np.maximum(1 - beta, 1e-9)
        else:
            return
        datasets["posterior"] = sort_regimes(posterior, levels)

    @property
    def _folded(self) -> bool:
        """Whether the labellings are too many to sum over, so that the evidence takes the one in which omega rises."""
        return self._labellings.exchangeable and self._labellings.matrices is None

    def _likelihood(self, datasets: Groups, rng: np.random.Generator) -> IntegratedLikelihood:
        plain = super()._likelihood(datasets, rng)
        if not self._folded:
            return plain

        def fold(systems: System) -> np.ndarray:
            rising = (np.diff(systems["table"][..., OMEGA]) > 0).all(axis=1)
            return np.where(rising, math.lgamma(self._regimes + 1), -np.inf)

        return replace(
            plain,
            estimate=lambda systems, stream: plain.estimate(systems, stream) + fold(systems),
            guide=lambda systems, stream: self._filter.guide(systems) + fold(systems),
        )

    def _estimate(self, datasets: Groups, method: str, rng: np.random.Generator, **options: Any) -> Evidence:
        if self._folded:
            static = datasets["posterior"].drop_vars(PATH, errors="ignore")
            datasets = datasets | {"posterior": sort_regimes(static, stacked(static, "omega"))}
        return super()._estimate(datasets, method, rng, **options)

    def breaks(self, idata: InferenceData, prob: float = 0.95) -> pd.DataFrame:
        """Return a row for each clear change in the most probable regime.

        `probability` is the share of the draws that make that switch between its neighbours. The median and the central
        `prob` interval of its date come from those draws.
        """
        return switch_table(self._paths(idata), self._regimes, self.data.index, prob)

    @staticmethod
    def simulate(
        parameters: Mapping[str, Any],
        n: int = 3000,
        *,
        regime_path: Any = None,
        initial_variance: float | None = None,
        latent: bool = False,
        random_seed: Any = None,
    ) -> pd.Series | pd.DataFrame:
        """Simulate returns. The parameters' names choose the model: `nu` for Student t, `gamma`, `mu`.

        `regime_path` fixes the regimes, in place of `transition`. The first variance is by default the first regime's
        long-run one. With `latent`, a frame also holds the regimes and variances.
        """
        innovations, n = "t" if "nu" in parameters else "normal", check_count("n", n)
        path = None if regime_path is None else np.asarray(regime_path)
        values = dynamics.simulation_parameters(parameters, "transition" if path is None else "", innovations)
        options = {"initial_variance": initial_variance, "latent": latent, "random_seed": random_seed}
        return dynamics.simulate(values, innovations, n, path=path, all_regimes=False, **options)


def sort_regimes(posterior: xr.Dataset, levels: np.ndarray) -> xr.Dataset:
    """Renumber the regimes of each draw by rising `levels`, an array (draw, regime), in every variable at once."""
    orders, renumbered = np.argsort(levels, axis=1, kind="stable"), {}
    for name, variable in posterior.transpose("chain", "draw", ...).items():
        values = stacked(posterior, str(name))
        if name == PATH:
            values = np.array(
                [ranks[path] for ranks, path in zip(np.argsort(orders).astype(np.int8), values, strict=True)]
            )
        else:
            values = relabelled(values, orders)
        renumbered[name] = variable.copy(data=values.reshape(variable.shape))
    return posterior.assign(renumbered)
