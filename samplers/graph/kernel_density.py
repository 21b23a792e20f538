"""The log density and gradient of a model whose likelihood is one `KernelLogDensity`, without compiling its graph."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.compile.mode import Mode
from pytensor.graph.replace import graph_replace
from pytensor.graph.rewriting.db import RewriteDatabaseQuery
from pytensor.graph.traversal import ancestors

from samplers.graph.function import GraphFunction
from samplers.graph.ops import KernelLogDensity
from samplers.graph.space import INTERPRETED, ParameterSpace

_STEP = 1e-6


class KernelDensity:
    """The model's `logp` on the points of `space`: the kernel's value plus the rest, which is unrolled.

    The gradient of the rest is by central differences. Hamiltonian dynamics are reversible under any fixed force, so
    its error cannot bias a chain.
    """

    def __init__(self, space: ParameterSpace) -> None:
        logp = space.model.logp()
        (node,) = {v.owner for v in ancestors([logp]) if isinstance(getattr(v.owner, "op", None), KernelLogDensity)}
        parameters, data = node.inputs
        self._kernel, self._data = node.op.kernel, np.array(data.eval(mode=INTERPRETED))
        rest = graph_replace(logp, {node.outputs[0]: pt.zeros((), "float64")})
        outputs = [pt.concatenate([parameters, rest[None]])]
        self._function = GraphFunction(space.value_vars, space.layout.shapes, outputs)
        self._stencil = _STEP * np.vstack([np.zeros(space.size), np.eye(space.size), -np.eye(space.size)])

    def __call__(self, point: np.ndarray, _: object = None) -> tuple[float, np.ndarray]:
        (rows,), size = self._function(point + self._stencil), point.size
        if not np.isfinite(rows).all():  # outside the domain, or within a step of its edge
            return -np.inf, np.zeros(size)
        value, gradient = self._kernel(rows[0, :-1], self._data)
        slopes = rows[1 : size + 1] - rows[size + 1 :]
        return value + rows[0, -1], (slopes[:, :-1] @ gradient + slopes[:, -1]) / (2 * _STEP)

    def for_nuts(self, size: int) -> object:
        """Return this density as the `logp_dlogp_func` of `pm.NUTS`."""
        with pm.Model(model=None) as flat:
            pm.Potential("density", KernelLogDensity(self)(pm.Flat("point", shape=size), np.empty(0))[0])
        mode = Mode(linker="vm", optimizer=RewriteDatabaseQuery(include=["canonicalize"]))
        return flat.logp_dlogp_function(ravel_inputs=True, initial_point={"point": np.zeros(size)}, mode=mode)
