"""Declare a model's default priors, or the user's in their place."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias

import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.shape_utils import change_dist_size
from pymc.logprob.abstract import MeasurableOp
from pytensor.graph.traversal import ancestors
from pytensor.tensor.variable import TensorVariable

from samplers.graph.space import INTERPRETED, parents, variable_shapes

Prior: TypeAlias = TensorVariable | Callable[..., TensorVariable]


class Priors:
    """A model's priors: `defaults`, each replaced by the user's entry of the same name.

    A prior is an unnamed distribution, or a function that declares the variable in the model and returns it. The
    function is given those of `name`, `dims` and `shape` that it asks for.
    """

    def __init__(self, defaults: Mapping[str, Prior], custom: Mapping[str, Prior] | None) -> None:
        if custom is not None and not isinstance(custom, Mapping):
            raise TypeError(f"priors must be a dictionary from names to priors, not a {type(custom).__name__}.")
        self.custom = dict(custom or {})
        if unknown := [name for name in self.custom if name not in defaults]:
            raise ValueError(f"There is no prior named {unknown[0]!r}. The valid names are: {', '.join(defaults)}.")
        self._in_force = dict(defaults) | self.custom
        self.names = list(self._in_force)

    def declare(self, name: str, dims: Sequence[str] = ()) -> TensorVariable:
        """Add the variable to the model on the context stack."""
        model, prior, dims = pm.modelcontext(None), self._in_force[name], tuple(dims)
        if isinstance(prior, TensorVariable):
            return declare_distribution(name, prior, dims)
        if not callable(prior) or isinstance(prior, type):
            raise TypeError(
                f"The prior for {name!r} must be an unnamed distribution, such as pm.LogNormal.dist(-4, 1), or a "
                f"function that declares the variable; got {prior!r}."
            )
        shape = _shape(dims)
        variable = _call(prior, name=name, dims=dims or None, shape=shape)
        if not isinstance(variable, TensorVariable) or not parents(model, [variable]):
            raise TypeError(f"The prior function for {name!r} must declare a named variable and return it.")
        if name not in model.named_vars:
            return pm.Deterministic(name, pt.broadcast_to(variable, shape), dims=dims or None)
        if (found := variable_shapes(model, [model[name]])[0]) != shape:
            raise ValueError(f"The prior function gave {name!r} the shape {found}, not {shape}. Pass it dims={dims}.")
        if dims:
            model.named_vars_to_dims[name] = dims
        return model[name]


def _shape(dims: tuple[str, ...]) -> tuple[int, ...]:
    return tuple(len(pm.modelcontext(None).coords[dim]) for dim in dims)


def declare_distribution(name: str, prior: TensorVariable, dims: tuple[str, ...]) -> TensorVariable:
    """Add a variable with an unnamed distribution to the model on the context stack."""
    return pm.modelcontext(None).register_rv(_resized(name, prior, _shape(dims)), name, dims=dims or None)


def _call(function: Callable[..., Any], **offered: Any) -> Any:
    """Pass arguments by name where the names match, and the rest by position, in the order offered."""
    positional: list[Any] = []
    keywords: dict[str, Any] = {}
    unused = dict(offered)
    for parameter in inspect.signature(function).parameters.values():
        if parameter.kind is parameter.VAR_KEYWORD:
            keywords.update({key: unused[key] for key in ("name", "dims") if key in unused})
        elif parameter.name in unused:
            keywords[parameter.name] = unused.pop(parameter.name)
        elif parameter.default is parameter.empty and parameter.kind is not parameter.VAR_POSITIONAL and unused:
            value = unused.pop(next(iter(unused)))
            if keywords:
                keywords[parameter.name] = value
            else:
                positional.append(value)
    return function(*positional, **keywords)


def _resized(name: str, prior: TensorVariable, shape: tuple[int, ...]) -> TensorVariable:
    """Return a copy of an unnamed distribution with the variable's shape."""
    if prior.name is not None or not isinstance(getattr(prior.owner, "op", None), MeasurableOp):
        raise TypeError(f"The prior for {name!r} must be an unnamed distribution: create it with .dist().")
    if any(
        isinstance(getattr(a.owner, "op", None), MeasurableOp) for a in ancestors(prior.owner.inputs)
    ) and isinstance(prior.owner.op, pt.random.op.RandomVariable):
        raise TypeError(f"The prior for {name!r} has random parameters. Declare a hierarchy with a function.")
    own = tuple(int(length) for length in prior.shape.eval(mode=INTERPRETED))
    support = prior.owner.op.ndim_supp
    fits = len(own) <= len(shape) and all(
        length == wanted or (length == 1 and axis >= support)
        for axis, (length, wanted) in enumerate(zip(own[::-1], shape[::-1], strict=False))
    )
    if not fits:
        raise ValueError(f"The prior for {name!r} has shape {own}, which does not broadcast to {shape}.")
    return change_dist_size(prior, shape[: len(shape) - support], expand=False)
