"""The prior probability that a change-point path reaches each regime."""

import numpy as np
import pymc as pm
from pytensor.tensor.random.basic import BetaRV
from pytensor.tensor.variable import TensorVariable
from scipy import signal, special

from samplers.graph.space import INTERPRETED, draw_many, parents
from zoo.core.paths import change_point_transition
from zoo.core.tensors import last_length


def ending_probabilities(stay: np.ndarray, n: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the probability that n observations end in each regime, averaged over rows of `stay`, and its error."""
    parts = np.array_split(stay, max(len(stay) * stay.shape[1] ** 2 // 500_000, 1))
    ends = np.vstack([np.linalg.matrix_power(change_point_transition(part), n - 1)[:, 0].copy() for part in parts])
    return ends.mean(axis=0), ends.std(axis=0) / np.sqrt(len(ends))


def log_prior_regimes(model: pm.Model, stay: TensorVariable, n: int, rng: np.random.Generator) -> tuple[float, float]:
    """Return the log prior probability that every regime occurs in n observations, and its Monte Carlo error."""
    independent = stay in model.free_RVs and not parents(model, stay.owner.inputs)
    if independent and isinstance(stay.owner.op, BetaRV):
        shapes = (
            np.broadcast_to(p.eval(mode=INTERPRETED), last_length(stay)) for p in stay.owner.op.dist_params(stay.owner)
        )
        start = np.eye(1, n)[0]  # the distribution of the date on which the next regime starts
        for a, b in zip(*(values.astype(float) for values in shapes), strict=True):
            lengths = np.exp(special.betaln(a + np.arange(n - 1), b + 1) - special.betaln(a, b))
            start = signal.convolve(start, np.concatenate([[0], lengths]), method="direct")[:n]
        return float(np.log(start.sum())), 0.0
    chances, errors = ending_probabilities(draw_many([stay], 100_000 if independent else 10_000, rng)[0], n)
    return float(np.log(chances[-1])), float(errors[-1] / chances[-1])
