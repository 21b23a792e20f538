"""The conditionally Gaussian kernels against dense algebra and enumeration."""

import itertools

import numpy as np
import pytest
from scipy import stats

from samplers.kernels.level_shifts import LANES, log_likelihoods, smooth
from samplers.kernels.log_chi_square import PROPOSAL_NORMALS, SEVEN_NORMALS, linearise, weigh
from samplers.kernels.shift_indicators import AFTER_SPIKE, BEFORE_SPIKE, draw_shifts

THETA = np.array([0.3, 0.8, 0.4, 0, 0, 0.9, 1.5, 0.2, -0.5, 1.2])


def dense_prior(theta, shift):
    """The mean and covariance of h stacked on the level."""
    mu, phi, sigma, _, _, start_sd, shift_sigma, _, level_mean, level_sd = theta
    n = shift.size
    lags = np.subtract.outer(np.arange(n), np.arange(n))
    root = np.zeros((2 * n, 2 * n))
    root[:n, :n] = np.tril(phi ** np.abs(lags)) * np.r_[start_sd, np.full(n - 1, sigma)]
    root[n:, n:] = (lags >= 0) * np.r_[level_sd, shift_sigma * shift[1:]]
    return np.repeat([mu, level_mean], n), root @ root.T


def dense_loglik(theta, observed, shift):
    (mean, cov), design = dense_prior(theta, shift), np.tile(np.eye(shift.size), 2)
    return stats.multivariate_normal(design @ mean, design @ cov @ design.T + np.diag(observed[1])).logpdf(observed[0])


