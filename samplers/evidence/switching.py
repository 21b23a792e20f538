"""The likelihood of a model's switching GARCH with the path summed out, as the estimators take it."""

from typing import Any

import numpy as np
import pymc as pm

from samplers.compat import InferenceData, groups
from samplers.evidence.posterior import IntegratedLikelihood, LogLikelihood
from samplers.filters.switching import System, is_precise, member
from samplers.graph.space import ParameterSpace
from samplers.graph.switching import SwitchingParts
from samplers.proposals.relabelling import Labellings

_NOISE = 0.6  # the sd of the log-likelihood to aim for; it is averaged over thousands of proposals
_PILOT = 200


def switching_likelihood(model: pm.Model, idata: InferenceData, *, random_seed: Any = None) -> IntegratedLikelihood:
    """Return the `likelihood` argument of the estimators, for a model with one `SwitchingGARCH` variable.

    The posterior draws in `idata` decide how many particles it needs. Up to four regimes that the model treats
    alike, every labelling is counted. With more, the evidence covers only the labellings that the chains visit.
    """
    parts, rng = SwitchingParts(model), np.random.default_rng(random_seed)
    filter_, space = parts.filter(), ParameterSpace(model, parts.summed, parts.inputs)
    draws = space.from_posterior(groups(idata)["posterior"]).reshape(-1, space.size)
    pilot = space.evaluate(draws[:: max(1, len(draws) // _PILOT)])[1]
    estimate: LogLikelihood = filter_.quick_estimate
    if not is_precise(lambda: estimate(pilot, rng), _NOISE):
        particles = filter_.choose_particles(member(pilot, slice(None, None, 8)), _NOISE, rng)

        def estimate(systems: System, stream: np.random.Generator) -> np.ndarray:
            return filter_.estimate(systems, particles, stream)

    symmetries = Labellings(space, parts.final).matrices
    return IntegratedLikelihood(
        parts.summed, parts.inputs, estimate, True, lambda systems, _: filter_.guide(systems), symmetries
    )
