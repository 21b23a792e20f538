"""What the steps need to know of a random variable that is a path of regimes."""

from typing import Any

import numpy as np
from pytensor.graph.basic import Apply
from pytensor.tensor.random.op import RandomVariable
from pytensor.tensor.variable import TensorVariable

from samplers.kernels.chain import draw_chain, log_reach


class RegimePathRV(RandomVariable):
    """A path of int8 regimes. Its last parameter is a placeholder whose length is the path's."""

    dtype = "int8"

    def chain(self, node: Apply) -> tuple[TensorVariable, TensorVariable, np.ndarray]:
        """Return the transition matrix, the weight of each first regime, and 1 or 0 for each possible last regime.

        The density of a path is the product of these along it.
        """
        raise NotImplementedError


def draw_path(transition: Any, initial: Any, final: Any, n: int, rng: np.random.Generator) -> np.ndarray:
    """Draw a Markov chain given that it ends in a regime where `final` is 1."""
    transition, initial, final = (np.array(values, dtype=float) for values in (transition, initial, final))
    logs = log_reach(transition, final, n)
    if not np.isfinite(logs[0, initial > 0]).any():
        raise ValueError(f"With these probabilities, no path of {n} observations reaches the last regime.")
    return draw_chain(transition, initial, np.exp(logs - logs.max(axis=1, keepdims=True)), rng.random(n))
