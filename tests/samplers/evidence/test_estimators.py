from dataclasses import replace

import numpy as np
import pymc as pm
import pytest
import xarray as xr
from scipy import special, stats

from samplers import IntegratedLikelihood, bridge_sampling, chib
from samplers.compat import from_groups, groups

both = pytest.mark.parametrize("estimator", [bridge_sampling, chib])
COUNTS = np.array([7, 1, 4])
Y = np.array([0.3, -1.2, 2.0, 0.8, 0.1, 1.4])


def as_fit(**draws):
    dims = ("chain", "draw", "entry")
    return from_groups({"posterior": xr.Dataset({name: (dims[: v.ndim], v) for name, v in draws.items()})})


@pytest.fixture(scope="module")
def conjugate():
    """A normal with unknown mean and variance, and a multinomial: no, log and simplex transforms."""
    with pm.Model() as model:
        variance = pm.InverseGamma("variance", 3, 2)
        pm.Normal("y", pm.Normal("mean", 0, variance**0.5), variance**0.5, observed=Y)
        pm.Categorical("kind", pm.Dirichlet("shares", np.ones(3)), observed=np.repeat([0, 1, 2], COUNTS))
    exact = stats.multivariate_t(np.zeros(6), (np.eye(6) + 1) * 2 / 3, df=6).logpdf(Y)
    return model, exact + special.gammaln(COUNTS + 1).sum() + special.gammaln(3) - special.gammaln(15)


def exact_draws(rng, repeat=1):
    shape = (4, 500 // repeat)
    variance = (2 + (Y @ Y - Y.sum() ** 2 / 7) / 2) / rng.gamma(6, size=shape)
    draws = {"variance": variance, "mean": rng.normal(Y.sum() / 7, np.sqrt(variance / 7))}
    draws["shares"] = rng.dirichlet(COUNTS + 1, size=shape)
    return as_fit(**{name: np.repeat(value, repeat, axis=1) for name, value in draws.items()})


@both
def test_closed_form_evidence(estimator, conjugate):
    model, exact = conjugate
    result = estimator(model, exact_draws(np.random.default_rng(1)), random_seed=2)
    assert abs(result.log_ml - exact) < 4 * result.se < 0.2
    assert result.reliable


def noisy_likelihood(model, noise):
    def estimate(inputs, rng):
        exact = stats.norm.logpdf(Y, inputs["mean"][:, None], np.sqrt(inputs["variance"])[:, None]).sum(axis=1)
        return exact + rng.normal(-(noise**2) / 2, noise, len(exact))

    return IntegratedLikelihood(["y"], {name: model[name] for name in ("mean", "variance")}, estimate, noisy=True)


@both
def test_error_covers_filter_noise_and_autocorrelation(estimator, conjugate):
    model, exact = conjugate
    rng, likelihood = np.random.default_rng(3), noisy_likelihood(model, 1.0)
    results = [
        estimator(model, exact_draws(rng, repeat=5), likelihood=likelihood, proposals=1500, random_seed=rng)
        for _ in range(12)
    ]
    z = np.array([(result.log_ml - exact) / result.se for result in results])
    assert abs(z.mean()) < 4 / np.sqrt(12)
    assert 0.001 < stats.chi2.cdf(z @ z, 12) < 0.999


@both
def test_a_wrong_guide_causes_no_bias(estimator, conjugate):
    model, exact = conjugate
    sharp = noisy_likelihood(model, 0.0)
    guided = replace(sharp, guide=lambda inputs, rng: 0.7 * sharp.estimate(inputs, rng) + inputs["mean"])
    result = estimator(model, exact_draws(np.random.default_rng(4)), likelihood=guided, random_seed=5)
    assert abs(result.log_ml - exact) < 4 * result.se < 0.2


@both
def test_modes_of_unequal_weight(estimator):
    with pm.Model() as model:
        pm.NormalMixture("x", [0.8, 0.2], [-10, 10], [1, 0.1])
    rng = np.random.default_rng(6)
    x = np.where(rng.random((4, 500)) < 0.8, rng.normal(-10, 1, (4, 500)), rng.normal(10, 0.1, (4, 500)))
    result = estimator(model, as_fit(x=x), random_seed=7)
    assert abs(result.log_ml) < 4 * result.se < 0.2


@both
def test_overwhelming_noise_is_flagged(estimator, conjugate):
    model, _ = conjugate
    draws = exact_draws(np.random.default_rng(8))
    assert not estimator(model, draws, likelihood=noisy_likelihood(model, 6.0), random_seed=9).reliable


def test_unusable_input_is_named(conjugate):
    with pytest.raises(ValueError, match="lacks the variable 'variance'"):
        bridge_sampling(conjugate[0], as_fit(x=np.zeros((2, 100))))
    with pm.Model() as flat:
        pm.Normal("y", pm.Flat("x"), observed=Y)
    with pytest.raises(ValueError, match="improper"):
        bridge_sampling(flat, as_fit(x=np.zeros((2, 100))))


def test_chains_that_miss_the_mode_make_the_estimators_disagree():
    with pm.Model() as model:
        pm.Normal("x", 0, 0.3)
    rng = np.random.default_rng(0)
    astray = rng.choice([-1, 1], (4, 500)) * rng.uniform(0.7, 1.2, (4, 500))
    astray[:, :250] = rng.normal(0, 1, (4, 250))  # the half that fits the proposal
    assert "estimators disagree" in bridge_sampling(model, as_fit(x=astray), random_seed=1).problems[-1]


def test_a_posterior_predictive_check_does_not_change_the_evidence():
    with pm.Model() as model:
        pm.Normal("y", pm.Normal("mean"), observed=Y)
    draws = groups(as_fit(mean=np.random.default_rng(0).normal(Y.sum() / 7, 7**-0.5, (2, 100))))["posterior"]
    posterior = draws.assign_coords(chain=range(2), draw=range(100))
    fit = from_groups({"posterior": posterior, "observed_data": xr.Dataset({"y": ("row", Y)})})
    before = bridge_sampling(model, fit, random_seed=1).log_ml
    pm.sample_posterior_predictive(fit, model=model, progressbar=False, compile_kwargs={"mode": "FAST_COMPILE"})
    assert bridge_sampling(model, fit, random_seed=1).log_ml == before
