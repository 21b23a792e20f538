"""Bridge sampling with Meng and Wong's (1996) iteration."""

from dataclasses import replace
from typing import Any

import numpy as np
import pymc as pm
from scipy.special import logsumexp

from samplers.compat import InferenceData
from samplers.evidence.posterior import IntegratedLikelihood, Posterior, check_proposals, effective_size
from samplers.evidence.result import Evidence


def bridge_sampling(
    model: pm.Model,
    idata: InferenceData,
    *,
    likelihood: IntegratedLikelihood | None = None,
    proposals: int = 4000,
    random_seed: Any = None,
) -> Evidence:
    """Estimate the log marginal likelihood of a continuous model from its posterior draws.

    The proposal is a Student t mixture on the unconstrained scale, and `proposals` points are drawn from it. The
    bridge function uses the likelihood's guide and only the numerator uses its unbiased estimate, so a noisy
    likelihood widens the error and adds no bias. The error is that of Fruhwirth-Schnatter (2004).
    """
    return bridge_estimate(Posterior(model, idata, likelihood), proposals, np.random.default_rng(random_seed))


def bridge_estimate(posterior: Posterior, proposals: int, rng: np.random.Generator) -> Evidence:
    check_proposals(proposals)
    proposal = posterior.fit_proposal(rng)
    points = proposal.draw(proposals, rng)
    log_proposal, guide = proposal.log_density(points), posterior.log_guide(points, rng)
    at_points = guide - log_proposal
    at_draws = posterior.log_guide(posterior.draws, rng) - proposal.log_density(posterior.draws)

    log_ml = np.median(at_draws)
    effective_draws = effective_size(np.tanh(at_draws - log_ml).reshape(posterior.chains, -1))
    log_odds = np.log(proposals / effective_draws)
    for _ in range(1000):
        bridge_points, bridge_draws = (-np.logaddexp(ratio, log_ml + log_odds) for ratio in (at_points, at_draws))
        previous = log_ml
        log_ml = logsumexp(at_points + bridge_points) - logsumexp(bridge_draws) + np.log(at_draws.size / proposals)
        if not abs(log_ml - previous) > 1e-9:
            break
    unbiased = posterior.log_unbiased(points, guide, rng) - log_proposal
    result = posterior.ratio_of_means(unbiased + bridge_points, bridge_draws, "bridge")
    # Importance sampling from the same points owes nothing to the chains, and is seldom far too high.
    weights = np.exp(unbiased - unbiased.max())
    excess = np.log(weights.mean()) + unbiased.max() - result.log_ml
    if excess > max(0.3, 4 * np.hypot(result.se, weights.std() / weights.mean() / np.sqrt(proposals))):
        problem = f"estimators disagree: importance sampling gives {excess:.1f} more"
        return replace(result, problems=(*result.problems, problem))
    return result
