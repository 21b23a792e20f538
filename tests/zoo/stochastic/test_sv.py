import numpy as np
import pandas as pd
import pymc as pm
import pytest
from pymc.sampling.mcmc import assign_step_methods
from scipy import optimize, special, stats

import zoo
from samplers import SimulationSmoother
from samplers.compat import groups
from samplers.graph.space import draw_many
from zoo.core.draws import one_draw

TRUTH = {"mu": -0.4, "phi": 0.95, "sigma": 0.2, "psi": -0.15, "tilt": 0.1}


def test_plain_pm_sample_would_use_the_smoother_alone(tilted, shifted):
    for model, _ in (tilted, shifted):
        assert list(assign_step_methods(model.model)[1]) == [SimulationSmoother]


def test_evidence_is_the_prior_mean_of_the_likelihood(tilted):
    model, idata = tilted
    rng = np.random.default_rng(0)
    draws = dict(zip(model.parameters, draw_many([model.model[x] for x in model.parameters], 3000, rng), strict=True))
    # Importance sampling in mu, whose prior is far wider than its posterior.
    draws["mu"] = rng.normal(0.3, 0.6, 3000)
    logs = stats.norm.logpdf(draws["mu"], 0, np.sqrt(10)) - stats.norm.logpdf(draws["mu"], 0.3, 0.6)
    logs += [model._loglik(one_draw(draws, i), rng).sum() for i in range(3000)]
    expected = special.logsumexp(logs) - np.log(logs.size)
    error = stats.sem(np.exp(logs - expected))
    for options in ({"method": "bridge"}, {"method": "chib"}, {"particles": 200}):
        found = model.evidence(idata, proposals=150, random_seed=1, **options)
        assert abs(found.log_ml - expected) < 4 * np.hypot(error, found.se) < 0.8


def test_the_fit_holds_rho_and_records_the_offset(tilted):
    posterior = groups(tilted[1])["posterior"]
    whole = np.sqrt(posterior["psi"] ** 2 + posterior["sigma"] ** 2 + (1 - 2 / np.pi) * posterior["tilt"] ** 2)
    np.testing.assert_allclose(posterior["rho"], posterior["psi"] / whole)
    assert (posterior.attrs["offset"], posterior.attrs["offset_dates"]) == (1e-5, 1)


@pytest.mark.parametrize(
    ("family", "arguments", "parameters"),
    [
        (zoo.SV, {"leverage": True, "tilt": True}, TRUTH),
        (zoo.LevelShiftSV, {}, {"phi": 0.9, "sigma": 0.2, "shift_sigma": 1.5, "shift_prob": 0.02}),
        (zoo.EGARCH, {"innovations": "t"}, {"omega": 0.01, "alpha": 0.2, "gamma": -0.1, "beta": 0.9, "nu": 7}),
    ],
)
def test_one_step_forecasts_agree_with_loglik(family, arguments, parameters):
    y = family.simulate(parameters, 300, random_seed=3)
    model, origins = family(y, **arguments), np.arange(290, 300)
    paths = model._ahead(parameters, origins, 1, 20_000, np.random.default_rng(0))
    densities = np.exp(paths.log_densities(y.to_numpy()[origins, None, None]))[..., 0]
    gaps = densities.mean(axis=1) - np.exp(model.loglik(parameters).to_numpy()[origins])
    assert (np.abs(gaps) < 4 * stats.sem(densities, axis=1) + 1e-9).all()


def test_forecast_variance_matches_long_simulation():
    model = zoo.SV(zoo.SV.simulate(TRUTH, 50, random_seed=1), leverage=True, tilt=True)
    ahead = np.log(model._ahead(TRUTH, np.array([50]), 150, 4000, np.random.default_rng(0)).scale[0, :, -1] ** 2)
    stationary = zoo.SV.simulate(TRUTH, 400_000, random_seed=2, latent=True)["h"][::100]
    assert stats.ks_2samp(ahead, stationary).pvalue > 1e-4


def test_decimal_returns_change_only_the_units():
    y = zoo.SV.simulate(TRUTH, 100, random_seed=1).round(1)
    basic = {"mu": -0.4, "phi": 0.95, "sigma": 0.2}
    decimal = zoo.SV(y / 100, units="decimal")
    assert (y == 0).any()
    assert decimal.priors["mu"] == "Normal(-9.21034, 3.16228)"
    moved = decimal.loglik(basic | {"mu": -0.4 + 2 * np.log(0.01)})
    np.testing.assert_allclose(moved - np.log(100), zoo.SV(y).loglik(basic), atol=1e-9)


