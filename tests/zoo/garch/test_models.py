import cloudpickle
import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import pytest
import xarray as xr
from scipy import special, stats
from scipy.optimize import approx_fprime

import zoo
from samplers.compat import from_groups, groups
from samplers.evidence.posterior import effective_size
from samplers.graph.space import INTERPRETED
from zoo.garch.returns import garch_returns

TRUTH = {"omega": 0.2, "alpha": 0.25, "beta": 0.55}
Y = zoo.GARCH.simulate(TRUTH, 150, random_seed=1).set_axis(pd.bdate_range("2020-01-01", periods=150))
RICH = {"mu": 0.1, "phi": [0.3, -0.1], "omega": 0.1, "alpha": [0.15, -0.05], "gamma": [0.1], "beta": [0.7], "nu": 7.0}
SPLINE = {"mu": 0.1, "spline": [0.5, -1.0, 1.0, 0.0], "alpha": [0.1], "beta": [0.8], "nu": 7.0}


QUICK = {"nu": pm.Pareto.dist(1, 2)}  # drawing from the default, a truncated gamma, needs a long compilation


def rich(y=Y, **arguments):
    return zoo.GARCH(y, 2, 1, 1, 2, innovations="t", priors=QUICK, **arguments)


def spline(y=Y, **arguments):
    return zoo.SplineGARCH(y, 2, innovations="t", mean="constant", priors=QUICK, **arguments)


both = pytest.mark.parametrize(("build", "parameters"), [(rich, RICH), (spline, SPLINE)], ids=["GJR", "spline"])


def at_one_point(parameters):
    variables = {
        name: (("chain", "draw", f"{name}_entry")[: 2 + np.ndim(value)], np.array([[value] * 4]))
        for name, value in parameters.items()
    }
    return from_groups({"posterior": xr.Dataset(variables)})


@pytest.fixture(scope="module")
def fitted():
    # A sixth of this prior's mass is on negative alphas, which the model excludes.
    priors = {"omega": pm.Exponential.dist(2), "alpha": pm.Uniform.dist(-0.2, 1), "beta": pm.Beta.dist(3, 2)}
    model = zoo.GARCH(Y, mean="zero", initial_variance=1.0, priors=priors)
    options = {"cores": 1, "progressbar": False, "compute_convergence_checks": False, "log_likelihood": True}
    return model, model.fit(700, tune=300, chains=2, random_seed=1, **options), priors


@pytest.fixture(scope="module")
def quadrature():
    """The midpoint rule on the quantiles of the prior, with the plain recursion."""
    u = (np.arange(50) + 0.5) / 50
    omega, alpha, beta = (axis.ravel() for axis in np.meshgrid(-np.log(u) / 2, u, stats.beta.ppf(u, 3, 2)))
    loglik, square, variance = 0.0, 1.0, 1.0
    for y in Y:
        variance, square = omega + alpha * square + beta * variance, y * y
        loglik -= 0.5 * (np.log(2 * np.pi * variance) + square / variance)
    means = special.softmax(loglik) @ np.transpose([omega, alpha, beta])
    return dict(zip(TRUTH, means, strict=True)), special.logsumexp(loglik) - np.log(loglik.size)


def test_the_posterior_is_that_of_quadrature(fitted, quadrature):
    for name, mean in quadrature[0].items():
        draws = groups(fitted[1])["posterior"][name].to_numpy().reshape(2, -1)
        assert abs(draws.mean() - mean) < 4 * draws.std() / np.sqrt(effective_size(draws))


@pytest.mark.parametrize("method", ["bridge", "chib"])
def test_the_evidence_is_that_of_quadrature(fitted, quadrature, method):
    evidence = fitted[0].evidence(fitted[1], method, random_seed=1)
    assert abs(evidence.log_ml - quadrature[1]) < 4 * evidence.se
    assert method == "chib" or 4 * evidence.se < np.log(1.2)  # so a lost normalisation would show


