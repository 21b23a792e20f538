import numpy as np
import pymc as pm
import pytest
import xarray as xr
from scipy import special, stats

from samplers import IntegratedLikelihood, gelfand_dey
from samplers.compat import from_groups
from samplers.evidence.gelfand_dey import TruncatedNormal


def as_fit(draws):
    return from_groups({"posterior": xr.Dataset({"x": (("chain", "draw", "entry"), draws)})})


def test_truncated_normal_integrates_to_one_and_draws_from_itself():
    weight = TruncatedNormal(np.array([1.0, -1.0]), np.array([[1.0, 0.0], [0.8, 0.5]]), 0.8)
    grid = np.stack(np.meshgrid(*[np.linspace(-5, 5, 1001)] * 2), axis=-1).reshape(-1, 2)
    mass = np.exp(weight.log_density(grid)) * 0.01**2
    assert mass.sum() == pytest.approx(1, abs=1e-3)
    squares = weight.draw(20_000, np.random.default_rng(1))[:, 1] ** 2
    assert abs(squares.mean() - mass @ grid[:, 1] ** 2) < 4 * stats.sem(squares)


def test_errors_are_honest_for_a_skewed_posterior():
    """On the log scale a Gamma's right tail is far thinner than a normal's, which ruins the plain estimator."""
    counts, rng = np.array([0, 1, 0, 2]), np.random.default_rng(2)
    with pm.Model() as model:
        pm.Poisson("y", pm.Gamma("x", 0.7, 1.0, shape=4), observed=counts)
    exact = stats.nbinom(0.7, 0.5).logpmf(counts).sum()
    fits = (as_fit(rng.gamma(0.7 + counts, 0.5, (4, 500, 4))) for _ in range(15))
    results = [gelfand_dey(model, fit, coverage=0.99, random_seed=rng) for fit in fits]
    z = np.array([(result.log_ml - exact) / result.se for result in results])
    assert all(result.reliable and result.se < 0.05 for result in results)
    assert abs(z.mean()) < 4 / np.sqrt(15)
    assert 0.001 < stats.chi2.cdf(z @ z, 15) < 0.999


def test_a_weight_that_reaches_outside_the_posterior_causes_no_bias():
    with pm.Model() as model:
        x = pm.Normal("x", shape=2)
        pm.Potential("wall", pm.math.switch(x[0] > 1, 0.0, -np.inf))
    rng = np.random.default_rng(3)
    draws = np.stack([stats.truncnorm(1, np.inf).rvs((4, 1000), rng), rng.standard_normal((4, 1000))], axis=-1)
    result = gelfand_dey(model, as_fit(draws), random_seed=4)
    assert abs(result.log_ml - special.log_ndtr(-1)) < 4 * result.se < 0.08


def test_unusable_options_are_refused():
    with pm.Model() as model:
        pm.Normal("x", shape=2)
    fit = as_fit(np.random.default_rng(5).standard_normal((2, 100, 2)))
    with pytest.raises(ValueError, match="noisy likelihood"):
        gelfand_dey(model, fit, likelihood=IntegratedLikelihood([], {}, lambda inputs, rng: 0.0, noisy=True))
    with pytest.raises(ValueError, match="coverage"):
        gelfand_dey(model, fit, coverage=95)
