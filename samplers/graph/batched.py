"""Evaluate a graph with matrix operations at many points, without compiling it."""

from collections.abc import Mapping, Sequence

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.distributions.shape_utils import change_dist_size
from pymc.logprob.utils import local_check_parameter_to_ninf_switch
from pytensor.graph.basic import Variable
from pytensor.graph.replace import clone_replace, vectorize_graph
from pytensor.graph.rewriting.basic import in2out
from pytensor.graph.rewriting.utils import rewrite_graph
from pytensor.graph.traversal import ancestors

from samplers.graph.function import Layout
from samplers.graph.space import INTERPRETED, ParameterSpace, parents

_ENTRIES_AT_ONCE = 2_000_000


class BatchedFunction:
    """Like `GraphFunction`, for graphs that it cannot unroll: NumPy runs each operation on all the rows at once."""

    def __init__(self, inputs: Sequence[Variable], shapes: Sequence[tuple[int, ...]], outputs: Sequence[Variable]):
        self._layout = Layout(shapes)
        batches = [pt.tensor(dtype="float64", shape=(None, *shape)) for shape in shapes]
        # The rewrite works in place, so it gets a copy, cut off from the model at the inputs.
        leaves = [variable.type() for variable in inputs]
        copies = clone_replace(list(outputs), dict(zip(inputs, leaves, strict=True)))
        # As in PyMC's compiled densities, a parameter out of its range gives -inf.
        guarded = rewrite_graph(copies, include=(), custom_rewrite=in2out(local_check_parameter_to_ninf_switch))
        results = vectorize_graph(guarded, dict(zip(leaves, batches, strict=True)))
        self._ranks = [output.type.ndim for output in outputs]
        self._function = pytensor.function(batches, results, mode=INTERPRETED, on_unused_input="ignore")

    def _run(self, points: np.ndarray) -> list[np.ndarray]:
        with np.errstate(all="ignore"):
            results = self._function(*self._layout.split(points))
        return [
            np.broadcast_to(result, (len(points), *result.shape[result.ndim - rank :]))
            for result, rank in zip(results, self._ranks, strict=True)
        ]

    def __call__(self, points: np.ndarray) -> list[np.ndarray]:
        """Return each output, with a leading axis over the rows of `points`."""
        chunks = np.array_split(np.asarray(points, dtype=float), min(len(points), 1 + points.size // _ENTRIES_AT_ONCE))
        parts = zip(*map(self._run, chunks), strict=True)
        return [part[0] if len(part) == 1 else np.concatenate(part) for part in parts]


class BatchedSpace(ParameterSpace):
    """A parameter space whose priors involve matrix factorisations."""

    _evaluator = BatchedFunction  # type: ignore[assignment]


def evaluate_given(model: pm.Model, tensors: Sequence[Variable], values: Mapping[str, np.ndarray]) -> list[np.ndarray]:
    """Return the tensors at each draw in `values`, which holds the variables behind them by name."""
    variables, count = list(parents(model, tensors)), len(next(iter(values.values())))
    draws = [values[rv.name] for rv in variables]
    function = BatchedFunction(variables, [draw.shape[1:] for draw in draws], tensors)
    return function(np.hstack([np.zeros((count, 0)), *(draw.reshape(count, -1) for draw in draws)]))


def _given_batches(rv: Variable, batches: dict[Variable, Variable], count: int) -> Variable:
    try:
        return vectorize_graph(rv, batches)
    except ValueError:  # PyTensor cannot add a batch axis to every explicit size, so give it one that has it
        rng, size, *parameters = change_dist_size(rv, (count,), expand=True).owner.inputs
        given = vectorize_graph(list(rv.owner.op.dist_params(rv.owner)), batches)
        parameters = [new if new.ndim == old.ndim else old for new, old in zip(given, parameters, strict=True)]
        return rv.owner.op.make_node(rng, size, *parameters).outputs[1]


def draw_given(
    model: pm.Model, tensors: Sequence[Variable], held: Mapping[str, np.ndarray], count: int, rng: np.random.Generator
) -> list[np.ndarray]:
    """Return `count` draws of the tensors, in one call. Variables in `held` take its rows, and the rest are drawn."""
    fixed = [rv for rv in model.free_RVs if rv.name in held]
    needed, batches = set(ancestors(tensors, blockers=fixed)), {}
    for rv in (rv for rv in model.free_RVs if rv in needed):
        if rv in fixed:
            batches[rv] = pt.constant(held[rv.name])
        elif parents(model, rv.owner.inputs):
            batches[rv] = _given_batches(rv, batches, count)
        else:
            batches[rv] = change_dist_size(rv, (count,), expand=True)
    return pm.draw(vectorize_graph(list(tensors), batches), random_seed=rng, mode=INTERPRETED)
