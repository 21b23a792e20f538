"""Numba kernels as differentiable PyTensor operations, on the C and the numba backend."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph.basic import Apply
from pytensor.tensor.variable import TensorVariable

from samplers.compat import GradientOp, register_numba
from samplers.kernels.recursion import linear_recursion


def _vectors(*values: Any) -> list[TensorVariable]:
    return [pt.specify_shape(pt.cast(pt.as_tensor(value), "float64"), (None,)) for value in values]


class LinearRecursion(GradientOp):
    """x[0] = shift[0] and x[t] = shift[t] + slope[t] x[t - 1], for two vectors of one length."""

    __props__ = ()
    gufunc_signature = "(t),(t)->(t)"

    def make_node(self, shift: Any, slope: Any) -> Apply:
        inputs = _vectors(shift, slope)
        return Apply(self, inputs, [inputs[0].type()])

    def perform(self, node: Apply, inputs: list[np.ndarray], outputs: list[list[Any]]) -> None:
        if inputs[0].shape != inputs[1].shape:
            raise ValueError(f"shift and slope differ in length: {inputs[0].size} and {inputs[1].size}.")
        outputs[0][0] = linear_recursion(*(np.array(value) for value in inputs))

    def infer_shape(self, *context_and_shapes: Any) -> list[Any]:
        return [context_and_shapes[-1][0]]

    def backward(self, inputs: Any, outputs: Any, gradients: Any) -> list[TensorVariable]:
        # The adjoint obeys the same recursion, backwards in time.
        zero = pt.zeros(1)
        adjoint = self(gradients[0][::-1], pt.concatenate([zero, inputs[1][:0:-1]]))[::-1]
        return [adjoint, adjoint * pt.concatenate([zero, outputs[0][:-1]])]


class KernelLogDensity(GradientOp):
    """The log density and its gradient in the parameters, from a numba `kernel(parameters, data)` of two vectors."""

    __props__ = ("kernel",)
    gufunc_signature = "(p),(t)->(),(p)"

    def __init__(self, kernel: Callable[[np.ndarray, np.ndarray], tuple[float, np.ndarray]]) -> None:
        self.kernel = kernel

    def make_node(self, parameters: Any, data: Any) -> Apply:
        inputs = _vectors(parameters, data)
        return Apply(self, inputs, [pt.dscalar(), inputs[0].type()])

    def perform(self, node: Apply, inputs: list[np.ndarray], outputs: list[list[Any]]) -> None:
        value, gradient = self.kernel(*(np.array(value) for value in inputs))
        outputs[0][0], outputs[1][0] = np.asarray(value), gradient

    def infer_shape(self, *context_and_shapes: Any) -> list[Any]:
        return [(), context_and_shapes[-1][0]]

    def backward(self, inputs: Any, outputs: Any, gradients: Any) -> list[Any]:
        if not isinstance(gradients[1].type, DisconnectedType):
            return [grad_not_implemented(self, i, value) for i, value in enumerate(inputs)]
        return [gradients[0] * outputs[1], grad_not_implemented(self, 1, inputs[1])]


def _numba_recursion(op: LinearRecursion) -> Callable[..., Any]:
    return lambda shift, slope: linear_recursion(shift.copy(), slope.copy())


def _numba_log_density(op: KernelLogDensity) -> Callable[..., Any]:
    kernel = op.kernel

    def log_density(parameters: np.ndarray, data: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        value, gradient = kernel(parameters.copy(), data.copy())
        return np.asarray(value), gradient

    return log_density


register_numba(LinearRecursion, _numba_recursion)
register_numba(KernelLogDensity, _numba_log_density)