def test_mle_finds_the_maximum_of_the_quadrature():
    model = zoo.SV(zoo.SV.simulate(TRUTH, 800, random_seed=4), leverage=True, tilt=True)
    found = model.mle(repetitions=4, random_seed=1)

    def loss(z):
        theta = found.params + np.linalg.cholesky(found.cov) @ z
        return -model.loglik(theta).sum() if abs(theta["phi"]) < 1 and theta["sigma"] > 0 else 1e9

    best = optimize.minimize(loss, np.zeros(5), method="BFGS", options={"gtol": 1e-3, "eps": 1e-5})
    assert not found.problems
    assert -1e-6 < -best.fun - found.loglik < 0.05
    assert found.shortfall == pytest.approx(-best.fun - found.loglik, abs=0.005)
    assert loss(np.full(5, 0.1)) + loss(np.full(5, -0.1)) + 2 * found.loglik == pytest.approx(0.05, rel=0.1)
    assert abs(found.simulated_loglik - found.loglik) < 4 * found.weight_diagnostics["loglik_se"] < 0.3
    assert (found.numerical_std_err < 0.1 * found.std_err).all()
    filtered = model.volatility(found.params, "filtered")
    assert found.volatility.iloc[-1] == pytest.approx(filtered.iloc[-1], rel=0.05)
    assert len(found.plot_weights().axes) == 2


def test_a_prior_that_reaches_outside_the_domain_is_renormalised():
    model = zoo.SV(zoo.SV.simulate(TRUTH, 40, random_seed=1), priors={"phi": pm.Normal.dist(0.9, 0.2)})
    log_mass, error = model._log_prior_mass(np.random.default_rng(0))
    assert abs(log_mass - stats.norm.logcdf(0.5)) < 4 * error


def test_reports(tilted):
    model, idata = tilted
    assert model.half_life(TRUTH)["median"] == pytest.approx(np.log(0.5) / np.log(0.95))
    np.testing.assert_allclose(model.news_impact(TRUTH, [-2, 0, 2])["median"], np.exp([0.5, 0, -0.1]))
    np.testing.assert_allclose(
        model.correlations(TRUTH)["median"], [-0.25 / np.hypot(0.25, 0.2), -0.05 / np.hypot(0.05, 0.2)]
    )
    assert (model.correlations(idata).eval("-1 < lower < median < upper < 1")).all()
    assert 0.8 < model.residuals(idata).std() < 1.2
    smoothed, filtered = (model.volatility(idata, kind) for kind in ("smoothed", "filtered"))
    assert smoothed.index.equals(model.data.index)
    assert smoothed.iloc[-1] == pytest.approx(filtered.iloc[-1], rel=0.05)
    assert (len(model.plot(idata).axes), len(model.plot_residuals(idata).axes)) == (2, 4)


def test_bad_input_is_named():
    y = zoo.SV.simulate(TRUTH, 40, random_seed=1)
    with pytest.raises(ValueError, match="phi must lie between -1 and 1"):
        zoo.SV(y).loglik({"mu": 0, "phi": 1, "sigma": 0.1})
    with pytest.raises(ValueError, match="no parameter named 'psi'"):
        zoo.SV(y).loglik(pd.Series(TRUTH))
    with pytest.raises(ValueError, match="leverage must be one of"):
        zoo.SV(y, leverage="yes")
    with pytest.raises(ValueError, match="no prior named 'psi'"):
        zoo.SV(y, priors={"psi": pm.Normal.dist()})
    with pytest.raises(ValueError, match="Too few observations"):
        zoo.SV(y[:10])


def test_collapsed_variances_and_stuck_paths_are_problems(tilted):
    model, datasets = tilted[0], groups(tilted[1])
    posterior, statistics = datasets["posterior"], datasets["sample_stats"]
    assert not any("collapses" in text or "accepts" in text for text in model._problems(datasets))
    broken = {"posterior": posterior.assign(sigma=posterior["sigma"] + 3), "sample_stats": 0 * statistics}
    assert model._problems(broken)[-2:] == [
        "a chain accepts only 0% of its proposed paths",
        "the variance collapses on the 1 returns that are zero, so the offset decides the fit",
    ]
