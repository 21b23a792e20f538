"""Plain NumPy and SciPy versions of the break VAR, and ways to run its step without `pm.sample`."""

import itertools

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special, stats

from samplers import VARGibbs
from samplers.compat import from_groups
from samplers.graph.batched import BatchedSpace


def short_series(n=13, width=1):
    """Rows with a likely, but far from certain, change in level and spread."""
    rng = np.random.default_rng(11)
    late = (np.arange(n) > n // 2)[:, None]
    return pd.DataFrame(rng.standard_normal((n, width)) * (0.5 + 0.7 * late) + 1.2 * late)


def all_paths(n, counts):
    """Every change-point path of n observations with one of the given numbers of regimes."""
    dates = [d for count in counts for d in itertools.combinations(range(1, n), count - 1)]
    return np.array([np.searchsorted(d, np.arange(n), "right") for d in dates], dtype="int8")


def log_densities(rows, intercept, coefs, cov):
    """An array (..., regime, time), for parameters with any leading axes."""
    lags, width = coefs.shape[-3], rows.shape[1]
    errors = rows[lags:] - intercept[..., None, :]
    for lag in range(lags):
        errors = errors - rows[lags - 1 - lag : -1 - lag] @ coefs[..., lag, :, :].mT
    squares = (errors @ np.linalg.inv(cov) * errors).sum(axis=-1)
    return -(squares + np.linalg.slogdet(cov)[1][..., None] + width * np.log(2 * np.pi)) / 2


def log_joint(path, densities, stay):
    """log p(path, rows | parameters)."""
    lasting = np.append(stay, 1.0)[path[:-1]]
    return densities[path, np.arange(len(path))].sum() + np.log(np.where(np.diff(path), 1 - lasting, lasting)).sum()


def ending_probabilities(densities, stay):
    """p(rows, last regime | parameters) by Hamilton's filter, for a leading axis of draws."""
    stay = np.hstack([stay, np.ones((len(stay), 1))])
    joint = np.eye(stay.shape[1])[0] * np.exp(densities[..., 0])
    for t in range(1, densities.shape[-1]):
        joint = (joint * stay + np.roll(joint * (1 - stay), 1, axis=1)) * np.exp(densities[..., t])
    return joint


def exact_path_weights(y, paths, spread, dof, scale, alpha, beta, most):
    """log p(path, y) of one variable with one lag and no hierarchy, by quadrature over each regime's variance."""
    variances = np.exp(np.linspace(-8, 8, 801))
    log_prior = stats.invgamma(dof / 2, scale=scale / 2).logpdf(variances) + np.log(variances * 16 / 800)
    x, n, stretches = np.column_stack([np.ones(len(y) - 1), y[:-1]]), len(y) - 1, {}
    for start, stop in itertools.combinations(range(n + 1), 2):
        values, vectors = np.linalg.eigh(x[start:stop] @ spread @ x[start:stop].T)
        fit = stats.norm.logpdf(y[1:][start:stop] @ vectors, scale=np.sqrt(values + variances[:, None])).sum(axis=1)
        stretches[start, stop] = special.logsumexp(fit + log_prior)
    weights = np.zeros(len(paths))
    for i, path in enumerate(paths):
        for k, (start, stop) in enumerate(itertools.pairwise(path.searchsorted(np.arange(path[-1] + 2)))):
            weights[i] += stretches[start, stop]
            if k < most - 1:
                weights[i] += special.betaln(alpha + stop - start - 1, beta + (stop < n)) - special.betaln(alpha, beta)
    return weights


def started(model, seed, variables=None, **options):
    step = VARGibbs(variables or model.free_RVs, model=model, **options)
    step.set_rng(np.random.default_rng(seed))
    return step


def sweeps(step, point, draws, tune=200):
    points = []
    for index in range(tune + draws):
        step.tune = index < tune
        point = step.step(point)[0]
        points.append(point)
    return points[tune:]


def quick_fit(m, draws, seed, **options):
    """One chain, as `fit` would return it, without the seconds that PyMC spends compiling its trace."""
    points = sweeps(started(m.model, seed, **options), m.model.initial_point(), draws)
    space = BatchedSpace(m.model, ["regime_path", "y"], {name: m.model[name] for name in m.parameters})
    flat = np.array([space.from_point(point) for point in points])
    values = space.to_values(flat) | space.evaluate(flat)[1]
    values |= (
        {"regime_path": np.array([point["regime_path"] for point in points])} if "regime_path" in points[0] else {}
    )
    dims = m.model.named_vars_to_dims
    arrays = {name: (("chain", "draw", *dims.get(name, ())), value[None]) for name, value in values.items()}
    return from_groups({"posterior": xr.Dataset(arrays, {"chain": [0], "draw": np.arange(draws)})})
