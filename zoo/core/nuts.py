"""The default sampler of the models without latent variables."""

from typing import Any

import numpy as np
import pymc as pm

from samplers.graph.space import Arrays, ParameterSpace
from samplers.steps.kernel_nuts import kernel_nuts

_FOR_PYMC_TO_BUILD = ("nuts_sampler", "nuts_sampler_kwargs", "init", "backend", "compile_kwargs")
_OF_NUTS = ("target_accept", "max_treedepth")


def nuts_arguments(
    model: pm.Model, typical: Arrays, chains: int, rng: np.random.Generator, given: dict[str, Any]
) -> dict[str, Any]:
    """Return arguments for `pm.sample`, taking the options of NUTS out of those `given`.

    The search for the mode starts at `typical` values of the parameters, where the priors allow them.
    """
    if not all(rv.dtype.startswith("float") for rv in model.free_RVs):
        return {}
    space, usable = ParameterSpace(model), False
    if set(space.names) == set(typical):
        with np.errstate(all="ignore"):
            (start,) = space.from_values({name: value[None] for name, value in typical.items()})
        usable = bool(np.isfinite(start).all())
    if any(given.get(name) is not None for name in _FOR_PYMC_TO_BUILD):
        return {"initvals": typical} if usable else {}
    options = given.pop("nuts", {}) | {name: given.pop(name) for name in _OF_NUTS if name in given}
    found = kernel_nuts(space, start, chains, rng, **options) if usable else {}
    found = found or kernel_nuts(space, space.from_point(model.initial_point(0)), chains, rng, **options)
    given |= {} if found else {"nuts": options}
    return found
