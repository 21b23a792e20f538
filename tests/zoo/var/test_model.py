import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytest
from scipy import special

import zoo
from samplers.compat import from_groups, groups
from tests.zoo.var import twins
from zoo.var.hierarchy import litterman

TRUTH = {
    "intercept": [[0.0, 0.5], [2.0, -0.5], [0.0, 0.0]],
    "coefs": [[[0.5, 0.2], [0.0, 0.3]], [[0.1, 0.0], [0.3, 0.4]], [[0.6, 0.0], [-0.3, 0.2]]],
    "cov": [[[0.3, 0.1], [0.1, 0.3]], [[4.0, -0.5], [-0.5, 2.0]], [[0.2, 0.0], [0.0, 0.1]]],
}
DATES = pd.period_range("1980-01", periods=240, freq="M")
FRAME = zoo.BreakVAR.simulate(TRUTH, 240, breaks=[70, 110], random_seed=1).set_axis(DATES)


@pytest.fixture(scope="module")
def average():
    m = zoo.BreakVAR(FRAME, max_regimes=5)
    with pytensor.config.change_flags(mode="FAST_COMPILE", cxx=""):
        options = {"tune": 150, "chains": 2, "cores": 1, "progressbar": False, "log_likelihood": True}
        return m, m.fit(300, random_seed=2, compute_convergence_checks=False, **options)


def test_the_average_finds_the_regimes_and_their_parameters(average):
    m, fit = average
    assert m.number_of_regimes(fit, random_seed=3)["posterior"][3] > 0.9
    breaks = m.breaks(fit, 0.99)
    assert np.all((breaks["lower"] <= DATES[[70, 110]]) & (DATES[[70, 110]] <= breaks["upper"]))
    assert (m.regime_probabilities(fit).loc["1987-06"] > 0.9).tolist() == [False, True, False, False, False]
    posterior = groups(fit)["posterior"].isel(regime=slice(3))
    for name, truth in TRUTH.items():
        lower, upper = posterior[name].quantile([0.001, 0.999], ["chain", "draw"]).squeeze().to_numpy()
        assert np.all((lower < truth) & (truth < upper)), name
    summarised = m.summary(fit, kind="stats", round_to="none").loc["intercept[1, y0]", "mean"]
    assert summarised == pytest.approx(float(posterior["intercept"][..., 1, 0].mean()), abs=1e-3)
    with pytest.raises(ValueError, match="No draw has 1 regimes"):
        m.breaks(fit, regimes=1)


@pytest.mark.slow
def test_a_saved_average_gives_the_same_results(average, tmp_path):
    zoo.save(tmp_path / "fit.nc", *average)
    m, fit = zoo.load(tmp_path / "fit.nc")
    assert m.arguments == average[0].arguments
    assert groups(fit)["log_likelihood"].indexes["time"].equals(DATES[1:])
    ours, theirs = (model.forecast(idata, 3, paths=200, random_seed=4) for model, idata in (average, (m, fit)))
    pd.testing.assert_frame_equal(ours.table(), theirs.table())
    assert ours.dates.equals(pd.period_range("2000-01", periods=3, freq="M"))


def test_figures_have_a_labelled_panel_for_each_variable(average):
    m, fit = average
    assert [axes.get_ylabel() for axes in m.plot(fit).axes] == ["y0", "y1", "probability"]
    assert [axes.get_ylabel() for axes in m.forecast(fit, 2, paths=100).plot().axes] == ["y0", "y1"]
    plt.close("all")


def test_a_last_regime_that_fills_up_and_chains_that_disagree_on_a_date_are_reported(average):
    m, fit = average
    posterior = groups(fit)["posterior"].copy(deep=True)
    assert not any("max_regimes" in problem for problem in m._problems({"posterior": posterior}))
    posterior["regime_path"][0] = np.arange(239) // 48
    problems = "; ".join(m._problems({"posterior": posterior}))
    assert "raise max_regimes" in problems
    assert "R-hat of the" in problems


