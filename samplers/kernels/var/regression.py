"""The coefficients and covariances of the regimes, given their dates."""

import math

import numpy as np

from samplers.kernels.var.matrices import (
    draw_inverse_wishart,
    eliminate,
    inner,
    invert_root,
    kernel,
    log_inverse_wishart,
    precision_of,
)
from samplers.kernels.var.state import LEAF, Meta, Regimes, Sample

_SHORT = 4  # rows for each regressor


@kernel
def moments_between(sample: Sample, start: int, stop: int) -> np.ndarray:
    """Return the sum of the cross products from `start` up to `stop`. Its first entry counts them."""
    columns, tree = sample.columns, sample.tree
    width, leaves = columns.shape[0], tree.shape[0] // 2
    moments = np.zeros((width, width))
    left, right = (start + LEAF - 1) // LEAF, stop // LEAF
    t = start
    while t < stop:
        if t == left * LEAF and left < right:
            t = right * LEAF
            continue
        for i in range(width):
            for j in range(width):
                moments[i, j] += columns[i, t] * columns[j, t]
        t += 1
    left, right = left + leaves, right + leaves
    while left < right:
        for node, taken in ((left, left & 1), (right - 1, right & 1)):
            if taken:
                for i in range(width):
                    for j in range(width):
                        moments[i, j] += tree[node, i, j]
        left, right = (left + 1) // 2, right // 2
    return moments


@inner
def residual_moments(moments: np.ndarray, coefs: np.ndarray) -> np.ndarray:
    """Return the products (m, d + m) of the residuals with the regressors, then with themselves."""
    m, d = coefs.shape
    products = np.empty((m, d + m))
    for i in range(m):
        for column in range(d + m):
            value = moments[column, d + i]
            for a in range(d):
                value -= coefs[i, a] * moments[column, a]
            products[i, column] = value
        for j in range(m):
            for a in range(d):
                products[i, d + j] -= products[i, a] * coefs[j, a]
    return products


@inner
def updated_scale(moments: np.ndarray, coefs: np.ndarray, scale_root: np.ndarray) -> np.ndarray:
    """Return the root of the inverse-Wishart scale plus the residuals' sum of squares."""
    m, d = coefs.shape
    products, root = residual_moments(moments, coefs), np.zeros((m, m))
    for i in range(m):
        for j in range(i + 1):
            root[i, j] = products[i, d + j]
            for k in range(j + 1):
                root[i, j] += scale_root[i, k] * scale_root[j, k]
        # The sum of squares is known no better than this, and a perfect fit must not make it negative.
        root[i, i] += 1e-15 * moments[d + i, d + i]
    eliminate(root, m)
    return root


@inner
def _ridge_posterior(
    moments: np.ndarray, base: np.ndarray, meta: Meta, precision: np.ndarray, variances: np.ndarray
) -> tuple[np.ndarray, float]:
    """Fit each equation by ridge regression around `base`, as if its errors had `variances`, and update the prior.

    The effective number of coefficients comes off the degrees of freedom.
    """
    m, d = base.shape
    products, fitted = residual_moments(moments, base), base.copy()
    regressor, ridge, system, used = np.empty(d, np.int64), np.empty(d), np.empty((d, d)), 0.0
    for i in range(m):
        size = np.int64(0)  # a literal would compile its callees twice
        for entry in range(meta.centre.size):
            if meta.places[0, entry] == i:
                regressor[size], ridge[size] = meta.places[1, entry], variances[i] * precision[entry, entry]
                size += 1
        for a in range(size):
            for b in range(a + 1):
                system[a, b] = moments[regressor[a], regressor[b]]
            system[a, a] += ridge[a]
        eliminate(system[:size], size)
        whitener = invert_root(system, size)
        used += size
        for a in range(size):
            score = 0.0
            for b in range(a + 1):
                score += whitener[a, b] * products[i, regressor[b]]
            for b in range(a + 1):
                fitted[i, regressor[b]] += whitener[a, b] * score
                used -= ridge[b] * whitener[a, b] ** 2
    return updated_scale(moments, fitted, meta.scale_root), meta.dof[0] + max(moments[0, 0] - used / m, 0.0)


@inner
def propose_cov(
    moments: np.ndarray, base: np.ndarray, meta: Meta, precision: np.ndarray, variances: np.ndarray
) -> tuple[np.ndarray, float]:
    """Return the scale's root and the degrees of freedom of an inverse Wishart near a regime's marginal posterior.

    A long regime's fit hardly depends on the `variances` assumed. A short one's does, so it starts from the prior's
    and is fitted twice: its coefficients may well explain all its rows, and leave the covariance at its prior.
    """
    root, dof, m = meta.scale_root, meta.dof[0], variances.size
    if moments[0, 0] > _SHORT * base.shape[1]:
        return _ridge_posterior(moments, base, meta, precision, variances)
    for _ in range(2):
        assumed = np.zeros(m)
        for i in range(m):
            for j in range(i + 1):
                assumed[i] += root[i, j] ** 2 / dof
        root, dof = _ridge_posterior(moments, base, meta, precision, assumed)
    return root, dof


