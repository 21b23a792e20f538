"""The Gibbs sampler of a vector autoregression with breaks."""

import math
from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
import pymc as pm
from pymc.step_methods.compound import Competence, CompoundStep
from pymc.util import get_value_vars_from_user_vars
from pytensor.graph.basic import Variable
from pytensor.graph.traversal import ancestors

from samplers.compat import register_step
from samplers.graph.function import GraphFunction
from samplers.graph.var_nodes import VARObservationsRV
from samplers.graph.var_structure import ScalarGroup, VARStructure
from samplers.kernels.var.hierarchy import Scalars
from samplers.kernels.var.matrices import pack_roots, unpack_roots
from samplers.kernels.var.state import InverseWishartPrior, sample_of
from samplers.kernels.var.sweep import Hyperpriors, sweep
from samplers.steps.base import Point, Step, StepResult

_LEARNING_INTERVAL = 50
_MOST_MOVES = 60


def _scalars(group: ScalarGroup | None) -> Scalars:
    if group is None or group.tape is None:
        return Scalars(np.zeros((1, 0)), np.zeros((0, 5), np.uint32), np.zeros(0), np.zeros(0, np.uint32))
    return Scalars(np.zeros((1, group.layout.size)), group.tape.program, group.tape.constants, group.tape.outputs)


class _DateProposal:
    """Where to try a break: where there have been some while tuning, where a move came close, or anywhere."""

    def __init__(self, n: int) -> None:
        self.cumulative, self.promise = np.linspace(0, 1, n), np.full(n, -np.inf)
        self._visits, self._sweeps, self._tuning = np.zeros(n + 1), 0, False

    def learn(self, bounds: np.ndarray, tuning: bool) -> None:
        finished, self._tuning = self._tuning and not tuning, tuning
        if tuning:
            self._visits[bounds] += 1
            self._sweeps += 1
        if finished or (tuning and self._sweeps % _LEARNING_INTERVAL == 0):
            # Both are flattened: a mode that is proposed too rarely is also left too rarely.
            parts = (
                np.sqrt(self._visits[1:-1]),
                np.exp(np.minimum(self.promise[1:], 0.0) / 2),
                np.ones(self.promise.size - 1),
            )
            shares = (0.4, 0.45, 0.15) if finished else (0.25, 0.25, 0.5)
            weights = sum(share * part / max(part.sum(), 1e-300) for share, part in zip(shares, parts, strict=True))
            self.cumulative = np.append(0.0, np.cumsum(weights) / np.sum(weights))
            if self._sweeps == _LEARNING_INTERVAL:  # beside a poor start, any date looks promising
                self._visits[:], self.promise[:] = 0.0, -np.inf


def mark_conjugate(model: pm.Model, observed: Variable) -> None:
    """Tag the variables that `pm.sample` should give to `VARGibbs`, since `competence` is not shown the model."""
    for rv in VARStructure(model, observed, unroll=False).owned:
        rv.tag.var_gibbs = True


def is_conjugate(rv: Variable) -> bool:
    return getattr(rv.tag, "var_gibbs", False)


