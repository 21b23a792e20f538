"""Some of a model's continuous variables as one unconstrained vector."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from pytensor.compile.mode import Mode
from pytensor.graph.basic import Variable
from pytensor.graph.replace import clone_replace
from pytensor.graph.traversal import ancestors

from samplers.compat import drop_repeated_data
from samplers.graph.function import GraphFunction, Layout

Arrays = dict[str, np.ndarray]
INTERPRETED = Mode(linker="py", optimizer=None)
# PyMC takes a good part of a second to build a log density, and one fit asks for the same one several times.
_LOG_DENSITIES: WeakKeyDictionary[pm.Model, dict[Any, list[Variable]]] = WeakKeyDictionary()


def parents(model: pm.Model, tensors: Iterable[Variable]) -> set[Variable]:
    """Return the model's random variables that `tensors` are, or are computed from directly."""
    return set(ancestors(tensors, blockers=model.basic_RVs)) & set(model.basic_RVs)


def variable_shapes(model: pm.Model, variables: Sequence[Variable]) -> list[tuple[int, ...]]:
    """Return the shapes of random variables."""
    shapes = []
    for variable in variables:
        dims = model.named_vars_to_dims.get(variable.name)
        if None not in variable.type.shape:
            shapes.append(variable.type.shape)
        elif dims and all(model.coords.get(dim) is not None for dim in dims):
            shapes.append(tuple(len(model.coords[dim]) for dim in dims))
        else:
            shapes.append(tuple(int(length) for length in variable.shape.eval(mode=INTERPRETED)))
    return shapes


