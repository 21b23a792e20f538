"""Every model is held to the common interface, on data simulated from itself. A new model needs one entry in CASES."""

from functools import cache
from typing import NamedTuple

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats
from scipy.special import logsumexp

import zoo
from samplers.compat import groups
from zoo.core.draws import one_draw
from zoo.core.futures import batch_error
from zoo.core.model import Model
from zoo.core.volatility import VolatilityModel

pytestmark = [
    pytest.mark.filterwarnings("ignore::zoo.ReliabilityWarning"),
    pytest.mark.filterwarnings("ignore:.*RandomVariable:DeprecationWarning"),
]
SHORT = {"draws": 150, "tune": 100, "chains": 2}
QUIET = {"cores": 1, "progressbar": False, "random_seed": 1}


class Case(NamedTuple):
    arguments: dict
    truth: dict
    nearby_priors: dict


REGIMES = {"omega": [0.05, 0.6], "alpha": [0.05, 0.15], "beta": [0.85, 0.75]}
CASES = {
    "GARCH": Case(
        {"o": 1, "ar": 1, "innovations": "t"},
        {"mu": 0.1, "phi": 0.2, "omega": 0.1, "alpha": 0.05, "gamma": 0.1, "beta": 0.8, "nu": 6},
        {"beta": pm.Beta.dist(3, 1.5)},
    ),
    "SplineGARCH": Case(
        {"knots": 1}, {"spline": [0.5] * 3, "alpha": 0.1, "beta": 0.8}, {"spline": pm.Normal.dist(0.2, 1.5)}
    ),
    "EGARCH": Case({}, {"omega": 0.01, "alpha": 0.2, "gamma": -0.1, "beta": 0.9}, {"gamma": pm.Normal.dist(0, 0.1)}),
    "MSGARCH": Case(
        {"regimes": 2, "duration": 100},
        REGIMES | {"transition": [[0.99, 0.01], [0.02, 0.98]]},
        {"omega": pm.LogNormal.dist(-3, 2)},
    ),
    "CPGARCH": Case({"regimes": 2}, REGIMES | {"stay": [0.99]}, {"stay": pm.Beta.dist(1300, 2)}),
    "SBGARCH": Case(
        {"max_regimes": 3},
        {"omega": [0.05, 0.4, 0.1], "alpha": 0.08, "beta": 0.85, "stay": 0.998},
        {"omega": pm.Gamma.dist(1.5, 8)},
    ),
    "SV": Case(
        {"leverage": True}, {"mu": 0.2, "phi": 0.92, "sigma": 0.25, "psi": -0.1}, {"mu": pm.Normal.dist(0.5, 1)}
    ),
    "LevelShiftSV": Case(
        {}, {"phi": 0.9, "sigma": 0.2, "shift_sigma": 1.0, "shift_prob": 0.004}, {"shift_prob": pm.Beta.dist(1, 80)}
    ),
    "BreakVAR": Case(
        {"regimes": 2},
        {
            "intercept": [[0, 0.5], [1, -0.5]],
            "coefs": [[[[0.5, 0.1], [0, 0.3]]], [[[0.2, 0], [0.3, 0.4]]]],
            "cov": [[[1, 0.3], [0.3, 1]], [[4, -0.5], [-0.5, 0.5]]],
            "stay": [0.99],
        },
        {"v_0": pm.Gamma.dist(2.0, 0.4)},
    ),
}
COMPILED = ("GARCH", "SplineGARCH", "EGARCH")  # NUTS compiles their gradient for each new sample
every_model = pytest.mark.parametrize("name", CASES)


def build(name, data):
    units = {"units": "percent"} if data.ndim == 1 else {}
    return getattr(zoo, name)(data, **CASES[name].arguments, **units)


def simulated(name, n):
    data = getattr(zoo, name).simulate(CASES[name].truth, n=n, random_seed=1)
    return data.set_axis(pd.bdate_range("1990-01-01", periods=n + 1).delete(n - 9))  # with a holiday


