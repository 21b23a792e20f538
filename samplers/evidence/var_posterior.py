"""The posterior of a VAR with breaks, reduced for the estimators of the evidence.

A density fitted to draws is useless in the hundreds of dimensions of this model. So whatever is conjugate is
integrated out (the stay probabilities, the meta-distribution's mean and covariance) or proposed from a close
approximation to its conditional (the regimes' coefficients and covariances). Only the few remaining, *static*
variables and the break dates need a fitted proposal.

A point is a row of the static variables, the path's bounds, and the log of the joint density over that of the
conditional proposals, which stands in for the posterior density.
"""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr
from pytensor.graph.basic import Variable
from scipy import special
from threadpoolctl import threadpool_limits

from samplers.evidence.bridge import bridge_estimate
from samplers.evidence.chib import chib_estimate
from samplers.evidence.gelfand_dey import Density, TruncatedNormal, gelfand_dey_estimate
from samplers.evidence.posterior import Posterior, check_draws, check_proper
from samplers.evidence.result import Evidence
from samplers.evidence.var_paths import PathMixture
from samplers.evidence.var_spread import IntegratedSpread, log_det
from samplers.graph.batched import BatchedSpace, evaluate_given
from samplers.graph.space import Arrays
from samplers.graph.var_structure import VARStructure
from samplers.kernels.var.dates import count_regimes, log_path_prior
from samplers.kernels.var.matrices import precision_of, roots_of
from samplers.kernels.var.regression import cov_weight, draw_coefs, moments_between, set_top
from samplers.kernels.var.state import Meta, sample_of
from samplers.proposals.mixture import fit_mixture

METHODS = ("bridge", "chib", "gelfand_dey")
_PATH_COMPONENTS = 500