class ParameterSpace:
    """The free variables of `model`, less those named in `without`, on PyMC's unconstrained scale.

    The density is the model's `logp` with its Jacobians, less the terms of the variables and potentials in `without`.
    Leave out the latent paths and the data to get the prior. `outputs` are tensors to compute at each point.
    """

    _evaluator: type[GraphFunction] = GraphFunction

    def __init__(
        self, model: pm.Model, without: Iterable[str] = (), outputs: Mapping[str, Variable] | None = None
    ) -> None:
        drop_repeated_data(model)
        self.model, left_out = model, set(without)
        self.variables = [rv for rv in model.free_RVs if rv.name not in left_out]
        self.names = [rv.name for rv in self.variables]
        self.value_vars = [model.rvs_to_values[rv] for rv in self.variables]
        self._outputs = {name: pt.as_tensor(tensor) for name, tensor in (outputs or {}).items()}
        self._terms = [term for term in model.basic_RVs + model.potentials if term.name not in left_out]
        self._check_variables()
        self._shapes = variable_shapes(model, self.variables)
        placeholders = [rv.type() for rv in self.variables]
        self._forward = self._evaluator(placeholders, self._shapes, self._transformed(placeholders))
        with np.errstate(all="ignore"):
            probe = self._forward(np.full((1, Layout(self._shapes).size), 0.5))
        self.layout = Layout([value.shape[1:] for value in probe])
        self.size = self.layout.size

    def _check_variables(self) -> None:
        if discrete := [rv.name for rv in self.variables if not rv.dtype.startswith("float")]:
            raise ValueError(f"Only continuous variables can be used here, and these are discrete: {discrete}.")
        tensors = [parent for term in self._terms for parent in term.owner.inputs] + list(self._outputs.values())
        missing = parents(self.model, tensors) & set(self.model.free_RVs) - set(self.variables)
        if missing:
            raise ValueError(
                f"{sorted(rv.name for rv in missing)} cannot be integrated out: other parts of the model depend on it."
            )

    def _transformed(self, placeholders: list[Variable]) -> list[Variable]:
        transforms = [self.model.rvs_to_transforms[rv] for rv in self.variables]
        values = [
            rv if transform is None else transform.forward(rv, *rv.owner.inputs)
            for rv, transform in zip(self.variables, transforms, strict=True)
        ]
        replacements = dict(zip(self.variables, placeholders, strict=True))
        return clone_replace(values, replacements)

    def _function(self, tensors: list[Variable]) -> GraphFunction:
        return self._evaluator(self.value_vars, self.layout.shapes, tensors)

    def _log_densities(self, jacobian: bool) -> list[Variable]:
        known, key = _LOG_DENSITIES.setdefault(self.model, {}), (jacobian, *self._terms, *self.value_vars)
        if key not in known:
            known[key] = [term.sum() for term in self.model.logp(vars=self._terms, jacobian=jacobian, sum=False)]
        return known[key]

    @cached_property
    def _density(self) -> GraphFunction:
        outputs = self.model.replace_rvs_by_values(list(self._outputs.values()))
        return self._function([pt.add(0.0, *self._log_densities(True)), *outputs])

    @cached_property
    def _outputs_alone(self) -> GraphFunction:
        return self._function(self.model.replace_rvs_by_values(list(self._outputs.values())))

    @cached_property
    def _backward(self) -> GraphFunction:
        return self._function(self.model.replace_rvs_by_values(self.variables))

    @cached_property
    def _constrained_terms(self) -> GraphFunction:
        return self._function(self._log_densities(False))

    def evaluate(self, points: np.ndarray) -> tuple[np.ndarray, Arrays]:
        """Return the log density (-inf where it is not finite) and the outputs at each row of `points`."""
        density, *outputs = self._density(points)
        return np.where(np.isfinite(density), density, -np.inf), dict(zip(self._outputs, outputs, strict=True))

    def outputs(self, points: np.ndarray) -> Arrays:
        """Return the outputs alone, which spares building the density's graph."""
        return dict(zip(self._outputs, self._outputs_alone(points), strict=True))

    def log_terms(self, points: np.ndarray) -> Arrays:
        """Return each variable's log density on its own scale, without the Jacobian."""
        return dict(zip((term.name for term in self._terms), self._constrained_terms(points), strict=True))

    def to_values(self, points: np.ndarray) -> Arrays:
        """Return each variable on its own scale, a row for each point."""
        return dict(zip(self.names, self._backward(points), strict=True))

    def from_values(self, values: Mapping[str, Any]) -> np.ndarray:
        """Invert `to_values`."""
        rows = len(values[self.names[0]])
        flat = np.hstack([np.reshape(values[name], (rows, -1)) for name in self.names])
        return np.hstack([value.reshape(rows, -1) for value in self._forward(flat)])

    def from_posterior(self, posterior: xr.Dataset) -> np.ndarray:
        """Return the draws as an array (chain, draw, coordinate)."""
        values = {}
        for name, shape in zip(self.names, self._shapes, strict=True):
            if name not in posterior:
                raise ValueError(f"The posterior lacks the variable {name!r}. Does it belong to this model?")
            draws = posterior[name].transpose("chain", "draw", ...).to_numpy()
            if draws.shape[2:] != shape:
                raise ValueError(f"{name!r} has shape {draws.shape[2:]} in the posterior but {shape} in the model.")
            values[name] = draws.reshape(-1, *shape)
        return self.from_values(values).reshape(posterior.sizes["chain"], posterior.sizes["draw"], self.size)

    def to_point(self, vector: np.ndarray) -> Arrays:
        """Return the entries of a PyMC point."""
        return {v.name: value for v, value in zip(self.value_vars, self.layout.split(vector.copy()), strict=True)}

    def from_point(self, point: Mapping[str, np.ndarray]) -> np.ndarray:
        return np.concatenate([np.ravel(point[value.name]) for value in self.value_vars])

    def draw_prior(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Draw points by running the model forward. Like PyMC's prior sampling, this ignores potentials."""
        return self.from_values(dict(zip(self.names, draw_many(self.variables, count, rng), strict=True)))


def draw_many(variables: Sequence[Variable], count: int, rng: np.random.Generator) -> list[np.ndarray]:
    """`pm.draw`, as one vectorised call when no variable depends on another, and without compilation."""
    independent = all(
        not any(isinstance(getattr(a.owner, "op", None), pm.logprob.abstract.MeasurableOp) for a in upstream)
        for upstream in (ancestors(rv.owner.inputs) for rv in variables)
    )
    if independent:
        variables = [pm.distributions.shape_utils.change_dist_size(rv, (count,), expand=True) for rv in variables]
    draws = pm.draw(list(variables), draws=1 if independent else count, random_seed=rng, mode=INTERPRETED)
    return list(draws) if independent or count > 1 else [draw[None] for draw in draws]
