"""Default and user priors: declaring them in a model, and describing them."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.shape_utils import change_dist_size
from pymc.logprob.abstract import MeasurableOp
from pytensor.graph.traversal import ancestors
from pytensor.tensor.variable import TensorVariable

from samplers.graph.function import GraphFunction
from samplers.graph.space import INTERPRETED, parents, variable_shapes

Prior: TypeAlias = TensorVariable | Callable[..., TensorVariable]
# PyMC keeps these in a form other than the one its constructors take.
_STORED_FORM = {"Gamma": ("shape=", "scale="), "Exponential": ("scale=",)}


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
        shape = tuple(len(model.coords[dim]) for dim in dims)
        if isinstance(prior, TensorVariable):
            return model.register_rv(_resized(name, prior, shape), name, dims=dims or None)
        if not callable(prior) or isinstance(prior, type):
            raise TypeError(
                f"The prior for {name!r} must be an unnamed distribution, such as pm.LogNormal.dist(-4, 1), or a "
                f"function that declares the variable; got {prior!r}."
            )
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


def describe(model: pm.Model, variable: TensorVariable) -> str:
    """Return text such as "Beta(1110, 1)" for a variable of the model, or "f(a, b)" for a function of others."""
    op = getattr(variable.owner, "op", None)
    if variable.name in model.named_vars and variable not in model.basic_RVs:
        return f"f({', '.join(sorted(rv.name for rv in parents(model, [variable])))})"
    label = getattr(op, "_print_name", (type(op).__name__,))[0]
    arguments = [_argument(model, tensor) for tensor in _parameters(variable)]
    prefixes = _STORED_FORM.get(label, ("",) * len(arguments))
    return f"{label}({', '.join(prefix + text for prefix, text in zip(prefixes, arguments, strict=True))})"


def _parameters(variable: TensorVariable) -> list[TensorVariable]:
    try:
        return list(variable.owner.op.dist_params(variable.owner))
    except (AttributeError, ValueError):  # a composite, such as a truncation or a mixture
        return [tensor for tensor in variable.owner.inputs if getattr(tensor, "dtype", "").startswith("float")]


def _argument(model: pm.Model, tensor: TensorVariable) -> str:
    if upstream := parents(model, [tensor]):
        while type(getattr(tensor.owner, "op", None)).__name__ == "DimShuffle":
            tensor = tensor.owner.inputs[0]
        return tensor.name or f"f({', '.join(sorted(rv.name for rv in upstream))})"
    if isinstance(getattr(tensor.owner, "op", None), MeasurableOp):
        return describe(model, tensor)
    if any(isinstance(getattr(a.owner, "op", None), MeasurableOp) for a in ancestors([tensor])):
        return "random"
    values = GraphFunction([], [], [tensor])(np.empty((1, 0)))[0][0]
    if (values == values.flat[0]).all():
        return f"{values.flat[0]:.6g}"
    text = np.array2string(np.squeeze(values), separator=", ", threshold=25, formatter={"all": "{:.6g}".format})
    return " ".join(text.split())
