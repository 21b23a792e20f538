"""Describe the priors of a model in a line each."""

import numpy as np
import pymc as pm
from pymc.logprob.abstract import MeasurableOp
from pytensor.graph.traversal import ancestors
from pytensor.tensor.variable import TensorVariable

from samplers.graph.function import GraphFunction
from samplers.graph.space import parents

# PyMC keeps these in a form other than the one its constructors take.
_STORED_FORM = {"Gamma": ("shape=", "scale="), "Exponential": ("scale=",)}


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
