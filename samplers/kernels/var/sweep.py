"""One sweep of the Gibbs sampler. It is a single kernel because passing a generator to numba costs 15 microseconds."""

from typing import NamedTuple

import numpy as np

from samplers.kernels.var.dates import count_regimes
from samplers.kernels.var.filtering import filter_forward, log_densities, sample_backward
from samplers.kernels.var.hierarchy import Scalars, draw_spread, draw_stay, draw_unreached, update_scalars, update_scale
from samplers.kernels.var.matrices import draw_inverse_wishart, kernel, precision_of
from samplers.kernels.var.regression import draw_coefs, moments_between, updated_scale
from samplers.kernels.var.relocation import relocate
from samplers.kernels.var.state import InverseWishartPrior, Meta, Regimes, Sample


class Hyperpriors(NamedTuple):
    spread: InverseWishartPrior
    scale: InverseWishartPrior
    dof: Scalars
    shapes: Scalars


@kernel
def sweep(
    sample: Sample,
    regimes: Regimes,
    meta: Meta,
    priors: Hyperpriors,
    draws_path: bool,
    cumulative: np.ndarray,
    promise: np.ndarray,
    moves: int,
    rng: np.random.Generator,
) -> int:
    """Update `regimes`, `meta` and the scalars of `priors` in place, and return the number of relocations.

    The order matters: what an update integrates out (coefficients, stay probabilities, regimes not reached) is drawn
    again before another update conditions on it.
    """
    bounds, precision, relocated = regimes.bounds, precision_of(meta.spread_root), 0
    count = count_regimes(bounds)
    for of_dof in (True, False):
        update_scalars(priors.dof if of_dof else priors.shapes, of_dof, regimes, count, meta, rng)
    if priors.scale.scale.size:
        update_scale(regimes, count, meta, priors.scale, rng)
    if draws_path and moves:
        relocated = relocate(sample, regimes, meta, priors.scale, precision, cumulative, promise, moves, rng)
        count = count_regimes(bounds)
    draw_coefs(sample, regimes, count, meta, precision, np.ones(count), rng)
    for k in range(count if meta.covers_cov else 0):
        moments = moments_between(sample, bounds[k], bounds[k + 1])
        scale_root = updated_scale(moments, regimes.coefs[k], meta.scale_root)
        draw_inverse_wishart(scale_root, meta.dof[0] + moments[0, 0], regimes.roots[k], rng)
    if priors.spread.scale.size:
        draw_spread(regimes, count, meta, priors.spread, rng)
    if meta.covers_stay:
        draw_stay(regimes, count, meta, rng)
    draw_unreached(regimes, count, meta, rng)
    if draws_path:
        densities = log_densities(sample.columns, regimes.coefs, regimes.roots)
        joint = filter_forward(densities, regimes.stay, np.int64(0))
        sample_backward(densities, joint, regimes.stay, meta.fewest, bounds, rng)
    return relocated