@cache
def fitted(name):
    model = build(name, simulated(name, 250))
    return model, model.fit(**SHORT, **QUIET, log_likelihood=True, log_prior=True)


def at_the_truth(name, model, origins, horizon, paths):
    """Return the first variable's futures, from 20 independent runs of the filter, and all the futures."""
    shapes = {key: fitted(name)[1]["posterior"][key].shape[2:] for key in model.parameters}
    draws = {}
    for key, shape in shapes.items():
        draws[key] = np.repeat(np.reshape(np.array(CASES[name].truth[key], float), (1, *shape)), 20, axis=0)
    futures = model._simulate_ahead(draws, origins, horizon, paths, np.random.default_rng(0))
    return futures if model.data.ndim == 1 else futures.marginal(0), futures


def test_every_model_has_a_case():
    exported = {name: getattr(zoo, name) for name in zoo.__all__ if name[0].isupper()}
    assert {name for name, value in exported.items() if isinstance(value, type) and issubclass(value, Model)} == {
        *CASES
    }


@every_model
def test_a_fit_can_be_read(name):
    model, idata = fitted(name)
    datasets = groups(idata)
    assert {"posterior", "sample_stats", "observed_data", "log_likelihood", "log_prior"} <= set(datasets)
    assert all(key in repr(model) for key in (name, *model.priors))
    assert len(model.parameters) <= len(model.summary(idata)) < 100
    pointwise = model.loglik(one_draw(model._draws(datasets["posterior"]), 0))
    stored = datasets["log_likelihood"]["y"][0, 0].to_series()
    assert pointwise.index.equals(stored.index)
    assert pointwise.index[-1] == model.data.index[-1]
    assert np.abs(stored - pointwise).mean() < 0.02  # the stored one may come from a coarser filter
    evidence = model.evidence(idata, random_seed=1)
    assert 0 < evidence.se < 0.5
    assert evidence.log_ml < datasets["log_likelihood"]["y"].sum("time").max() - evidence.log_prior_regimes
    if hasattr(model, "breaks"):
        breaks = model.breaks(idata)
        assert breaks["median"].isin(model.data.index).all()
        assert ((breaks["lower"] <= breaks["median"]) & (breaks["median"] <= breaks["upper"])).all()
    assert model.plot(idata).axes
    plt.close("all")


@every_model
def test_a_loaded_fit_forecasts_as_the_original_does(name, tmp_path):
    zoo.save(tmp_path / "fit.nc", *fitted(name))
    ours, loaded = (
        m.forecast(i, 5, paths=100, random_seed=1) for m, i in (fitted(name), zoo.load(tmp_path / "fit.nc"))
    )
    pd.testing.assert_frame_equal(ours.table(), loaded.table())
    assert ours.origin == fitted(name)[0].data.index[-1]
    assert ours.dates.equals(pd.bdate_range(ours.origin, periods=6)[1:])
    if ours.regime_probabilities is not None:
        np.testing.assert_allclose(ours.regime_probabilities.sum(axis=1), 1)
    if isinstance(fitted(name)[0], VolatilityModel):
        assert (ours.expected_shortfall(0.05) < ours.value_at_risk(0.05)).all()
        assert (ours.cumulative_variance.diff().dropna() > 0).all()


@every_model
def test_arviz_can_scale_the_prior_and_the_likelihood(name):
    model, idata = fitted(name)
    scale, argument = (az.psense, "group") if hasattr(az, "psense") else (az.psens, "component")
    for part in ("prior", "likelihood"):
        found = scale(idata, var_names=model.parameters, **{argument: part})
        assert all(np.all((found[key] >= 0) & np.isfinite(found[key])) for key in model.parameters)