def test_breaks_leave_a_poor_start_only_by_relocation():
    """A lesser change at row 40 holds the Gibbs sampler, and the main one is at row 200."""
    rng = np.random.default_rng(5)
    spread = np.select([np.arange(300) < 40, np.arange(300) < 200], [8.0, 1.0], 0.02)
    m, start = zoo.BreakVAR(rng.standard_normal((300, 2)) * spread[:, None], regimes=2), np.arange(1, 300) >= 40
    point = m.model.initial_point() | {"regime_path": start.astype("int8")}
    paths = [twins.sweeps(twins.started(m.model, 6, moves=moves), point, 1)[0]["regime_path"] for moves in (0, None)]
    assert [np.sum(path == 0) + 1 for path in paths] == pytest.approx([40, 200], abs=5)


def test_impulse_responses_are_powers_of_the_companion_matrix():
    m, rng = zoo.BreakVAR(FRAME, regimes=2, lags=2), np.random.default_rng(7)
    posterior = groups(twins.quick_fit(m, 1, 8))["posterior"]
    posterior["coefs"].values = rng.normal(0, 0.4, (1, 1, 2, 2, 2, 2))
    fit = from_groups({"posterior": posterior})
    companion = np.vstack([np.hstack(list(posterior["coefs"].to_numpy()[0, 0, 1])), np.eye(2, 4)])
    power, root = np.linalg.matrix_power(companion, 5)[:2, :2], np.linalg.cholesky(posterior["cov"][0, 0, 1].to_numpy())
    for orthogonal, expected in ((True, power @ root), (False, power)):
        table = m.impulse_responses(fit, 5, orthogonal=orthogonal)["median"]
        assert table.xs((1, 5), level=["regime", "step"]).unstack("shock").to_numpy() == pytest.approx(expected)


def test_loglik_sums_over_every_path():
    frame, stay = FRAME.iloc[64:76], np.array([0.9, 0.7])
    m, values = zoo.BreakVAR(frame, regimes=3), {name: np.array(value) for name, value in TRUTH.items()}
    found = m.loglik(TRUTH | {"stay": stay})
    densities = twins.log_densities(frame.to_numpy(), values["intercept"], values["coefs"][:, None], values["cov"])
    for n in (4, 11):
        terms = [twins.log_joint(path, densities, stay) for path in twins.all_paths(n, [1, 2, 3])]
        assert found.iloc[:n].sum() == pytest.approx(special.logsumexp(terms))
    assert found.index.equals(frame.index[1:])
    with pytest.raises(ValueError, match="positive definite"):
        m.loglik(TRUTH | {"stay": stay, "cov": -values["cov"]})
    with pytest.raises(ValueError, match="missing: stay"):
        m.loglik(TRUTH)


def test_simulate_reads_the_sizes_from_the_parameters():
    single = {"intercept": [0, 5], "coefs": [0.5, 0.0], "cov": [1, 1], "stay": [0.98]}
    frame = zoo.BreakVAR.simulate(single, 300, latent=True, random_seed=9)
    assert list(frame) == ["y0", "regime_path"]
    assert frame["regime_path"].is_monotonic_increasing
    assert frame.groupby("regime_path")["y0"].mean().to_numpy() == pytest.approx([0, 5], abs=2)
    shared = TRUTH | {"coefs": 0.2 * np.ones((2, 2, 2))}
    assert zoo.BreakVAR.simulate(shared, 30, breaks=[5, 9]).shape == (30, 2)
    with pytest.raises(ValueError, match="explodes"):
        zoo.BreakVAR.simulate(single | {"coefs": [3.0, 0.0]}, 300)
    with pytest.raises(ValueError, match="needs 2 entries"):
        zoo.BreakVAR.simulate(TRUTH | {"stay": [0.9]}, 30)