class VARPosterior(Posterior):
    """As in `Posterior`, the first half of each chain fits the proposal and the second half estimates."""

    def __init__(self, model: pm.Model, observed: Variable, posterior: xr.Dataset, rng: np.random.Generator) -> None:
        self._structure = structure = VARStructure(model, observed, hyperpriors=False)
        self._sample, self._likelihood, self._data_id = sample_of(*structure.rows()), None, None
        self._left_out = [rv.name for rv in (*structure.owned, observed)]
        if missing := [rv.name for rv in model.free_RVs if rv.name not in posterior and rv is not structure.spread]:
            raise ValueError(f"The evidence needs draws of {missing}. Were they left out by var_names?")
        self.chains, length = posterior.sizes["chain"], posterior.sizes["draw"]
        # Ordered by draw, so that any stretch of the fitting half comes from every chain.
        values = {
            rv.name: np.concatenate(posterior[rv.name].transpose("draw", "chain", ...).to_numpy())
            for rv in model.free_RVs
            if rv is not structure.spread
        }
        total, half = self.chains * length, self.chains * (length // 2)
        self._read_static(values, total)
        check_draws(self._statics, self.chains, length, max(100, 6 * (self._statics.shape[1] + 3)))
        self._read_regimes(values, total)
        self._fit_stand_in(values, half, rng)
        self.fitting = self._statics[:half]
        kept = np.linspace(0, half - 1, min(half, _PATH_COMPONENTS if structure.regimes > 1 else 1)).astype(int)
        regimes = (array[kept] for array in (self._coefs, self._roots, self._stay, self._bounds))
        self.paths = PathMixture(self._sample.columns, structure.fewest, *regimes)
        rows = np.arange(half, total).reshape(-1, self.chains).T.ravel()
        self.draws = self.complete(self._statics[rows], self._bounds[rows], rng, rows)

    def _read_static(self, values: Arrays, total: int) -> None:
        model = self._structure.model
        self._statics, self._static_space = np.zeros((total, 0)), None
        if any(rv.name not in self._left_out for rv in model.free_RVs):
            self._static_space = BatchedSpace(model, self._left_out, self._structure.given)
            check_proper(self._static_space)
            self._statics = self._static_space.from_values(values)

    def _read_regimes(self, values: Arrays, total: int) -> None:
        structure, n = self._structure, self._sample.columns.shape[1]
        tensors = evaluate_given(structure.model, list(structure.tensors.values()), values)
        found = dict(zip(structure.tensors, tensors, strict=True))
        self._coefs, self._roots = np.array(found["coefs"], order="C"), roots_of(found["cov"])
        self._stay = np.clip(special.logit(found.get("stay", np.zeros((total, 0)))), -40.0, 40.0)
        self._bounds = np.tile([0, n], (total, 1))
        if structure.regimes > 1:
            labels = np.arange(structure.regimes + 1)
            self._bounds = np.array([path.searchsorted(labels) for path in values[structure.states.name]])

    def _given(self, statics: np.ndarray) -> tuple[np.ndarray, Arrays]:
        """Return the log prior of the static variables, and the tensors that the kernels take as given."""
        if self._static_space is not None:
            return self._static_space.evaluate(statics[:, : self._static_space.size])
        tensors = self._structure.given
        constants = evaluate_given(self._structure.model, list(tensors.values()), {"": statics})
        return np.zeros(len(statics)), dict(zip(tensors, constants, strict=True))

    def _spread(self, given: Arrays) -> IntegratedSpread:
        own, centre = self._structure.own[0], self._structure.centre
        mean, cov = (centre.mean(given), centre.cov(given)) if centre else (own.mean(given), np.zeros((1, 1)))
        return IntegratedSpread(float(given["dof of spread"]), given["scale of spread"], mean, cov)

    def _pooled(self, coefs: np.ndarray, bounds: np.ndarray) -> np.ndarray:
        """Return the coefficients whose covariance is integrated out, for the regimes that occur."""
        return coefs.take(self._structure.own[0].index)[: count_regimes(bounds)]

    def _fit_stand_in(self, values: Arrays, half: int, rng: np.random.Generator) -> None:
        """Fix the values that the conditional proposals use in place of what is integrated out."""
        structure = self._structure
        top = structure.shared + ([structure.centre] if structure.centre else [])
        self._top = np.concatenate([[]] + [values[block.rv.name][:half].mean(axis=0).ravel() for block in top])
        if structure.spread is None:
            return
        givens, mixing, precision = self._given(self._statics)[1], [], 0.0
        for row, (coefs, bounds) in enumerate(zip(self._coefs, self._bounds, strict=True)):
            spread = self._spread({name: value[row] for name, value in givens.items()})
            pooled = self._pooled(coefs, bounds)
            centre = values[structure.centre.rv.name][row] if structure.centre else spread.mean
            mixing.append(spread.draw_log_mixing(pooled, centre, rng))
            precision += spread.local_precision(pooled, centre) / half if row < half else 0.0
        self._statics, self._stand_in = np.column_stack([self._statics, mixing]), np.linalg.inv(precision)

    def complete(
        self, statics: np.ndarray, bounds: np.ndarray, rng: np.random.Generator, rows: np.ndarray | None = None
    ) -> np.ndarray:
        """Return points, taking the regimes' parameters from the draws numbered `rows`, or else proposing them."""
        weights, givens = self._given(statics)
        for i in np.flatnonzero(np.isfinite(weights)):
            given = {name: value[i] for name, value in givens.items()}
            try:
                weights[i] += self._log_weight(given, statics[i], bounds[i], None if rows is None else rows[i], rng)
            except np.linalg.LinAlgError:  # so far in a proposal's tail that a matrix is singular
                weights[i] = -np.inf
        return np.column_stack([statics, bounds, np.where(np.isnan(weights), -np.inf, weights)])

    def _log_weight(
        self, given: Arrays, static: np.ndarray, bounds: np.ndarray, row: int | None, rng: np.random.Generator
    ) -> float:
        structure, sample, count = self._structure, self._sample, count_regimes(bounds)
        tightness = np.ones(count)
        if structure.spread is not None:
            spread = self._spread(given)
            given = given | {f"spread of {structure.own[0].rv.name}": self._stand_in}
            if len(structure.own) == 1:
                tightness = spread.tightness(
                    np.minimum(np.diff(bounds[: count + 1]) * structure.width / len(spread.mean), 1)
                )
        regimes, meta = structure.arrays(given)
        regimes.bounds[:] = bounds
        precision, total = precision_of(meta.spread_root), log_path_prior(bounds, regimes.stay, meta)
        if meta.covers_cov:
            set_top(regimes.coefs, meta, self._top)
            if row is not None:
                regimes.roots[:] = self._roots[row]
            for k in range(count):
                moments, base = moments_between(sample, bounds[k], bounds[k + 1]), regimes.coefs[k]
                root = regimes.roots[k]
                total += cov_weight(moments, base, meta, precision, sample.variances, root, row is None, rng)
        total += draw_coefs(sample, regimes, count, meta, precision, tightness, rng) + _log_volume(meta, count)
        if structure.spread is not None:
            pooled, size = self._pooled(regimes.coefs if row is None else self._coefs[row], bounds), len(spread.mean)
            total += spread.log_density(pooled, static[-1])
            total -= spread.log_stand_in(pooled, self._stand_in, precision[:size, :size], tightness)
        return total

    def log_guide(self, points: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return points[:, -1]

    def fit_proposal(self, rng: np.random.Generator) -> Any:
        return _Proposal(self, fit_mixture(self.fitting, rng) if self.fitting.size else None, self.paths, rng)

    def estimate(self, method: str, proposals: int, coverage: float, rng: np.random.Generator) -> Evidence:
        if method == "gelfand_dey":
            normal = TruncatedNormal.fit(self.fitting, coverage) if self.fitting.size else None
            return gelfand_dey_estimate(self, _Proposal(self, normal, self.paths, rng), proposals, rng)
        return (bridge_estimate if method == "bridge" else chib_estimate)(self, proposals, rng)


def _log_volume(meta: Meta, count: int) -> float:
    """Return what `draw_coefs` leaves out."""
    return log_det(meta.top_precision) / 2 - count * np.log(meta.spread_root.diagonal()).sum()


@dataclass(frozen=True)
class _Proposal:
    """The static variables and the path, independently. It offers what the estimators ask of a `Mixture`."""

    posterior: VARPosterior
    static: Density | None
    paths: PathMixture
    rng: np.random.Generator
    weights: np.ndarray = field(default_factory=lambda: np.ones(1))

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        statics = self.static.draw(count, rng) if self.static else np.zeros((count, 0))
        return self.posterior.complete(statics, self.paths.draw(count, rng), rng)

    def log_density(self, points: np.ndarray) -> np.ndarray:
        size = self.posterior.fitting.shape[1]
        return self.paths.log_density(points[:, size:-1]) + (
            self.static.log_density(points[:, :size]) if self.static else 0
        )

    def component(self, index: int) -> "_Proposal":
        return replace(self, paths=self.paths.heaviest_mode())

    @property
    def means(self) -> np.ndarray:
        """A typical point, for Chib's ordinate: the median of some draws by their ratio of posterior to proposal."""
        points = self.draw(51, self.rng)
        return points[np.argsort(points[:, -1] - self.log_density(points))[[25]]]


def var_evidence(
    model: pm.Model,
    observed: Variable,
    posterior: xr.Dataset,
    method: str,
    rng: np.random.Generator,
    *,
    proposals: int = 4000,
    coverage: float = 0.95,
) -> Evidence:
    """Estimate the log of the integral of a switching VAR's `logp`. `coverage` is for Gelfand and Dey's method."""
    with threadpool_limits(1):  # the matrices are small, and sums then round alike on any number of cores
        return VARPosterior(model, observed, posterior, rng).estimate(method, proposals, coverage, rng)