@every_model
def test_forecasts_ignore_what_follows_their_origin(name):
    data, origins = simulated(name, 250), np.array([150, 160, 240])
    changed = pd.concat([data.iloc[:160], 9 * data.iloc[160:]])
    changed.iloc[200] = 0
    runs = (at_the_truth(name, build(name, d), origins, 1, 20_000)[0] for d in (data, changed))
    ours, theirs = (paths.variance() + paths.mean.mean(axis=1) ** 2 for paths in runs)
    np.testing.assert_allclose(ours[:2], theirs[:2], rtol=1e-9)
    assert not np.allclose(ours[2], theirs[2], rtol=1e-3)


@every_model
def test_one_step_forecasts_agree_with_loglik(name):
    model, origins = build(name, simulated(name, 700)), np.arange(600, 700)
    paths, futures = at_the_truth(name, model, origins, 1, 4000)
    realised, expected = model.data.to_numpy()[origins], model.loglik(CASES[name].truth).to_numpy()[-100:]
    if model.data.ndim == 2:  # far past the break, so the density has no Monte Carlo error
        np.testing.assert_allclose(futures.log_density(realised[:, None])[:, 0], expected, atol=1e-6)
        return
    parts = paths.log_densities(realised[:, None, None])[..., 0].T
    found = logsumexp(parts, axis=0) - np.log(len(parts))
    # 0.002 is for the filters' own approximations.
    assert np.all(np.abs(found - expected) < 5 * batch_error(np.exp(parts - found)) + 0.002)


@every_model
def test_value_at_risk_has_its_nominal_coverage(name):
    model, origins = build(name, simulated(name, 8000)), np.arange(2000, 7998)
    paths = at_the_truth(name, model, origins, 3, 100)[0]
    values = model.data.to_numpy().reshape(8000, -1)[:, 0]
    transforms = paths.cdfs(values[origins[:, None] + np.arange(3)][:, None]).mean(axis=1)
    for pit in (transforms[:, 0], transforms[::3, 2]):
        for level in (0.01, 0.05):
            assert stats.binomtest(int((pit < level).sum()), len(pit), level).pvalue > 1e-3
        assert stats.kstest(pit, "uniform").pvalue > 1e-3


@pytest.mark.parametrize("name", [pytest.param(n, marks=[pytest.mark.slow] * (n in COMPILED)) for n in CASES])
def test_a_backtest_refits_from_the_previous_fit(name):
    model, fit = fitted(name)[0], {"draws": 20, "tune": 20, "chains": 1}
    result = zoo.backtest(model, 230, horizon=2, refit_every=10, paths=100, fit=fit, **QUIET)
    assert result.fits["error"].tolist() == ["", ""]
    assert set(result.scores()["forecasts"]) == {20, 19}
    assert np.isfinite(result.scores()["log_score"]).all()
    assert len(result.log_bayes_factors()) == 20
    assert result.plot().axes
    plt.close("all")


@pytest.mark.slow
@every_model
def test_reweighted_evidence_agrees_with_a_refit(name):
    model, priors = fitted(name)[0], {"nearby": CASES[name].nearby_priors}
    idata = model.fit(1500, chains=2, **QUIET)
    reweighted, refitted = (zoo.sensitivity(model, priors, idata, refit=refit, **QUIET) for refit in (False, True))
    ours, theirs = reweighted.table.iloc[1], refitted.table.iloc[1]
    print(name, *(f"{row.log_ml:.3f} ({row.se:.3f})" for row in (ours, theirs)), f"change {ours.change:.2f}")
    assert (ours["method"], theirs["method"]) == ("reweighted", "refit"), ours["reason"]
    assert abs(ours.log_ml - theirs.log_ml) < 4 * np.hypot(ours.se, theirs.se)
    ours, theirs = (result.parameters.xs("nearby", level="prior") for result in (reweighted, refitted))
    assert (abs(ours["mean"] - theirs["mean"]) <= 5 * np.hypot(ours["mean_se"], theirs["mean_se"])).all()
    assert reweighted.breaks.empty == refitted.breaks.empty or name in ("MSGARCH", "SBGARCH", "LevelShiftSV")
    assert reweighted.plot().axes
    plt.close("all")