def test_litterman_prior():
    frame = zoo.data.us_macro()
    means, variances = litterman(frame, 2)
    assert means.tolist() == [[0, 0.3, 0, 0, 0, 0, 0], [0, 0, 1, 0, 0, 0, 0], [0, 0, 0, 1, 0, 0, 0]]
    shocks = variances[:, 0] / 1e5
    first = [0.05, 0.005 * shocks[0] / shocks[1], 0.005 * shocks[0] / shocks[2]]
    assert variances[0, 1:] == pytest.approx(first + [value / 2 for value in first])
    assert zoo.BreakVAR(frame, 1, lags=2, preset="litterman").priors["B_0"].startswith("InverseWishart(71, ")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"regimes": 0}, "regimes must be a whole number"),
        ({"regimes": 4, "max_regimes": 3}, "max_regimes must be a whole number of at least 4"),
        ({"regimes": 1, "max_regimes": 3}, "never breaks"),
        ({"lags": 0}, "lags must be"),
        ({"breaks": "intercept"}, "'all', 'partial'"),
        ({"preset": "minnesota"}, "'diffuse', 'litterman'"),
        ({"priors": {"sigma": pm.HalfNormal.dist()}}, "valid names are: b_0, B_0"),
        ({"priors": {"phi": pm.Normal.dist(), "b_0": pm.Normal.dist()}}, "'b_0' would have no effect"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        zoo.BreakVAR(FRAME, **options)


@pytest.mark.slow
@pytest.mark.parametrize("context", ["spawn", "forkserver"])
def test_plain_pm_sample_in_parallel_equals_one_core(context):
    model = zoo.BreakVAR(FRAME).model
    options = {"tune": 100, "chains": 2, "random_seed": 10, "progressbar": False, "compute_convergence_checks": False}
    fits = [pm.sample(100, model=model, cores=cores, mp_ctx=context, **options) for cores in (1, 2)]
    serial, parallel = (groups(fit)["posterior"] for fit in fits)
    assert serial.equals(parallel)
    assert "relocations" in groups(fits[1])["sample_stats"]


@pytest.mark.slow
def test_columns_on_very_different_scales_give_the_same_breaks_under_priors_to_match():
    units = np.array([1e6, 1e-4])
    ratios = np.column_stack([units, units[:, None] / units]).ravel()
    priors = {
        "b_0": pm.Normal.dist(0, 10 * ratios),
        "B_0": zoo.InverseWishart.dist(10, np.diag(ratios**2)),
        "Omega_0": zoo.InverseWishart.dist(6, 0.001 * np.diag(units**2)),
    }
    models = zoo.BreakVAR(FRAME), zoo.BreakVAR(FRAME * units, priors=priors)
    fits = [m.fit(chains=2, cores=1, random_seed=11, progressbar=False) for m in models]
    plain, scaled = (m.evidence(fit, random_seed=12) for m, fit in zip(models, fits, strict=True))
    assert models[0].breaks(fits[0])["median"].equals(models[1].breaks(fits[1])["median"])
    assert abs(scaled.log_ml + 239 * np.log(units).sum() - plain.log_ml) < 4 * np.hypot(plain.se, scaled.se) < 0.3


def exploding(growth):
    """One variable that grows by the factor `growth` in its second regime, and starts afresh in its third."""
    parameters = {"intercept": [0, 1, 0], "coefs": [0.3, growth ** (1 / 20), 0], "cov": [1, 1, 1]}
    return zoo.BreakVAR.simulate(parameters, 60, breaks=[20, 40], random_seed=1)


@pytest.mark.parametrize(("growth", "flagged"), [(1e3, False), (1e7, True)])
def test_shocks_that_rounding_swamps_are_a_problem(growth, flagged):
    with warnings.catch_warnings(action="ignore", category=zoo.UnitsWarning):
        m = zoo.BreakVAR(exploding(growth), 3)
    assert any("rounding decides" in text for text in m._problems(groups(twins.quick_fit(m, 50, 1)))) == flagged


def test_a_state_that_is_not_a_number_is_refused_and_does_not_hang():
    m = zoo.BreakVAR(FRAME, 3)
    start = m.model.initial_point()
    start["Omega_0_cholesky__"] = np.full_like(start["Omega_0_cholesky__"], np.nan)
    with pytest.raises(ValueError, match="lost to rounding"):
        twins.sweeps(twins.started(m.model, 1), start, 5, tune=0)
