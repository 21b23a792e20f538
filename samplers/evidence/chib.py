"""Chib's (1995) method with the posterior ordinate of Chib and Jeliazkov (2001)."""

from typing import Any

import numpy as np
import pymc as pm

from samplers.compat import InferenceData
from samplers.evidence.posterior import IntegratedLikelihood, Posterior, check_proposals
from samplers.evidence.result import Evidence


def chib(
    model: pm.Model,
    idata: InferenceData,
    *,
    likelihood: IntegratedLikelihood | None = None,
    proposals: int = 4000,
    random_seed: Any = None,
) -> Evidence:
    """Estimate the log marginal likelihood of a continuous model as likelihood times prior over posterior at a point.

    The point x* is the centre of the heaviest mode, and the ordinate is E_posterior[a(x, x*)] q(x*) / E_q[a(x*, x)]
    for a Metropolis-Hastings kernel with acceptance probability a, whose proposal q covers that mode alone. So the
    estimate leans on the chains' weighting of the modes, where bridge sampling weighs them anew: if the two
    disagree, the chains have not mixed. With an integrated likelihood, `a` uses its guide, and each term of the
    denominator is multiplied by the unbiased estimate over the guide.
    """
    return chib_estimate(Posterior(model, idata, likelihood), proposals, np.random.default_rng(random_seed))


def chib_estimate(posterior: Posterior, proposals: int, rng: np.random.Generator) -> Evidence:
    check_proposals(proposals)
    mixture = posterior.fit_proposal(rng)
    proposal = mixture.component(int(np.argmax(mixture.weights)))

    def log_ratio(points: np.ndarray) -> np.ndarray:
        return posterior.log_guide(points, rng) - proposal.log_density(points)

    at_draws = log_ratio(posterior.draws)
    at_centre = log_ratio(proposal.means)[0]
    if not np.isfinite(at_centre):  # the support is not convex
        at_centre = np.median(at_draws)
    points = proposal.draw(proposals, rng)
    log_proposal, guide = proposal.log_density(points), posterior.log_guide(points, rng)
    unbiased = posterior.log_unbiased(points, guide, rng) - log_proposal
    # By detailed balance, ratio(x*) a(x*, x) = ratio(x) a(x, x*).
    leaving = unbiased + np.minimum(0.0, at_centre - (guide - log_proposal))
    arriving = np.minimum(0.0, at_centre - at_draws)
    return posterior.ratio_of_means(leaving, arriving, "chib")
