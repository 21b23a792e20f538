"""Unroll a small PyTensor graph into scalar instructions.

A prior is evaluated some 100,000 times in a fit. PyTensor needs up to 30 s to compile it and, uncompiled, over 1 ms
a call; unrolled, it needs no compilation and about 1 microsecond.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
from pymc.logprob.utils import CheckParameterValue
from pytensor.compile.builders import OpFromGraph
from pytensor.graph.basic import Apply, Constant, Variable
from pytensor.raise_op import CheckAndRaise
from pytensor.tensor.blockwise import Blockwise
from pytensor.tensor.elemwise import CAReduce, Elemwise

from samplers.kernels.tape import Code

_MOST_INSTRUCTIONS = 50_000
_CODES = dict(Code.__members__) | {"ScalarMaximum": Code.Maximum, "ScalarMinimum": Code.Minimum}
# Operations that only move the entries of their first input: run on register numbers, they move registers.
_MOVERS = {
    "AdvancedSubtensor", "AdvancedSubtensor1", "Alloc", "DimShuffle", "ExtractDiag", "Reshape", "ScalarFromTensor",
    "SpecifyShape", "Split", "Subtensor", "TensorFromScalar", "ViewOp", "DisconnectedGrad",
}  # fmt: skip


class CannotUnroll(Exception):
    """The graph is too large, or has an operation without a scalar form here."""


@dataclass(frozen=True)
class Registers:
    """An array that depends on the inputs, given by the register of each entry."""

    numbers: np.ndarray


class Tape:
    """The instructions, constants and output registers that compute `outputs` from flattened `inputs`."""

    def __init__(self, inputs: Sequence[Variable], shapes: Sequence[tuple[int, ...]], outputs: Sequence[Variable]):
        self._values: list[float] = []
        self._instructions: list[tuple[int, ...]] = []
        known = {v: Registers(self._load(np.zeros(shape))) for v, shape in zip(inputs, shapes, strict=True)}
        with np.errstate(all="ignore"):
            results = [self._load(self._evaluate(output, known)) for output in outputs]
        self.shapes = [result.shape for result in results]
        self.outputs = np.concatenate([result.ravel() for result in results]).astype(np.uint32)
        self.program = np.array(self._instructions, dtype=np.uint32).reshape(-1, 5)
        self.constants = np.array(self._values)

    def _load(self, value: Any) -> np.ndarray:
        if isinstance(value, Registers):
            return value.numbers
        value = np.asarray(value, dtype=float)
        self._values.extend(value.ravel())
        return np.arange(len(self._values) - value.size, len(self._values)).reshape(value.shape)

    def _emit(self, code: Code, *operands: Any) -> Registers:
        sources = np.broadcast_arrays(*map(self._load, operands))
        if len(self._instructions) + sources[0].size > _MOST_INSTRUCTIONS:
            raise CannotUnroll("too many instructions")
        targets = self._load(np.zeros(sources[0].shape))
        for target, *numbers in zip(targets.ravel(), *(source.ravel() for source in sources), strict=True):
            self._instructions.append((int(code), target, *numbers, 0, 0)[:5])
        return Registers(targets)

    def _fold(self, code: Code, value: Registers, axes: Sequence[int] | None, keepdims: bool = False) -> Registers:
        numbers = value.numbers
        axes = tuple(range(numbers.ndim) if axes is None else axes)
        if numbers.size == 0:
            raise CannotUnroll("an empty reduction")
        moved = np.moveaxis(numbers, axes, range(len(axes)))
        terms = [Registers(np.asarray(term)) for term in moved.reshape(-1, *moved.shape[len(axes) :])]
        total = reduce(lambda a, b: self._emit(code, a, b), terms)
        return Registers(np.expand_dims(total.numbers, axes)) if keepdims else total

    def _evaluate(self, variable: Variable, known: dict[Variable, Any]) -> Any:
        if variable not in known:
            if node := variable.owner:
                results = self._apply(node, [self._evaluate(parent, known) for parent in node.inputs])
                known.update(zip(node.outputs, results, strict=True))
            else:
                known[variable] = variable.data if isinstance(variable, Constant) else variable.get_value()
        return known[variable]

    def _apply(self, node: Apply, values: list[Any]) -> list[Any]:
        op, name = node.op, type(node.op).__name__
        if isinstance(op, OpFromGraph):
            known = dict(zip(op.inner_inputs, values, strict=True))
            return [self._evaluate(output, known) for output in op.inner_outputs]
        if isinstance(op, CheckAndRaise):
            return [self._check(op, values[0], values[1:])]
        if not any(isinstance(value, Registers) for value in values):
            if isinstance(op, Elemwise) and node.outputs[0].dtype.startswith("float"):
                # NumPy would take the log of PyTensor's int8 constants in half precision.
                values = [np.asarray(value, dtype=float) for value in values]
            return _perform(node, values)
        if isinstance(op, Elemwise):
            return [self._elementwise(node, values)]
        if isinstance(op, CAReduce) and type(op.scalar_op).__name__ in _CODES:
            return [self._fold(_CODES[type(op.scalar_op).__name__], values[0], op.axis)]
        if name in ("Shape", "Shape_i"):
            return _perform(node, [values[0].numbers])
        if name == "Softmax":
            shifted = self._emit(Code.Sub, values[0], self._fold(Code.Maximum, values[0], _axes(op.axis), True))
            weights = self._emit(Code.Exp, shifted)
            return [self._emit(Code.TrueDiv, weights, self._fold(Code.Add, weights, _axes(op.axis), True))]
        return self._move(node, values)

    def _check(self, op: CheckAndRaise, value: Any, conditions: list[Any]) -> Any:
        for condition in conditions:
            if isinstance(condition, Registers) or not condition:
                # As in PyMC's compiled densities, a parameter out of its range gives -inf.
                if not (isinstance(op, CheckParameterValue) and op.can_be_replaced_by_ninf):
                    raise CannotUnroll("an assertion")
                value = self._emit(Code.Switch, condition, value, -np.inf)
        return value

    def _elementwise(self, node: Apply, values: list[Any]) -> Any:
        name = type(node.op.scalar_op).__name__
        booleans = all(parent.dtype == "bool" for parent in node.inputs)
        if name == "Identity" or (name == "Cast" and (booleans or node.outputs[0].dtype == "float64")):
            return values[0]
        if name == "Second":
            pattern, value = (v.numbers if isinstance(v, Registers) else v for v in values)
            filled = np.broadcast_arrays(pattern, value)[1]
            return Registers(filled) if isinstance(values[1], Registers) else filled
        if name == "Invert" and booleans:
            return self._emit(Code.EQ, values[0], 0.0)
        if name == "Clip":
            return self._emit(Code.Minimum, self._emit(Code.Maximum, values[0], values[1]), values[2])
        if name not in _CODES or (name in ("AND", "OR") and not booleans):
            raise CannotUnroll(name)
        if name in ("Add", "Mul"):
            return reduce(lambda a, b: self._emit(_CODES[name], a, b), values)
        return self._emit(_CODES[name], *values)

    def _move(self, node: Apply, values: list[Any]) -> list[Registers]:
        name = type(node.op).__name__
        if name in _MOVERS:
            moved = [True] + [False] * (len(values) - 1)
        elif name in ("Join", "MakeVector"):
            moved = [name == "MakeVector" or parent.ndim > 0 for parent in node.inputs]
        elif name.endswith("IncSubtensor") and node.op.set_instead_of_inc:
            moved = [True, True] + [False] * (len(values) - 2)
        else:
            raise CannotUnroll(name)
        if any(isinstance(value, Registers) and not flag for value, flag in zip(values, moved, strict=True)):
            raise CannotUnroll("an index that depends on the inputs")
        numbered = [self._load(value) if flag else value for value, flag in zip(values, moved, strict=True)]
        if name == "MakeVector":  # its own `perform` would cast the register numbers, perhaps to bool
            return [Registers(np.array(numbered))]
        if name == "Join":
            axis = node.op.axis if moved[0] else int(values[0])
            return [Registers(np.concatenate(numbered if moved[0] else numbered[1:], axis=axis))]
        return [Registers(np.asarray(result, dtype=np.int64)) for result in _perform(node, numbered)]


def _axes(axis: int | Sequence[int] | None) -> Sequence[int] | None:
    return (axis,) if isinstance(axis, int) else axis


def _perform(node: Apply, values: list[Any]) -> list[Any]:
    if isinstance(node.op, Blockwise):  # running one compiles C code
        raise CannotUnroll("Blockwise")
    storage: list[list[Any]] = [[None] for _ in node.outputs]
    try:
        node.op.perform(node, values, storage)
    except NotImplementedError as error:
        raise CannotUnroll(str(node.op)) from error
    return [cell[0] for cell in storage]
