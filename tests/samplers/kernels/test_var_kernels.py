"""The kernels against plain NumPy and SciPy, on seeded random cases."""

import numpy as np
import pytest
from scipy import linalg, stats

from samplers.evidence.var_spread import IntegratedSpread
from samplers.kernels.var.filtering import filter_forward, log_densities, sample_backward
from samplers.kernels.var.matrices import precision_of, roots_of
from samplers.kernels.var.regression import draw_coefs, moments_between
from samplers.kernels.var.state import Meta, Regimes, sample_of
from tests.zoo.var import twins


def positive_definite(size, rng):
    return stats.wishart(size + 2, np.eye(size) / (size + 2)).rvs(random_state=rng).reshape(size, size)


@pytest.mark.parametrize("n", [3, 4, 17, 46])
def test_moments_of_every_stretch(n):
    sample = sample_of(np.random.default_rng(n).standard_normal((n + 1, 2)), 1)
    for start in range(n):
        for stop in range(start + 1, n + 1):
            part = sample.columns[:, start:stop]
            np.testing.assert_allclose(moments_between(sample, start, stop), part @ part.T, atol=1e-12)


@pytest.mark.parametrize(("width", "lags", "columns"), [(1, 1, 2), (3, 2, 7), (2, 2, 1)])
def test_coefficients_integrate_out_to_a_normal_density(width, lags, columns):
    """The first `columns` regressors break, around an unknown centre, and the others are shared."""
    rng, d, bounds = np.random.default_rng(width), 1 + width * lags, np.array([0, 2, 11, 15])
    sample, index = sample_of(rng.standard_normal((15 + lags, width)), lags), np.arange(width * d).reshape(width, d)
    own, shared = index[:, :columns].ravel(), index[:, columns:].ravel()
    spread, top, covs = (positive_definite(size, rng) for size in (own.size, width * d, width))
    covs, mean, tightness = covs * np.array([1.0, 3, 0.5])[:, None, None], rng.normal(size=width * d), rng.random(3)
    places = np.array(np.divmod(np.append(own, shared), d))
    unused = np.eye(width), np.ones(1), np.ones((2, 2)), True, True, True, 3
    meta = Meta(places, np.zeros(own.size), roots_of(spread), mean, np.linalg.inv(top), *unused)
    regimes = Regimes(bounds, np.zeros((3, width, d)), roots_of(covs), np.zeros(2))
    found = draw_coefs(sample, regimes, 3, meta, precision_of(meta.spread_root), tightness, rng)
    found -= (3 * np.linalg.slogdet(spread)[1] + np.linalg.slogdet(top)[1]) / 2

    designs, noise = [], []
    for k in range(3):
        design = np.vstack([np.kron(np.eye(width), x) for x in sample.columns[:d, bounds[k] : bounds[k + 1]].T])
        designs.append(design[:, np.append(shared, own)])
        deviation = design[:, own] @ spread @ design[:, own].T / tightness[k]
        noise.append(deviation + np.kron(np.eye(bounds[k + 1] - bounds[k]), covs[k]))
    design = np.vstack(designs)
    normal = stats.multivariate_normal(design @ mean, design @ top @ design.T + linalg.block_diag(*noise))
    assert found == pytest.approx(normal.logpdf(sample.columns[d:].T.ravel()), abs=1e-8)


def test_densities_match_their_twin():
    rng = np.random.default_rng(1)
    rows, intercept, coefs = rng.normal(size=(20, 3)), rng.normal(size=(2, 3)), rng.normal(size=(2, 2, 3, 3))
    cov = np.array([positive_definite(3, rng) for _ in range(2)])
    matrices = np.concatenate([intercept[..., None], coefs[:, 0], coefs[:, 1]], axis=-1)
    found = log_densities(sample_of(rows, 2).columns, matrices, roots_of(cov))
    np.testing.assert_allclose(found, twins.log_densities(rows, intercept, coefs, cov))


def test_a_path_reaches_regimes_whose_probability_underflows():
    densities, stay, bounds = np.zeros((3, 50)), np.zeros(2), np.zeros(4, dtype=np.int64)
    densities[1:] = -1e6
    densities[1, 48] = 0
    sample_backward(densities, filter_forward(densities, stay, 0), stay, 3, bounds, np.random.default_rng(2))
    assert bounds.tolist() == [0, 48, 49, 50]


def test_integrated_spread_matches_simulation():
    rng = np.random.default_rng(3)
    prior = IntegratedSpread(6.0, positive_definite(2, rng), np.array([0.3, 0.0]), positive_definite(2, rng) / 4)
    rows, count = rng.normal(0, 0.4, (3, 2)), 100_000
    spreads = stats.invwishart(6, prior.scale).rvs(count, rng)
    offsets = rows - rng.multivariate_normal(prior.mean, prior.cov, count)[:, None]
    squares = (offsets @ np.linalg.inv(spreads) * offsets).sum(axis=(1, 2))
    terms = np.exp(-squares / 2) / (np.linalg.det(spreads) ** 1.5 * (2 * np.pi) ** 3)
    integral = sum(np.exp(prior.log_density(rows, value)) for value in np.arange(-12, 6, 0.1)) * 0.1
    assert abs(integral - terms.mean()) < 4 * stats.sem(terms) < 0.05 * integral
