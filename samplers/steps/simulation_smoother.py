"""The PyMC step for stochastic-volatility models."""

from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.step_methods.compound import Competence
from pytensor.graph.traversal import ancestors
from pytensor.tensor.variable import TensorVariable

from samplers.compat import register_step
from samplers.filters.log_variance import Returns
from samplers.graph.function import GraphFunction, Layout
from samplers.graph.state_space import StateSpace, own_parameters, state_spaces, upstream
from samplers.kernels.sv_parameters import THETA
from samplers.steps.base import Point, Step, StepResult
from samplers.steps.level_shift_sweep import LevelShiftSweep
from samplers.steps.sv_sweep import VolatilitySweep
from samplers.steps.sweep import Draw


class _Series:
    """Translates between PyMC's points and the sweep of one series. `parameters` are the variables to move."""

    def __init__(self, model: pm.Model, space: StateSpace, parameters: list[TensorVariable], point: Point) -> None:
        self._space, self._paths = space, [model.rvs_to_values[path].name for path in space.paths]
        terms = [
            term
            for term in model.basic_RVs + model.potentials
            if term not in (space.returns, *space.paths) and upstream(model, [term]) & set(parameters)
        ]
        observed = model.rvs_to_values[space.returns]
        theta, *data = model.replace_rvs_by_values([pt.stack(space.theta), observed - space.mean, space.offset])
        prior = [model.logp(vars=terms) if terms else pt.zeros(()), theta]
        needed = set(ancestors([*prior, *data]))
        inputs = [value for value in model.value_vars if value in needed]
        self._names, self._layout = [v.name for v in inputs], Layout([np.shape(point[v.name]) for v in inputs])
        self._prior, self._data = (GraphFunction(inputs, self._layout.shapes, outputs) for outputs in (prior, data))
        places = dict(zip(inputs, self._layout.split(np.arange(self._layout.size)), strict=True))
        dynamics = upstream(model, [x for name, x in zip(THETA, space.theta, strict=True) if name != "shift_prob"])
        self._movable, self._rates = (
            np.array([i for rv in chosen for i in places[model.rvs_to_values[rv]].flat], dtype=int)
            for chosen in (parameters, [rv for rv in parameters if rv not in dynamics])
        )
        self._moved = {model.rvs_to_values[rv].name for rv in parameters}
        self.restart()

    def restart(self) -> None:
        self._sweep = (
            LevelShiftSweep(self._prior, self._movable, self._rates)
            if len(self._paths) > 1
            else VolatilitySweep(self._prior, self._movable)
        )
        self._draw, self._returns = Draw(np.empty(0), np.empty(0)), Returns(np.empty(0), 0.0)

    def step(self, point: Point, tune: bool, rng: np.random.Generator) -> tuple[Point, dict[str, float]]:
        position = np.concatenate([np.empty(0), *(np.ravel(point[name]) for name in self._names)])
        paths = np.array([point[name] for name in self._paths], dtype=float)
        if not (np.array_equal(position, self._draw.position) and np.array_equal(paths, self._draw.paths)):
            self._draw = Draw(position, paths)
        (values,), (offset,) = self._data(position[None])
        if not (offset == self._returns.offset and np.array_equal(values, self._returns.values)):
            self._returns = Returns(values, float(offset), self._space.returns.owner.op.mixture)
        self._draw, statistics = self._sweep(self._draw, self._returns, tune, rng)
        entries = zip(self._names, self._layout.split(self._draw.position.copy()), strict=True)
        changed = {name: value for name, value in entries if name in self._moved}
        return point | changed | dict(zip(self._paths, self._draw.paths.copy(), strict=True)), statistics


class SimulationSmoother(Step):
    """Draws the paths behind `zoo.StochasticReturns` in one block, together with their parameters.

    The paths come from a Gaussian state space that approximates the model, and a Metropolis step makes the posterior
    exact. Priors are read from the model. `pm.sample` gives this step the paths and every variable that reaches the
    returns through them alone; it leaves the rest, such as a mean's coefficients, to other steps.

    Statistics: `path_accept` and `parameter_accept`, the acceptance probabilities of the two kinds of move.
    """

    name = "simulation_smoother"
    stats_dtypes_shapes: ClassVar[dict[str, Any]] = {"path_accept": (float, []), "parameter_accept": (float, [])}

    def __init__(self, vars: Sequence[Any] | None = None, *, model: pm.Model | None = None, **options: Any) -> None:
        model = pm.modelcontext(model)
        allowed = [(space, own_parameters(model, space)) for space in state_spaces(model)]
        if vars is None:
            vars = [rv for space, parameters in allowed for rv in (*parameters, *space.paths)]
        super().__init__(vars, model=model, **options)
        given = {model.values_to_rvs[value] for value in self.vars}
        self._tasks = [(space, [rv for rv in own if rv in given]) for space, own in allowed if given >= {*space.paths}]
        rest = given - {rv for space, parameters in self._tasks for rv in (*parameters, *space.paths)}
        if rest or not given:
            raise ValueError(
                f"SimulationSmoother cannot sample {sorted(rv.name for rv in rest) or 'this model'}. It takes all the "
                "paths behind observed StochasticReturns, if nothing else depends on them, and their parameters."
            )
        self._series: list[_Series] = []

    def _start_chain(self) -> None:
        for series in self._series:
            series.restart()

    def step(self, point: Point) -> StepResult:
        self._series = self._series or [_Series(self.model, *task, point) for task in self._tasks]
        statistics = []
        for series in self._series:
            point, found = series.step(point, self.tune, self.rng)
            statistics.append(found)
        return point, [{name: sum(one[name] for one in statistics) / len(statistics) for name in statistics[0]}]

    @staticmethod
    def competence(var: TensorVariable, has_grad: bool) -> Competence:
        # PyMC passes the variable alone, so the returns' distribution leaves the model on its ancestors.
        model = getattr(var.tag, "state_space_model", None)
        spaces = [] if model is None else state_spaces(model)
        ours = any(var in (*space.paths, *own_parameters(model, space)) for space in spaces)
        return Competence.IDEAL if ours else Competence.INCOMPATIBLE


register_step(SimulationSmoother)
