"""Switching GARCH by listing every path, in plain numpy. It shares no code with the package."""

from itertools import product

import numpy as np
from scipy import stats
from scipy.special import logsumexp

Y = np.array([0.3, -0.2, 0.1, 2.1, -2.9, 1.6, -0.4, 0.2, -0.1, 1.2, -2.2, 0.5])


def all_paths(regimes, n, ordered=False):
    if ordered:
        steps = np.array(list(product((0, 1), repeat=n - 1)))
        return np.column_stack([np.zeros(len(steps), int), steps.cumsum(axis=1)])[steps.sum(axis=1) < regimes]
    return np.array(list(product(range(regimes), repeat=n)))


def ordered_transition(stay):
    stay = np.concatenate([stay, np.ones((*np.shape(stay)[:-1], 1))], axis=-1)
    size = stay.shape[-1]
    return stay[..., None] * np.eye(size) + (1 - stay[..., None]) * np.eye(size, k=1)


def log_densities(y, paths, first_variance, innovations="normal", **parameters):
    """Return log p(y_t | past, path) as (..., path, time). Each parameter has the regimes on its last axis."""

    def at(name, t, default=0.0):
        value = np.atleast_1d(parameters.get(name, default))
        return value[..., paths[:, t] % value.shape[-1]]

    terms, h, error = [], first_variance, None
    for t in range(len(y)):
        if t:
            h = at("omega", t) + (at("alpha", t) + at("gamma", t) * (error < 0)) * error**2 + at("beta", t) * h
        error, nu = y[t] - at("mu", t), at("nu", t)
        if innovations == "normal":
            terms.append(-0.5 * (np.log(2 * np.pi * h) + error**2 / h))
        elif innovations == "jump":
            calm = np.log1p(-at("jump_prob", t)) + stats.norm.logpdf(error, 0, np.sqrt(h))
            jump = np.log(at("jump_prob", t)) + stats.norm.logpdf(error, 0, np.sqrt(h + at("jump_variance", t)))
            terms.append(np.logaddexp(calm, jump))
        else:
            terms.append(stats.t.logpdf(error, nu, 0, np.sqrt(h * (1 - 2 / nu if innovations == "t" else 1))))
    return np.stack(np.broadcast_arrays(*terms), axis=-1)


def log_path_prior(paths, transition, initial):
    with np.errstate(divide="ignore"):
        return np.log(initial)[paths[:, 0]] + np.log(transition)[..., paths[:, :-1], paths[:, 1:]].sum(axis=-1)


def predictive(densities, log_prior):
    """Return log p(y_t | y before t), with the paths' prior normalised."""
    return np.diff(logsumexp(log_prior[:, None] + densities.cumsum(axis=1), axis=0), prepend=logsumexp(log_prior))


def importance_sample(log_weights):
    """Return the log of the mean weight, and its standard error."""
    weights = np.exp(log_weights - log_weights.max())
    return np.log(weights.mean()) + log_weights.max(), weights.std() / weights.mean() / np.sqrt(weights.size)