class VARGibbs(Step):
    """Samples what is conjugate in a model of `SwitchingVAR` observations on a change-point path.

    The path is drawn by forward filtering and backward sampling, and `moves` Metropolis-Hastings moves a sweep shift,
    remove or add breaks with the regimes' parameters integrated out or redrawn. While tuning, the moves learn the dates
    worth trying; by default their number grows with that of the regimes. Normal coefficients, inverse-Wishart
    covariances and Beta stay probabilities are drawn with their hyperparameters. Variables that turn out not to be
    conjugate are passed to NUTS.
    """

    name = "var_gibbs"
    stats_dtypes_shapes: ClassVar[dict[str, Any]] = {"relocations": (np.int64, [])}
    _structure: VARStructure

    @staticmethod
    def competence(var: Variable, has_grad: bool) -> Competence:
        return Competence.IDEAL if is_conjugate(var) else Competence.INCOMPATIBLE

    def __new__(cls, vars: Sequence[Any], **options: Any) -> Any:
        model = pm.modelcontext(options.get("model"))
        variables = [model.values_to_rvs[value] for value in get_value_vars_from_user_vars(vars, model)]
        observed = [rv for rv in model.observed_RVs if isinstance(rv.owner.op, VARObservationsRV)]
        structures = [found for rv in observed if (found := VARStructure(model, rv, variables)).owned]
        others = [rv for rv in variables if not any(rv in structure.owned for structure in structures)]
        if len(structures) == 1 and not others:
            step = super().__new__(cls, vars, **options)
            step._structure = structures[0]
            return step
        if discrete := [rv.name for rv in others if not rv.dtype.startswith("float")]:
            raise ValueError(f"VARGibbs draws a change-point path that only one VAR depends on, and not {discrete}.")
        steps = [cls(structure.owned, **options) for structure in structures]
        general = {name: options.get(name) for name in ("initial_point", "compile_kwargs")}
        return CompoundStep(steps + ([pm.NUTS(others, model=model, **general)] if others else []))

    def __init__(self, vars: Sequence[Any], *, moves: int | None = None, **options: Any) -> None:
        super().__init__(vars, **options)
        structure, most = self._structure, self._structure.regimes
        if moves is None:
            moves = min((2 + (structure.fewest < most)) * most * (most - 1), _MOST_MOVES)
        if moves < 0:
            raise ValueError(f"moves cannot be negative; got {moves}.")
        self.moves = int(moves)
        self._names = {rv: value.name for rv, value in self.model.rvs_to_values.items()}
        self._given = self.model.replace_rvs_by_values(list(structure.given.values()))
        self._inputs = [value for value in self.model.value_vars if value in set(ancestors(self._given))]
        self._evaluate: GraphFunction | None = None
        self._labels = np.arange(structure.regimes + 1, dtype=np.int8)
        self._path = self._names.get(structure.states)
        self._start_chain()

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_filled": False}  # pickling turns the views of the state into copies

    def _start_chain(self) -> None:
        self._sample = sample_of(*self._structure.rows())
        self._dates, self._filled = _DateProposal(self._sample.columns.shape[1]), False

    def _fill_given(self, point: Point) -> None:
        structure, inputs = self._structure, [point[value.name] for value in self._inputs]
        if self._evaluate is None and self._given:
            self._evaluate = GraphFunction(self._inputs, [np.shape(value) for value in inputs], self._given)
        flat = np.concatenate([[], *map(np.ravel, inputs)])[None]
        values = self._evaluate(flat) if self._evaluate else []
        given = {name: value[0] for name, value in zip(structure.given, values, strict=True)}
        self._regimes, self._meta = structure.arrays(given)
        spread, scale = (
            InverseWishartPrior(given.get(f"scale of {name}", np.zeros((0, 0))), float(given.get(f"dof of {name}", 0)))
            for name in ("spread", "scale")
        )
        self._priors = Hyperpriors(spread, scale, _scalars(structure.dof), _scalars(structure.shapes))
        size = len(spread.scale)
        # Views of the state, by the name under which the point holds them.
        roots = {
            structure.cov: self._regimes.roots,
            structure.scale: self._meta.scale_root[None],
            structure.spread: self._meta.spread_root[None, :size, :size],
        }
        self._roots = {self._names[rv]: view for rv, view in roots.items() if rv is not None}
        self._views = {self._names[structure.stay]: self._regimes.stay} if structure.stay is not None else {}
        if centre := structure.centre:
            self._views[self._names[centre.rv]] = self._meta.centre[: centre.size].reshape(centre.shape)
        for group, scalars in ((structure.dof, self._priors.dof), (structure.shapes, self._priors.shapes)):
            if group:
                names = [self._names[rv] for rv in group.variables]
                self._views.update(zip(names, group.layout.split(scalars.values[0]), strict=True))
        self._filled = not self._inputs

    def step(self, point: Point) -> StepResult:
        if not self._filled:
            self._fill_given(point)
        structure, regimes, draws_path = self._structure, self._regimes, self._structure.path is not None
        if self._path is None:
            regimes.bounds[1] = self._sample.columns.shape[1]
        else:
            regimes.bounds[:] = point[self._path].searchsorted(self._labels)
        for name, view in self._views.items():
            view[...] = point[name]
        for name, view in self._roots.items():
            unpack_roots(point[name].ravel(), view)
        for block in structure.shared:  # the regimes' own coefficients are drawn before they are read
            regimes.coefs.reshape(structure.regimes, -1)[:, block.index] = point[self._names[block.rv]]

        dates, moves = self._dates, self.moves * (1 + self.tune)
        dates.learn(regimes.bounds, self.tune)
        state = self._sample, regimes, self._meta, self._priors
        relocations = sweep(*state, draws_path, dates.cumulative, dates.promise, moves, self.rng)
        if not math.isfinite(regimes.coefs.sum() + regimes.roots.sum()):
            raise ValueError(
                "The VAR's sums of squares were lost to rounding, as when a series explodes. Take logs or differences."
            )

        point = dict(point)
        if self._path is not None:
            point[self._path] = self._labels[:-1].repeat(regimes.bounds[1:] - regimes.bounds[:-1])
        for name, view in self._views.items():
            point[name] = view.copy()
        for name, view in self._roots.items():
            point[name] = pack_roots(view).reshape(point[name].shape)
        for block in structure.own + structure.shared:
            point[self._names[block.rv]] = np.asarray(regimes.coefs.take(block.index))
        return point, [{"relocations": relocations}]


register_step(VARGibbs)