def test_a_saved_fit_forecasts_and_plots(fitted, tmp_path):
    model, idata, priors = fitted
    zoo.save(tmp_path / "fit.nc", model, idata)
    again, loaded = zoo.load(tmp_path / "fit.nc", priors=priors)
    forecasts = [m.forecast(i, 3, paths=100, random_seed=1).table() for m, i in ((model, idata), (again, loaded))]
    pd.testing.assert_frame_equal(*forecasts)
    assert groups(loaded)["log_likelihood"]["y"].shape == (2, 700, 150)
    assert list(again.summary(loaded).index) == ["omega", "alpha[1]", "beta[1]"]
    assert len(again.plot(loaded).axes) == 2


@both
def test_the_pymc_density_is_the_likelihood_with_its_gradient(build, parameters):
    model, other = build(initial_variance=1.0) if build is rich else build(), Y.to_numpy()[::-1] - Y.mean()
    theta, at = pt.dvector(), model._form.vector(parameters)
    series = garch_returns(model._garch, theta)
    density = pm.logp(series, Y.to_numpy())
    assert density.eval({theta: at}, mode=INTERPRETED) == pytest.approx(model.loglik(parameters).sum())
    expected = approx_fprime(at, lambda x: model._garch.pointwise(x).sum())
    np.testing.assert_allclose(pt.grad(density, theta).eval({theta: at}, mode=INTERPRETED), expected, atol=1e-3)
    other = other + Y.mean()  # another series with the same presample
    expected = type(model)(other, **model.arguments).loglik(parameters).sum()
    assert pm.logp(series, other).eval({theta: at}, mode=INTERPRETED) == pytest.approx(expected)
    at[model._form.places["alpha"].start] = -0.001
    assert density.eval({theta: at}, mode=INTERPRETED) == -np.inf


@pytest.mark.parametrize(
    "build",
    [rich, spline, lambda: zoo.GARCH(Y, 1, 2, 2), lambda: zoo.GARCH(Y, 3, 3, 1), lambda: zoo.GARCH(Y, 0, 1, 0)],
)
def test_default_priors_hold_only_valid_parameters_and_predict(build):
    model = cloudpickle.loads(cloudpickle.dumps(build()))
    variables = [model.model[name] for name in (*model.parameters, "y")]
    *draws, y = pm.draw(variables, 150, random_seed=1, mode=INTERPRETED)
    draws = dict(zip(model.parameters, draws, strict=True))
    assert model._form.valid(model._form.rows(draws)).all() and y.shape == (150, 150) and np.isfinite(y).all()
    if model._form.p > 1:
        assert (draws["alpha"][:, 1] < 0).any() and (draws["gamma"] < 0).any()
    assert np.isfinite(model._prior.evaluate(model._prior.draw_prior(5, np.random.default_rng(0)))[0]).all()
    assert all(name in repr(model) for name in model.parameters)


@both
def test_decimal_returns_rescale_the_priors(build, parameters):
    with pytest.warns(zoo.UnitsWarning):
        decimal = build(Y / 100)
    scales = {"mu": 0.01, "omega": 1e-4}
    draws = [m._prior.draw_prior(3, np.random.default_rng(0)) for m in (build(), decimal)]
    percent, small = (m._prior.evaluate(points)[1] for m, points in zip((build(), decimal), draws, strict=True))
    for name, values in percent.items():
        np.testing.assert_allclose(small[name], values * scales.get(name, 1) - (name == "spline") * np.log(1e4))


def test_one_step_forecasts_are_the_likelihoods_terms():
    whole, part = rich(initial_variance=1.0), rich(Y[:-1], initial_variance=1.0)
    forecast = part.forecast(at_one_point(RICH), paths=20, random_seed=0)
    assert forecast.log_density(Y.iloc[-1]).item() == pytest.approx(whole.loglik(RICH).iloc[-1])


def test_variance_forecasts_follow_the_closed_form():
    given = {"omega": 0.1, "alpha": [0.05], "gamma": [0.1], "beta": [0.8], "nu": 12.0}
    model = zoo.GARCH(Y, o=1, innovations="t", mean="zero")
    table = model.forecast(at_one_point(given), 12, paths=10_000, random_seed=0).table()
    expected = 1 + 0.9 ** np.arange(12) * (table["variance"].iloc[0] - 1)
    assert (abs(table["variance"] - expected) <= 4 * table["variance_se"] + 1e-12).all()


