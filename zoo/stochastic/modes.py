"""The two ways in which the level-shift model can explain a series, between which a chain seldom passes.

Either h is persistent and shifts are rare, or h is nearly white noise, which fattens the tails, and frequent shifts
supply all the persistence.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from samplers.graph.space import Arrays, ParameterSpace
from samplers.steps.simulation_smoother import SimulationSmoother

_STARTS = {"phi": [0.95, 0.1], "sigma": [0.15, 0.55], "shift_sigma": [1.7, 1.3], "shift_prob": [0.003, 0.01]}
_TUNING, _DRAWS = 30, 50


@dataclass(frozen=True)
class Mode:
    centre: Arrays
    log_mass: float


def find_modes(
    space: ParameterSpace, n: int, loglik: Callable[[Arrays, np.random.Generator], np.ndarray], rng: np.random.Generator
) -> list[Mode]:
    """Run a short chain from each explanation that the priors allow. Return where they settle, the heavier first.

    The mass is Laplace's, from the chain's mean and covariance: good to a factor of about two.
    """
    if set(space.names) != set(_STARTS):
        return []
    with np.errstate(all="ignore"):
        starts = space.from_values(_STARTS)
    step, modes = SimulationSmoother(model=space.model), []
    for start in starts[np.isfinite(space.evaluate(starts)[0])]:
        step.set_rng(rng)
        point, positions = space.to_point(start) | {"h": np.zeros(n), "level": np.zeros(n)}, []
        for _ in range(_TUNING + _DRAWS):
            point = step.step(point)[0]
            positions.append(space.from_point(point))
        (log_prior,), values = space.evaluate(np.mean(positions[_TUNING:], axis=0)[None])
        centre = {name: value[0] for name, value in values.items()}
        log_volume = np.linalg.slogdet(np.cov(positions[_TUNING:], rowvar=False))[1] / 2
        modes.append(Mode(centre, log_prior + loglik(centre, rng).sum() + log_volume))
    return sorted(modes, key=lambda mode: -mode.log_mass)