@kernel
def cov_weight(
    moments: np.ndarray,
    base: np.ndarray,
    meta: Meta,
    precision: np.ndarray,
    variances: np.ndarray,
    root: np.ndarray,
    redraw: bool,
    rng: np.random.Generator,
) -> float:
    """Return the log of a covariance's prior density over that of `propose_cov`, from which `redraw` first draws it."""
    scale_root, dof = propose_cov(moments, base, meta, precision, variances)
    if redraw:
        draw_inverse_wishart(scale_root, dof, root, rng)
    return log_inverse_wishart(root, meta.scale_root, meta.dof[0]) - log_inverse_wishart(root, scale_root, dof)


@inner
def integrate_own(
    moments: np.ndarray,
    base: np.ndarray,
    root: np.ndarray,
    meta: Meta,
    precision: np.ndarray,
    tightness: float,
    top: int,
) -> tuple[np.ndarray, float]:
    """Integrate a regime's own coefficients out of its likelihood, under the prior precision `tightness * precision`.

    `base` holds their prior means. The exponent is a quadratic form in the offsets from `base` of the own coefficients
    and of `top` entries of `meta.top_mean` (all or none), and in a final one. Return its matrix after `eliminate`, and
    the log integral at zero offsets, short of half the log determinant of `precision`.
    """
    m, d = base.shape
    own = meta.centre.size
    fitted, last = min(meta.places.shape[1], own + top), own + top
    equation, regressor = meta.places[0], meta.places[1]
    products, inverse = residual_moments(moments, base), precision_of(root)
    system = np.zeros((last + 1, last + 1))
    for a in range(fitted):
        weights, squares = inverse[equation[a]], moments[regressor[a]]
        for b in range(a + 1):
            system[a, b] = weights[equation[b]] * squares[regressor[b]]
        for j in range(m):
            system[last, a] += weights[j] * products[j, regressor[a]]
    for a in range(own):
        for b in range(a + 1):
            system[a, b] += tightness * precision[a, b]
    for a in range(last - fitted):
        for b in range(own):
            system[fitted + a, b] = -tightness * precision[a, b]
        for b in range(a + 1):
            system[fitted + a, fitted + b] = tightness * precision[a, b]
    volume = 0.0
    for i in range(m):
        volume += math.log(2 * math.pi * root[i, i] ** 2)
        for j in range(m):
            system[last, last] += inverse[i, j] * products[i, d + j]
    log_det = eliminate(system, own) - own * math.log(tightness)
    return system, -(moments[0, 0] * volume + log_det + system[last, last]) / 2


@inner
def substitute_back(system: np.ndarray, offsets: np.ndarray, count: int, rng: np.random.Generator) -> None:
    """Draw the first `count` offsets of an eliminated system, given the others."""
    last = offsets.size
    for a in range(count):
        offsets[a] = system[last, a] + rng.standard_normal()
    for b in range(last - 1, -1, -1):
        if b < count:
            offsets[b] /= system[b, b]
        row, value = system[b], offsets[b]
        for a in range(min(b, count)):
            offsets[a] -= row[a] * value


@inner
def set_means(coefs: np.ndarray, meta: Meta) -> None:
    """Put the own coefficients of every regime at `centre`."""
    for k in range(coefs.shape[0]):
        for a in range(meta.centre.size):
            coefs[k, meta.places[0, a], meta.places[1, a]] = meta.centre[a]


@kernel
def set_top(coefs: np.ndarray, meta: Meta, values: np.ndarray) -> None:
    """Set the shared coefficients and the unknown entries of `centre`, then call `set_means`."""
    own = meta.centre.size
    shared = meta.places.shape[1] - own
    for k in range(coefs.shape[0]):
        for a in range(shared):
            coefs[k, meta.places[0, own + a], meta.places[1, own + a]] = values[a]
    for a in range(shared, values.size):
        meta.centre[a - shared] = values[a]
    set_means(coefs, meta)


@kernel
def draw_coefs(
    sample: Sample,
    regimes: Regimes,
    count: int,
    meta: Meta,
    precision: np.ndarray,
    tightness: np.ndarray,
    rng: np.random.Generator,
) -> float:
    """Draw the coefficients of the first `count` regimes and the unknown part of `centre`, all at once.

    Return the log likelihood with them integrated out, short of half the log determinants of the prior precisions.
    """
    own, top, coefs = meta.centre.size, meta.top_mean.size, regimes.coefs
    set_top(coefs, meta, meta.top_mean)
    joint, systems, total = np.zeros((top + 1, top + 1)), [], 0.0
    for k in range(count):
        moments = moments_between(sample, regimes.bounds[k], regimes.bounds[k + 1])
        system, value = integrate_own(moments, coefs[k], regimes.roots[k], meta, precision, tightness[k], top)
        systems.append(system)
        total += value
        for a in range(top + 1):
            for b in range(min(a + 1, top)):
                joint[a, b] += system[own + a, own + b]
    for a in range(top):
        for b in range(a + 1):
            joint[a, b] += meta.top_precision[a, b]
    log_det = eliminate(joint, top)
    offsets, values = np.empty(own + top), np.empty(top)
    substitute_back(joint, values, top, rng)
    for a in range(top):
        offsets[own + a] = values[a]
        values[a] += meta.top_mean[a]
    means = meta.centre.copy()
    set_top(coefs, meta, values)
    for k in range(count):
        substitute_back(systems[k], offsets, own, rng)
        for a in range(own):
            coefs[k, meta.places[0, a], meta.places[1, a]] = means[a] + offsets[a]
    return total - (log_det + joint[top, top]) / 2