def test_a_spline_forecast_reverts_to_the_last_trend():
    model = spline()
    variances = model._ahead(SPLINE, np.array([len(Y)]), 80, 8000, np.random.default_rng(0)).conditional_variance()
    assert abs(variances[0, :, -1].mean() - np.exp(np.mean(SPLINE["spline"][-2:]))) < 4 * stats.sem(variances[0, :, -1])
    assert len(model.plot(at_one_point(SPLINE)).axes[1].lines) == 2


@both
def test_forecasts_never_look_ahead(build, parameters):
    changed, origins = Y.where(np.arange(150) < 110, 3 * Y), np.array([100, 110, 120])
    first, second = (build(y)._ahead(parameters, origins, 3, 5, np.random.default_rng(0)) for y in (Y, changed))
    alone = build(Y[:100])._ahead(parameters, origins[:1], 3, 5, np.random.default_rng(0))
    assert (first.returns[:2] == second.returns[:2]).all() and (first.returns[2] != second.returns[2]).all()
    np.testing.assert_allclose(first.returns[0], alone.returns[0])


def test_value_at_risk_has_its_nominal_coverage():
    y = zoo.GARCH.simulate(RICH, 20_000, random_seed=2)
    paths = rich(y)._ahead(RICH, np.arange(100, len(y)), 1, 1, np.random.default_rng(0))
    levels = paths.cdfs(y.to_numpy()[100:, None, None]).ravel()
    for level in (0.01, 0.05):
        assert abs((levels < level).mean() - level) < 3.5 * np.sqrt(level * (1 - level) / levels.size)


def test_a_simulated_spline_is_recovered():
    fit = spline(zoo.SplineGARCH.simulate(SPLINE, 6000, random_seed=1)).mle()
    assert (abs(fit.params - np.hstack(list(SPLINE.values()))) < 3.5 * fit.std_err).all()


@pytest.mark.slow
def test_the_evidence_chooses_the_knots():
    y = zoo.SplineGARCH.simulate({"spline": [2.0, -3.0, 3.0, -2.0], "alpha": 0.1, "beta": 0.6}, 1500, random_seed=1)
    model = zoo.SplineGARCH.select(y, "evidence", max_knots=3, random_seed=1, chains=2, cores=1, progressbar=False)
    assert model.arguments["knots"] == 2 and model.selection["reliable"].all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: zoo.GARCH(Y, p=0), "p or o must be at least 1"),
        (lambda: zoo.GARCH(Y, q=-1), "q must be a whole number"),
        (lambda: zoo.GARCH(Y, innovations="ged"), "innovations must be one of"),
        (lambda: zoo.GARCH(Y, initial_variance=0), "initial_variance must be a positive number"),
        (lambda: zoo.GARCH(Y[:10]), r"Too few observations for GARCH\(1,1\)"),
        (lambda: zoo.GARCH(100 + Y.cumsum()), "looks like prices"),
        (lambda: zoo.GARCH(Y, priors={"nu": pm.Normal.dist()}), "no prior named 'nu'"),
        (lambda: zoo.GARCH.select(Y, "hqic"), "criterion must be one of"),
        (lambda: zoo.SplineGARCH(Y, knots=0), "knots must be a whole number"),
        (lambda: zoo.GARCH(Y).loglik(TRUTH), "missing: mu"),
        (lambda: rich().loglik(RICH | {"alpha": 0.1}), "alpha must have 2 entries"),
        (lambda: rich().loglik(RICH | {"alpha": [0.1, -0.08]}), r"alpha\[2\] \+ beta\[1\] alpha\[1\] must not be"),
        (lambda: spline().loglik(SPLINE | {"beta": 0.95}), "alpha . beta must be below 1"),
        (lambda: zoo.GARCH.simulate(TRUTH | {"nu": 2}, 10), "nu must be above 2"),
        (lambda: zoo.GARCH.simulate(TRUTH | {"beta[1]": 0.5}, 10), "Give beta once"),
        (lambda: zoo.GARCH.simulate(TRUTH | {"beta": 1.5}, 10), "explodes"),
    ],
)
def test_bad_input_names_its_cause(call, message):
    with pytest.raises(ValueError, match=message):
        call()
