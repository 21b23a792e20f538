import numpy as np
import pytest
from arch import arch_model
from scipy import optimize

import zoo
from samplers.compat import groups
from samplers.kernels.egarch import log_density


@pytest.mark.parametrize("innovations", ["normal", "t"])
def test_mle_agrees_with_arch(innovations):
    y = zoo.data.nasdaq().iloc[:2000]
    model = zoo.EGARCH(y, innovations=innovations)
    theirs = arch_model(y, mean="Zero", vol="EGARCH", o=1, dist=innovations).fit(
        disp="off", backcast=np.mean(y**2), tol=1e-12
    )
    ours = model.mle()
    assert not ours.problems
    assert model.loglik(theirs.params).sum() == pytest.approx(theirs.loglikelihood, abs=1e-6)
    assert -1e-6 < ours.loglik - theirs.loglikelihood < 1e-3
    np.testing.assert_allclose(ours.std_err, theirs.std_err, rtol=0.03)
    np.testing.assert_allclose(ours.volatility, theirs.conditional_volatility, rtol=1e-3)
    decimal = zoo.EGARCH(y / 100, innovations=innovations, units="decimal").mle()
    assert decimal.loglik - ours.loglik == pytest.approx(len(y) * np.log(100), abs=1e-5)


@pytest.mark.parametrize("theta", [[0.01, 0.2, -0.1, 0.9], [0.01, 0.2, -0.1, 0.9, 5.0]])
def test_gradient(theta):
    theta, data = np.array(theta), np.random.default_rng(0).standard_normal(100)
    numerical = optimize.approx_fprime(theta, lambda x: log_density(x, data)[0], 1e-7)
    np.testing.assert_allclose(log_density(theta, data)[1], numerical, rtol=1e-4, atol=1e-4)


def test_simulated_parameters_are_recovered():
    truth = {"omega": -0.02, "alpha": 0.2, "gamma": -0.1, "beta": 0.95, "nu": 8.0}
    found = zoo.EGARCH(zoo.EGARCH.simulate(truth, 20_000, random_seed=1), innovations="t").mle()
    assert (np.abs(found.params - list(truth.values())) < 4 * found.std_err).all()


def test_an_explosion_has_no_likelihood():
    model = zoo.EGARCH(zoo.data.sp500())
    assert model.loglik({"omega": 0, "alpha": -1.0, "gamma": 0, "beta": 0.99}).sum() == -np.inf


@pytest.mark.slow
def test_nuts_centres_on_the_maximum():
    model = zoo.EGARCH(zoo.data.sp500())
    idata, found = model.fit(500, chains=2, cores=1, progressbar=False, random_seed=1), model.mle()
    means = groups(idata)["posterior"][model.parameters].mean().to_pandas()
    assert (np.abs(means - found.params) < 0.5 * found.std_err).all()
    bridge, chib = (model.evidence(idata, method, random_seed=1) for method in ("bridge", "chib"))
    assert abs(bridge.log_ml - chib.log_ml) < 4 * np.hypot(bridge.se, chib.se)
    assert model.news_impact(idata, [-2, 2])["median"].is_monotonic_decreasing