def series(n):
    rng = np.random.default_rng(n)
    return np.array([rng.normal(2.0 * (np.arange(n) >= n // 2)), rng.uniform(0.1, 2, n)])


def test_smoother_has_the_dense_posterior_and_inverts():
    n, observed, shift = 9, series(9), np.isin(np.arange(9), [1, 4, 5, 8])
    (mean, cov), design = dense_prior(THETA, shift), np.tile(np.eye(n), 2)
    gain = cov @ design.T @ np.linalg.inv(design @ cov @ design.T + np.diag(observed[1]))

    def drawn(normals):
        smooth(THETA, observed, shift, normals.reshape(2, n).copy(), states := np.empty((2, n)), False)
        return states.ravel()

    centre = drawn(np.zeros(2 * n))
    root = np.column_stack([drawn(unit) - centre for unit in np.eye(2 * n)])
    np.testing.assert_allclose(centre, mean + gain @ (observed[0] - design @ mean), atol=1e-10)
    np.testing.assert_allclose(root @ root.T, cov - gain @ design @ cov, atol=1e-10)

    normals = np.random.default_rng(0).standard_normal((2, n)) * [np.ones(n), np.r_[1, shift[1:]]]
    smooth(THETA, observed, shift, recovered := np.zeros((2, n)), drawn(normals).reshape(2, n), True)
    np.testing.assert_allclose(recovered, normals, atol=1e-10)


def test_each_lane_has_the_dense_likelihood():
    observed, shift = series(70), np.isin(np.arange(70), [3, 35, 69])
    thetas = THETA * np.random.default_rng(1).uniform(0.5, 1.2, (LANES, THETA.size))
    expected = [dense_loglik(theta, observed, shift) for theta in thetas]
    np.testing.assert_allclose(log_likelihoods(thetas, observed, shift), expected, rtol=1e-10)


def enumeration_p_value(theta_used, forward):
    """Start from exact draws, sweep once, and test that the dates still have the enumerated distribution."""
    n, count, rng = 7, 15_000, np.random.default_rng(2)
    observed = series(n)
    paths = np.array([(False, *path) for path in itertools.product([False, True], repeat=n - 1)])
    logs = [dense_loglik(THETA, observed, path) + path.sum() * np.log(THETA[7] / (1 - THETA[7])) for path in paths]
    chances = np.exp(logs) / np.exp(logs).sum()
    before = paths[rng.choice(len(paths), count, p=chances)]
    after, edges = before.copy(), np.array([1, 2, 5, n])
    for shift in after:
        draw_shifts(theta_used, observed, shift, edges, np.zeros(4, np.uint8), SEVEN_NORMALS, observed[0], forward, rng)
    assert (after != before).any(axis=1).mean() > 0.5
    found, common = np.bincount(after @ 2 ** np.arange(n)[::-1], minlength=len(paths)), count * chances > 10
    pooled = [np.r_[x[common], x[~common].sum()] for x in (found, count * chances)]
    return stats.chisquare(*pooled).pvalue


@pytest.mark.parametrize("forward", [True, False])
def test_shifts_keep_the_enumerated_posterior(forward):
    assert enumeration_p_value(THETA, forward) > 1e-4


def test_enumeration_catches_a_wrong_shift_size():
    assert enumeration_p_value(THETA * np.where(np.arange(10) == 6, 1.5, 1), True) < 1e-4


@pytest.mark.parametrize(("scale", "right"), [(1.0, True), (1.5, False)])
def test_toggles_round_a_spike_keep_the_joint_distribution(scale, right):
    rng, table, count = np.random.default_rng(3), SEVEN_NORMALS, 2000
    n = BEFORE_SPIKE + AFTER_SPIKE + 5
    edges, spikes, changes = np.array([1, 2, n - 3, n]), np.uint8([0, 24, 0, 0]), []
    used = THETA * np.where(np.arange(10) == 7, scale, 1)
    for turn in range(count):
        shift, states = np.r_[False, rng.random(n - 1) < THETA[7]], np.empty((2, n))
        smooth(THETA, np.array([np.zeros(n), np.full(n, 1e12)]), shift, rng.standard_normal((2, n)), states, False)
        means, variances = table[1:, rng.choice(7, n, p=table[0])]
        logs = states.sum(axis=0) + rng.normal(means, np.sqrt(variances))
        observed = np.array([logs - means, variances])

        def summary(shift=shift, observed=observed, logs=logs):
            fit = log_likelihoods(np.tile(THETA, (LANES, 1)), observed, shift)[0]
            return np.array([shift[2:-3].sum(), shift[1:] @ np.abs(np.diff(logs)), observed[1].sum(), fit])

        before = summary()
        draw_shifts(used, observed, shift, edges, spikes, table, logs, bool(turn % 2), rng)
        changes.append(summary() - before)
    assert (np.abs(np.mean(changes, axis=0) / stats.sem(changes)).max() < 4) == right


def test_seven_normals_have_the_moments_of_the_log_chi_square():
    weights, means, variances = SEVEN_NORMALS
    assert weights @ means == pytest.approx(-np.euler_gamma - np.log(2), abs=1e-3)
    assert weights @ (variances + means**2) - (weights @ means) ** 2 == pytest.approx(np.pi**2 / 2, abs=1e-3)


def test_the_proposal_follows_the_log_chi_square():
    table, x = PROPOSAL_NORMALS, np.linspace(-11, 4, 200)
    cumulated, total = weigh(table, x)
    parts = table[0, :, None] * stats.norm.pdf(x, table[1, :, None], np.sqrt(table[2, :, None]))
    np.testing.assert_allclose(cumulated, np.sqrt(2 * np.pi) * parts.cumsum(axis=0), rtol=1e-11, atol=1e-300)
    assert total == pytest.approx(np.log(cumulated[-1]).sum())
    assert np.abs(np.log(parts.sum(axis=0)) - stats.chi2.logpdf(np.exp(x), 1) - x).max() < 0.1
    uniforms = np.random.default_rng(4).random(x.size)
    chosen = (cumulated < uniforms * cumulated[-1]).sum(axis=0)
    np.testing.assert_allclose(linearise(table, x, cumulated, uniforms), [x - table[1, chosen], table[2, chosen]])
