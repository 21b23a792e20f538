"""Shapes and batches, for the zoo's PyMC distributions."""

from collections.abc import Callable
from typing import Any

import numpy as np
from pytensor.tensor.variable import TensorVariable

from samplers.graph.space import INTERPRETED


def draw_batch(draw: Callable[..., np.ndarray], parameters: Any, core_ndims: Any, size: Any) -> np.ndarray:
    """Call `draw` on each member of a batch of parameters, whose last `core_ndims` axes belong to one member."""
    split = [(np.asarray(value), np.ndim(value) - ndim) for value, ndim in zip(parameters, core_ndims, strict=True)]
    batch = np.broadcast_shapes(*(value.shape[:cut] for value, cut in split)) if size is None else tuple(size)
    arrays = [np.broadcast_to(value, batch + value.shape[cut:]) for value, cut in split]
    draws = np.array([draw(*(array[index] for array in arrays)) for index in np.ndindex(*batch)])
    return draws.reshape(*batch, -1)


def last_length(tensor: TensorVariable) -> int:
    known = tensor.type.shape[-1]
    return int(tensor.shape[-1].eval(mode=INTERPRETED)) if known is None else known
