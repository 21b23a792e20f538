"""Metropolis-Hastings moves of the break dates.

The own coefficients and the stay probabilities are integrated out, and a regime whose dates change draws a new
covariance. So a break can jump between distant dates, which it cannot do given the regimes' parameters.
"""

import math

import numpy as np

from samplers.kernels.var.dates import count_regimes, log_path_prior, propose_bounds
from samplers.kernels.var.matrices import (
    copy_root,
    eliminate,
    inner,
    invert_root,
    log_det_of,
    log_inverse_wishart,
    multiply_roots,
    precision_of,
)
from samplers.kernels.var.regression import cov_weight, integrate_own, moments_between, set_means
from samplers.kernels.var.state import InverseWishartPrior, Meta, Regimes, Sample

_CARRYING_SHARE = 0.6


@inner
def _harmonic_root(sample: Sample, bounds: np.ndarray) -> np.ndarray:
    """Return the root of the harmonic mean of the least-squares covariances of the regimes long enough to have one."""
    m, width = sample.variances.size, sample.columns.shape[0]
    d, total, root, counted = width - m, np.zeros((m, m)), np.zeros((m, m)), 0
    for k in range(bounds.size - 1):
        if bounds[k + 1] - bounds[k] > width + m:
            moments = moments_between(sample, bounds[k], bounds[k + 1])
            eliminate(moments, width)
            for i in range(m):
                for j in range(i + 1):
                    root[i, j] = moments[d + i, d + j]
            precision, counted = precision_of(root), counted + 1
            for i in range(m):
                for j in range(i + 1):
                    total[i, j] += precision[i, j] * (bounds[k + 1] - bounds[k] - d)
    for i in range(m):
        total[i, i] += 0.0 if counted else 1 / sample.variances[i]
        for j in range(i + 1):
            total[i, j] /= max(counted, 1)
    eliminate(total, m)
    mean = precision_of(total)
    eliminate(mean, m)
    return mean


@inner
def _carry_scale(before: np.ndarray, after: np.ndarray, root: np.ndarray, prior: InverseWishartPrior) -> float:
    """Rescale `root` as one harmonic root is to the other, and return the log of the prior ratio and the Jacobian.

    The covariances' scale matrix follows their harmonic mean. Held still, it would bar a much calmer regime from
    coming, and then from going.
    """
    m, old, prior_root = root.shape[0], root.copy(), prior.scale.copy()
    eliminate(prior_root, m)
    factor = np.empty((m, m))
    multiply_roots(after, invert_root(before, m), factor)
    multiply_roots(factor, old, root)
    log_ratio = log_inverse_wishart(root, prior_root, prior.dof) - log_inverse_wishart(old, prior_root, prior.dof)
    return log_ratio + (m + 1) / 2 * log_det_of(factor)


@inner
def _note_promise(bounds: np.ndarray, new_bounds: np.ndarray, log_odds: float, promise: np.ndarray) -> bool:
    """Credit the dates that are new with `log_odds`, if that is their best yet. Return whether the paths differ."""
    differ = False
    for k in range(bounds.size):
        date, novel = new_bounds[k], True
        differ |= date != bounds[k]
        for j in range(bounds.size):
            novel &= bounds[j] != date
        if novel and log_odds > promise[date]:
            promise[date] = log_odds
    return differ


@inner
def relocate(
    sample: Sample,
    regimes: Regimes,
    meta: Meta,
    scale_prior: InverseWishartPrior,
    precision: np.ndarray,
    cumulative: np.ndarray,
    promise: np.ndarray,
    moves: int,
    rng: np.random.Generator,
) -> int:
    """Try `moves` moves and return how many changed the dates. The own coefficients must be drawn anew afterwards.

    `cumulative` is the distribution function, over the observations, of the dates at which to try a break. `promise`
    keeps, for each date, the best log posterior odds that a move to it has had.
    """
    bounds, roots, scale_root, most = regimes.bounds, regimes.roots, meta.scale_root, regimes.bounds.size - 1
    set_means(regimes.coefs, meta)
    new_bounds, new_roots, old_scale = bounds.copy(), roots.copy(), scale_root.copy()
    weights, new_weights, harmonic = np.zeros(most), np.zeros(most), old_scale
    constant, current, accepted, moving = -log_det_of(meta.spread_root) / 2, 0.0, 0, np.bool_(False)
    while moves > 0:  # a pass that is not `moving` only weighs the current regimes
        moves -= moving
        for k in range(most):
            new_bounds[k] = bounds[k]
        log_ratio = propose_bounds(new_bounds, meta.fewest, cumulative, rng) if moving else 0.0
        if log_ratio == -np.inf:
            continue
        carrying, carried = moving and scale_prior.scale.size > 0 and rng.random() < _CARRYING_SHARE, 0.0
        if carrying:
            carried = _carry_scale(harmonic, _harmonic_root(sample, new_bounds), scale_root, scale_prior)
        count, total = count_regimes(new_bounds), log_path_prior(new_bounds, regimes.stay, meta)
        for k in range(count):
            start, stop, same, root = new_bounds[k], new_bounds[k + 1], -1, new_roots[k]
            for j in range(most if moving else 0):
                if bounds[j] == start and bounds[j + 1] == stop and (meta.exchangeable or j == k):
                    same = j
            copy_root(roots[k if same < 0 else same], root)
            if same < 0:
                moments, base = moments_between(sample, start, stop), regimes.coefs[k]
                new_weights[k] = constant
                if meta.covers_cov:
                    new_weights[k] += cov_weight(moments, base, meta, precision, sample.variances, root, moving, rng)
                new_weights[k] += integrate_own(moments, base, root, meta, precision, 1.0, np.int64(0))[1]
            else:
                new_weights[k] = weights[same]
                if carrying:
                    carried += log_inverse_wishart(root, scale_root, meta.dof[0])
                    carried -= log_inverse_wishart(root, old_scale, meta.dof[0])
            total += new_weights[k]
        log_odds = total - current + carried
        differ = _note_promise(bounds, new_bounds, log_odds, promise)
        if moving and not math.log(rng.random()) < log_odds + log_ratio:
            copy_root(old_scale, scale_root)
            continue
        current, accepted, moving = total, accepted + differ, np.bool_(not carrying)  # a new scale changes every weight
        copy_root(scale_root, old_scale)
        for k in range(most):
            bounds[k], weights[k] = new_bounds[k], new_weights[k]
        for k in range(count):
            copy_root(new_roots[k], roots[k])
        if moving and scale_prior.scale.size > 0:
            harmonic = _harmonic_root(sample, bounds)
    return accepted
