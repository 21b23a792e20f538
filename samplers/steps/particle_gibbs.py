"""The step that draws a whole path of regimes."""

from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
from pymc.step_methods.compound import Competence

from samplers.compat import register_step
from samplers.filters.switching import member
from samplers.graph.function import GraphFunction
from samplers.graph.space import parents
from samplers.graph.switching import SwitchingParts, drives_returns
from samplers.steps.base import Point, Step, StepResult


class ParticleGibbs(Step):
    """Draws the path behind `SwitchingGARCH` returns, given everything else, and keeps the posterior exactly.

    It runs conditional SMC with about `particles` in each regime, then samples backward, correcting each step by the
    likelihood of the whole future. `pm.sample` assigns it to such a path by itself.

    Statistics: `switches` along the path, and `dates_changed` by the step.
    """

    name = "particle_gibbs"
    default_blocked = False
    stats_dtypes_shapes: ClassVar[dict[str, Any]] = {"switches": (np.int64, []), "dates_changed": (np.int64, [])}

    def __init__(self, vars: Sequence[Any], *, particles: int = 12, **options: Any) -> None:
        super().__init__(vars, **options)
        if len(self.vars) != 1:
            raise ValueError("ParticleGibbs takes one regime path.")
        if particles < 2:
            raise ValueError(f"particles must be at least 2, not {particles}.")
        self.particles = particles
        self._parts = SwitchingParts(self.model, self.model.values_to_rvs[self.vars[0]])
        # A transform's bounds may bring in variables that the tensors do not name.
        upstream = list(self._parts.inputs.values())
        needed: set[Any] = set()
        while found := parents(self.model, upstream) - needed:
            needed |= found
            upstream = [tensor for rv in found for tensor in rv.owner.inputs]
        self._given = [self.model.rvs_to_values[rv] for rv in self.model.free_RVs if rv in needed]
        self._system: GraphFunction | None = None

    def step(self, point: Point) -> StepResult:
        values = [np.asarray(point[variable.name]) for variable in self._given]
        if self._system is None:
            outputs = self.model.replace_rvs_by_values(list(self._parts.inputs.values()))
            self._system = GraphFunction(self._given, [value.shape for value in values], outputs)
        row = np.concatenate([np.empty(0), *(value.ravel() for value in values)])
        system = member(dict(zip(self._parts.inputs, self._system(row[None]), strict=True)), 0)
        before = point[self.vars[0].name]
        path, _ = self._parts.filter(point).particle_gibbs(system, before, self.particles, self.rng)
        statistics = {"switches": np.count_nonzero(np.diff(path)), "dates_changed": np.count_nonzero(path != before)}
        return point | {self.vars[0].name: path}, [statistics]

    @staticmethod
    def competence(var: Any, has_grad: bool) -> Competence:
        return Competence.IDEAL if drives_returns(var) else Competence.INCOMPATIBLE


register_step(ParticleGibbs)
