"""The meta-distribution given the regimes that occur, and the other regimes given it."""

import math
from typing import NamedTuple

import numpy as np

from samplers.kernels.tape import run_tape
from samplers.kernels.var.dates import log_path_prior
from samplers.kernels.var.matrices import (
    copy_root,
    draw_gamma,
    draw_inverse_wishart,
    eliminate,
    inner,
    invert_root,
    log_det_of,
    log_multigamma,
    precision_of,
)
from samplers.kernels.var.state import InverseWishartPrior, Meta, Regimes

_WALKS = 5  # random-walk steps for each coordinate that has no standard conditional


class Scalars(NamedTuple):
    """Unconstrained `values`, with the tape of their log prior followed by what they determine. Empty where given."""

    values: np.ndarray  # (1, count)
    program: np.ndarray
    constants: np.ndarray
    outputs: np.ndarray


@inner
def draw_spread(regimes: Regimes, count: int, meta: Meta, prior: InverseWishartPrior, rng: np.random.Generator) -> None:
    """Draw the leading block of the own coefficients' covariance."""
    size = prior.scale.shape[0]
    scale, offsets, root = prior.scale.copy(), np.empty(size), np.empty((size, size))
    for k in range(count):
        for a in range(size):
            offsets[a] = regimes.coefs[k, meta.places[0, a], meta.places[1, a]] - meta.centre[a]
            for b in range(a + 1):
                scale[a, b] += offsets[a] * offsets[b]
    eliminate(scale, size)
    draw_inverse_wishart(scale, prior.dof + count, root, rng)
    copy_root(root, meta.spread_root)


@inner
def _products(
    root: np.ndarray, whitener: np.ndarray, precisions: np.ndarray, scale: np.ndarray, i: int, j: int
) -> tuple[float, float]:
    """Return the entries (i, j) of root' precisions root and of whitener scale whitener'."""
    forward = backward = 0.0
    for a in range(root.shape[0]):
        for b in range(root.shape[0]):
            forward += root[a, i] * precisions[a, b] * root[b, j]
            backward += whitener[i, a] * scale[a, b] * whitener[j, b]
    return forward, backward


@inner
def update_scale(
    regimes: Regimes, count: int, meta: Meta, prior: InverseWishartPrior, rng: np.random.Generator
) -> None:
    """Update the covariances' scale matrix, whose conditional is a matrix generalised inverse Gaussian.

    Adding a multiple of one column of its root to an earlier one has a normal conditional. The length of a column has
    a log-concave one, which a few steps of a random walk explore.
    """
    root, m = meta.scale_root, meta.scale_root.shape[0]
    whitener, precisions = invert_root(root, m), np.zeros((m, m))
    for k in range(count):
        precision = precision_of(regimes.roots[k])
        for a in range(m):
            for b in range(m):
                precisions[a, b] += precision[a, b]
    for i in range(m):
        forward, backward = _products(root, whitener, precisions, prior.scale, i, i)
        power = count * meta.dof[0] - prior.dof + m - 1 - 2 * i
        width = min(2.4 / math.sqrt(2 * math.sqrt(power**2 + 4 * forward * backward)), 3.0)
        factor = 1.0
        for _ in range(_WALKS):
            step = width * rng.standard_normal()
            growth = math.exp(2 * step)
            if math.log(rng.random()) < power * step - (forward * (growth - 1) + backward * (1 / growth - 1)) / 2:
                factor, forward, backward = factor * math.sqrt(growth), forward * growth, backward / growth
        for a in range(m):
            root[a, i] *= factor
            whitener[i, a] /= factor
        for j in range(i):
            curvature = forward + _products(root, whitener, precisions, prior.scale, j, j)[1]
            rise, fall = _products(root, whitener, precisions, prior.scale, i, j)
            multiple = (fall - rise) / curvature + rng.standard_normal() / math.sqrt(curvature)
            for a in range(m):
                root[a, j] += multiple * root[a, i]
                whitener[i, a] -= multiple * whitener[j, a]


@inner
def _log_conditional(scalars: Scalars, of_dof: bool, slope: float, regimes: Regimes, count: int, meta: Meta) -> float:
    """Write the degrees of freedom, or else the Beta shapes, into `meta` and return their log conditional density."""
    results = run_tape(scalars.program, scalars.constants, scalars.outputs, scalars.values)[0]
    m, breaks = meta.scale_root.shape[0], regimes.stay.size
    for i in range(1, results.size):
        if not results[i] > (m - 1 if of_dof else 0):
            return -np.inf
    if of_dof:
        meta.dof[0] = results[1]
        return results[0] + slope * results[1] - count * log_multigamma(results[1] / 2, m)
    for k in range(breaks):
        meta.shapes[0, k], meta.shapes[1, k] = results[1 + k], results[1 + breaks + k]
    return results[0] + log_path_prior(regimes.bounds, regimes.stay, meta)


@inner
def update_scalars(
    scalars: Scalars, of_dof: bool, regimes: Regimes, count: int, meta: Meta, rng: np.random.Generator
) -> None:
    """Take random-walk steps whose widths span two orders of magnitude, so that they need no tuning."""
    m, values, slope = meta.scale_root.shape[0], scalars.values[0], 0.0
    if values.size == 0:
        return
    for k in range(count if of_dof else 0):
        slope += (log_det_of(meta.scale_root) - m * math.log(2.0) - log_det_of(regimes.roots[k])) / 2
    current = _log_conditional(scalars, of_dof, slope, regimes, count, meta)
    for walk in range(_WALKS * values.size):
        i = walk % values.size
        previous = values[i]
        values[i] += 3.0 * math.exp(-4.6 * rng.random() ** 2) * rng.standard_normal()
        proposed = _log_conditional(scalars, of_dof, slope, regimes, count, meta)
        if math.log(rng.random()) < proposed - current:
            current = proposed
        else:
            values[i] = previous
    _log_conditional(scalars, of_dof, slope, regimes, count, meta)  # leaves `meta` at the accepted values


@inner
def _log_gamma_draw(shape: float, rng: np.random.Generator) -> float:
    """A draw with a small shape can underflow, and its log cannot."""
    return math.log(draw_gamma(shape + 1.0, rng)) + math.log(rng.random()) / shape


@inner
def draw_stay(regimes: Regimes, count: int, meta: Meta, rng: np.random.Generator) -> None:
    for k in range(regimes.stay.size):
        stays = max(regimes.bounds[k + 1] - regimes.bounds[k] - 1, 0)
        a, b = meta.shapes[0, k] + stays, meta.shapes[1, k] + (k + 1 < count)
        regimes.stay[k] = _log_gamma_draw(a, rng) - _log_gamma_draw(b, rng)


@inner
def draw_unreached(regimes: Regimes, count: int, meta: Meta, rng: np.random.Generator) -> None:
    """Draw the coefficients and covariances of the regimes after the first `count` from the meta-distribution."""
    noise = np.empty(meta.centre.size)
    for k in range(count, regimes.coefs.shape[0]):
        for a in range(noise.size):
            noise[a], value = rng.standard_normal(), meta.centre[a]
            for b in range(a + 1):
                value += meta.spread_root[a, b] * noise[b]
            regimes.coefs[k, meta.places[0, a], meta.places[1, a]] = value
        if meta.covers_cov:
            draw_inverse_wishart(meta.scale_root, meta.dof[0], regimes.roots[k], rng)
