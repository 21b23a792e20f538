"""The filters against plain dense quadrature."""

import numpy as np
import pytest
from scipy import stats

from samplers.filters.log_variance import Returns, filter_log_variance

TILTED = np.array([-0.3, 0.93, 0.2, -0.15, 0.1, 0.7, 0, 0, 0, 0])
SHIFTING = np.array([0, 0.8, 0.3, 0, 0, 0.5, 1.5, 0.03, 0.2, 1.0])
OFFSET = 1e-5


def returns(n=60, outlier=-5.0):
    y = np.random.default_rng(0).standard_normal(n) * np.where(np.arange(n) < 40, 0.7, 2)
    y[[10, 20]] = 0, outlier
    return y


def dense_filter(theta, y, points=300, top=10):
    """Return rows of the log density, the mean variance and the mean level."""
    mu, phi, sigma, psi, tilt, start_sd, shift_sigma, shift_prob, level_mean, level_sd = theta
    h, levels, mass = np.linspace(-6, top, points), np.zeros(1), np.ones(1)
    shifts = np.eye(1)
    if level_sd:
        levels = np.arange(-14, 14, 0.2)
        mass = 0.2 * stats.norm.pdf(levels, level_mean, level_sd)
        shifts = (1 - shift_prob) * np.eye(levels.size) + shift_prob * 0.2 * stats.norm.pdf(
            levels[:, None], levels, shift_sigma
        )
    step, sd, rows = h[1] - h[0], np.exp((h[:, None] + levels) / 2), []
    mass = np.outer(step * stats.norm.pdf(h, mu, start_sd), mass)
    for value in y:
        mass = mass * stats.norm.pdf(value or np.sqrt(OFFSET), 0, sd)
        total, e = mass.sum(), value * np.exp(-h / 2)
        rows.append([np.log(total), (mass * sd**2).sum() / total, (mass * levels).sum() / total])
        centre = mu + phi * (h - mu) + psi * e + tilt * (np.abs(e) - np.sqrt(2 / np.pi))
        mass = step * stats.norm.pdf(h[:, None], centre, sigma) @ (mass / total) @ shifts
    return np.transpose(rows)


@pytest.mark.parametrize(
    ("theta", "outlier", "points", "error"),
    [
        (TILTED, -5.0, 200, 1e-4),
        (TILTED * [1, 1, 1, 0, 0, 1, 1, 1, 1, 1], 150.0, 200, 1e-4),
        (SHIFTING, -30.0, 100, 3e-3),
    ],
)
def test_lattices_match_dense_quadrature(theta, outlier, points, error):
    y = returns(outlier=outlier)
    found = filter_log_variance(theta, Returns(y, OFFSET), np.random.default_rng(0))
    loglik, variance, level = dense_filter(theta, y, points)
    assert found.particles is None
    np.testing.assert_allclose(found.loglik, loglik, atol=error)
    np.testing.assert_allclose(found.variance, variance, rtol=10 * error)
    np.testing.assert_allclose(found.level, level, atol=10 * error)


@pytest.mark.parametrize("theta", [TILTED, SHIFTING])
def test_particle_likelihood_is_unbiased(theta):
    data, rng = Returns(returns(30, -2.5), OFFSET), np.random.default_rng(1)
    exact = filter_log_variance(theta, data, rng).loglik.sum()
    ratios = [np.exp(filter_log_variance(theta, data, rng, particles=51).loglik.sum() - exact) for _ in range(3000)]
    assert abs(np.mean(ratios) - 1) < 4 * stats.sem(ratios) < 0.1


@pytest.mark.parametrize("theta", [TILTED, SHIFTING])
@pytest.mark.parametrize("particles", [None, 20_000])
def test_drawn_states_have_the_filtered_mean(theta, particles):
    origins, rng = np.array([31, 45, 45, 60]), np.random.default_rng(2)
    found = filter_log_variance(
        theta, Returns(returns(), OFFSET), rng, particles=particles, origins=origins, paths=5000
    )
    variances = np.exp(found.states.sum(axis=1))
    assert (np.abs(variances.mean(axis=1) - found.variance[origins - 1]) < 4 * stats.sem(variances, axis=1)).all()


def test_a_lattice_that_is_too_large_gives_way_to_particles():
    y, theta = returns(outlier=1.0), TILTED * [1, 1, 1e-6, 0, 0, 1e-6, 1, 1, 1, 1]
    constant = stats.norm.logpdf(y, 0, np.exp(theta[0] / 2))
    np.testing.assert_allclose(
        filter_log_variance(theta, Returns(y, 0.0), np.random.default_rng(3)).loglik, constant, atol=1e-6
    )
    theta[5] = 1.0
    assert filter_log_variance(theta, Returns(y, OFFSET), np.random.default_rng(3)).particles
