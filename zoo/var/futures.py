"""Futures of a VAR whose regimes may go on changing."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from samplers.graph.space import Arrays
from samplers.kernels.var.filtering import filter_forward, log_densities
from samplers.kernels.var.matrices import roots_of
from samplers.kernels.var.state import columns_of
from zoo.core.futures import Paths
from zoo.var.parameters import stacked_coefs

_EXPLODED = 1e30  # a new regime can be explosive; its futures are held here so that they stay numbers


@dataclass(frozen=True)
class Futures:
    """Equally likely futures, with the axes (origin, path, step, ...).

    Given its parameters and regimes, a step's row is normal with `mean` and `cov`, whatever the steps before it drew.
    """

    draws: np.ndarray
    mean: np.ndarray
    cov: np.ndarray
    regime: np.ndarray

    def marginal(self, column: int) -> Paths:
        scale = np.sqrt(np.abs(self.cov[..., column, column]))
        return Paths(self.draws[..., column], self.mean[..., column], scale, np.full(scale.shape, np.inf), self.regime)

    def log_density(self, values: np.ndarray) -> np.ndarray:
        """Return the joint log predictive density of rows (origin, step, variable)."""
        rest, cov = values[:, None] - self.mean, self.cov
        total = np.full(rest.shape[:-1], -rest.shape[-1] / 2 * np.log(2 * np.pi))
        with np.errstate(all="ignore"):  # one variable at a time, so that a singular future spoils no other
            while rest.shape[-1]:
                variance = cov[..., 0, 0]
                total -= (np.log(variance) + rest[..., 0] ** 2 / variance) / 2
                slope = cov[..., 1:, 0] / variance[..., None]
                rest = rest[..., 1:] - slope * rest[..., :1]
                cov = cov[..., 1:, 1:] - slope[..., None] * cov[..., :1, 1:]
        densities = special.logsumexp(np.where(np.isfinite(total), total, -np.inf), axis=1) - np.log(total.shape[1])
        return np.where(np.isnan(values).any(axis=-1), np.nan, densities)


def prepared(draws: Arrays, lags: int) -> Arrays:
    """Lay the parameters out for the kernels. `draws` may say which `regime` holds after `fitted` rows."""
    count = len(draws["cov"])
    opening = {"regime": np.zeros(count, dtype=int), "fitted": np.full(count, lags + 1), "stay": np.zeros((count, 0))}
    return (
        opening | draws | {"coefs": stacked_coefs(draws["intercept"], draws["coefs"]), "roots": roots_of(draws["cov"])}
    )


def filtered_regimes(rows: np.ndarray, lags: int, draws: Arrays, origins: np.ndarray) -> np.ndarray:
    """Return log p(regime, rows from the last fitted one up to the origin), as an array (origin, draw, regime)."""
    fitted, (count, regimes) = int(draws["fitted"][0]), draws["roots"].shape[:2]
    result = np.full((len(origins), count, regimes), -np.inf)
    result[:, np.arange(count), draws["regime"]] = 0.0
    if origins[0] < fitted or origins[-1] > len(rows):
        raise ValueError(f"The origins must lie between the {fitted} rows of the fit and the {len(rows)} of the data.")
    if origins[-1] > fitted:
        columns, odds = columns_of(rows[fitted - 1 - lags : origins[-1]], lags), special.logit(draws["stay"])
        for i in range(count):
            densities = np.fmax(log_densities(columns, draws["coefs"][i], draws["roots"][i]), -1e100)
            result[:, i] = filter_forward(densities, odds[i], int(draws["regime"][i]))[:, origins - fitted].T
    return result


def _run(
    recent: np.ndarray, draws: Arrays, which: np.ndarray, regime: np.ndarray, horizon: int, rng: np.random.Generator
) -> list[np.ndarray]:
    """Return the fields of `Futures` for one origin. `recent` holds its last rows, latest first."""
    count, width, size = len(which), recent.shape[1], recent.size
    stay = np.hstack([draws["stay"], np.ones((len(draws["stay"]), 1))])
    # The companion form's simulated state, its mean and its covariance.
    state = mean = np.tile(recent.reshape(-1, 1), (count, 1, 1))
    cov, steps = np.zeros((count, size, size)), []
    for _ in range(horizon):
        regime = regime + (rng.random(count) >= stay[which, regime])
        coefs, root = draws["coefs"][which, regime], draws["roots"][which, regime]
        intercept, slopes = coefs[..., :1], coefs[..., 1:]
        row = intercept + slopes @ state + root @ rng.standard_normal((count, width, 1))
        state, mean = (
            np.concatenate([new.clip(-_EXPLODED, _EXPLODED), old[:, :-width]], axis=1)
            for new, old in ((row, state), (intercept + slopes @ mean, mean))
        )
        cross = slopes @ cov
        own, cross = cross @ slopes.mT + root @ root.mT, cross[..., :-width]
        cov = np.block([[own, cross], [cross.mT, cov[:, :-width, :-width]]]).clip(-(_EXPLODED**2), _EXPLODED**2)
        steps.append((state[:, :width, 0].copy(), mean[:, :width, 0].copy(), cov[:, :width, :width].copy(), regime))
    return [np.stack(field, axis=1) for field in zip(*steps, strict=True)]


def simulate_ahead(
    rows: np.ndarray, lags: int, draws: Arrays, origins: np.ndarray, horizon: int, paths: int, rng: np.random.Generator
) -> Futures:
    """Simulate about `paths` futures from each origin, a number of `rows`, with an equal share for each draw."""
    draws, count = prepared(draws, lags), len(draws["cov"])
    which, parts = np.arange(count).repeat(-(-paths // count)), []
    for origin, weights in zip(origins, filtered_regimes(rows, lags, draws, origins), strict=True):
        regime = np.argmax(weights[which] + rng.gumbel(size=(len(which), weights.shape[1])), axis=1)
        parts.append(_run(rows[origin - lags : origin][::-1], draws, which, regime, horizon, rng))
    return Futures(*(np.stack(field) for field in zip(*parts, strict=True)))
