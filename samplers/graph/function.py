"""Evaluate a PyTensor graph at many points."""

import math
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import pymc as pm
from pytensor.compile import SharedVariable
from pytensor.graph.basic import Variable
from pytensor.graph.traversal import graph_inputs

from samplers.graph.tape import CannotUnroll, Tape
from samplers.kernels.tape import run_tape


class Layout:
    """The places of several arrays in one flat vector."""

    def __init__(self, shapes: Sequence[tuple[int, ...]]) -> None:
        self.shapes = [tuple(shape) for shape in shapes]
        ends = np.cumsum([0, *map(math.prod, self.shapes)]).tolist()
        self.slices = [slice(start, stop) for start, stop in pairwise(ends)]
        self.size: int = ends[-1]

    def split(self, flat: np.ndarray) -> list[np.ndarray]:
        """Cut the last axis into the arrays, keeping the leading axes."""
        lead = flat.shape[:-1]
        return [flat[..., place].reshape(lead + shape) for place, shape in zip(self.slices, self.shapes, strict=True)]


class GraphFunction:
    """Computes `outputs` from rows of flattened `inputs`.

    Small graphs are unrolled (see `Tape`); PyTensor compiles the others. Both follow changes to `pm.Data`.
    """

    def __init__(self, inputs: Sequence[Variable], shapes: Sequence[tuple[int, ...]], outputs: Sequence[Variable]):
        self._inputs, self._outputs, self._input_layout = list(inputs), list(outputs), Layout(shapes)
        leaves = graph_inputs(outputs, blockers=inputs)
        self._shared = [leaf for leaf in leaves if isinstance(leaf, SharedVariable)]
        self._compiled: Callable[..., Any] | None = None
        self._build()

    def _build(self) -> None:
        self._seen = [shared.container.storage[0] for shared in self._shared]
        if self._compiled is None:
            try:
                tape = Tape(self._inputs, self._input_layout.shapes, self._outputs)
            except CannotUnroll:
                self._compiled = pm.pytensorf.compile(self._inputs, self._outputs, on_unused_input="ignore")
            else:
                self._tape, self._layout = (tape.program, tape.constants, tape.outputs), Layout(tape.shapes)

    def _run_compiled(self, row: np.ndarray) -> np.ndarray:
        assert self._compiled is not None
        values = zip(self._inputs, self._input_layout.split(row), strict=True)
        results = self._compiled(*(value.astype(variable.dtype) for variable, value in values))
        self._layout = Layout([np.shape(result) for result in results])
        return np.concatenate([np.ravel(result) for result in results], dtype=float)

    def __call__(self, points: np.ndarray) -> list[np.ndarray]:
        """Return each output, with a leading axis over the rows of `points`."""
        for shared, seen in zip(self._shared, self._seen, strict=True):
            if shared.container.storage[0] is not seen:
                self._build()
                break
        points = np.ascontiguousarray(points, dtype=float)
        if self._compiled is None:
            flat = run_tape(*self._tape, points)
        else:
            flat = np.array([self._run_compiled(row) for row in points])
        return self._layout.split(flat)
