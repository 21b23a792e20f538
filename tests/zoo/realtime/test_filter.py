import math
import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats
from scipy.special import expit, logsumexp

import zoo
from samplers.compat import groups
from tests import enumeration
from tests.enumeration import Y

pytestmark = pytest.mark.filterwarnings("ignore::zoo.ReliabilityWarning")
RETURNS = zoo.SBGARCH.simulate({"omega": [0.05, 0.9], "alpha": 0.05, "beta": 0.6}, 160, breaks=[100], random_seed=1)
RETURNS.index = pd.bdate_range("2020-01-01", periods=160, tz="Europe/London", name="date")


def short_model(innovations, breaks):
    priors = {"stay": pm.Beta.dist(6, 2)}
    return zoo.SBGARCH(Y, 3, innovations=innovations, breaks=breaks, initial_variance=0.3, priors=priors)


def brute_force(innovations, breaks, count=20_000):
    """Weigh prior draws by the enumerated likelihood. Return the evidence, its error, and posterior figures."""
    rng, paths, own = np.random.default_rng(0), enumeration.all_paths(3, 12, True), 3 if breaks == "all" else 1
    parameters = {
        "omega": rng.gamma(1, 0.2, (count, 3)),
        "alpha": rng.beta(1, 8, (count, own)),
        "beta": rng.beta(4, 1, (count, own)),
        "nu": rng.gamma(1.2, 30, (count, 1)),
        "jump_prob": rng.beta(2, 40, (count, 1)),
        "jump_variance": rng.gamma(2, 1, (count, 1)),
    }
    transition = enumeration.ordered_transition(rng.beta(6, 2, (count, 1)).repeat(2, 1))
    law = "scaled-t" if innovations == "t" else innovations
    densities = enumeration.log_densities(Y, paths, 0.3, law, **parameters)
    joint, last = densities.sum(axis=-1), densities[..., -1]
    joint += enumeration.log_path_prior(paths, transition, np.eye(3)[0])
    weights = np.exp(joint - logsumexp(joint))
    chances, single = weights.sum(axis=0), paths[:, -1] == 1
    no_jump = np.exp(enumeration.log_densities(Y, paths, 0.3, **parameters)[..., -1] - last) * (
        1 - parameters["jump_prob"]
    )
    means = {
        "regime_2": chances @ (paths[:, -1] == 2),
        "omega[1]_mean": weights.sum(axis=1) @ parameters["omega"][:, 1],
        "jump_probability": (weights * (1 - no_jump)).sum() * (innovations == "jump"),
        "single_break": pd.Series(
            chances[single] / chances[single].sum(), (paths[single] == 0).sum(axis=1)
        ).sort_index(),
    }
    return *enumeration.importance_sample(logsumexp(joint, axis=1)), means


def distance(filter_, means):
    return max(
        abs(filter_.history[name].iloc[-1] - means[name]) for name in ("regime_2", "omega[1]_mean", "jump_probability")
    )


@pytest.mark.parametrize("innovations, breaks", [("normal", "all"), ("t", "intercept"), ("jump", "intercept")])
def test_the_filters_agree_with_enumeration(innovations, breaks):
    exact, error, means = brute_force(innovations, breaks)
    model = short_model(innovations, breaks)
    # Without shrinkage, Liu-West is a plain auxiliary particle filter, and consistent.
    for filter_ in (model.filter(particles=8192, random_seed=1), model.filter("liu-west", 100_000, 1, discount=1)):
        assert abs(filter_.log_ml - exact) < 4 * math.hypot(error, np.nan_to_num(filter_.se, nan=0.02))
        # Four standard errors of a mean over the 2000 particles that a summary rests on.
        assert distance(filter_, means) < 0.04


def test_fit_and_both_estimators_agree_with_enumeration():
    exact, error, means = brute_force("normal", "intercept")
    model = short_model("normal", "intercept")
    idata = model.fit(600, chains=2, cores=1, random_seed=1, progressbar=False)
    for method in ("bridge", "chib"):
        found = model.evidence(idata, method, random_seed=1)
        assert abs(found.log_ml - exact) < 4 * math.hypot(error, found.se)
        assert "raise max_regimes" in found.problems[-1]
    assert model.break_count(idata)[2] == pytest.approx(means["regime_2"], abs=0.06)
    median, before = model.breaks(idata, count=1)["median"][0], means["single_break"].cumsum()
    assert before[median - 1] - 0.13 < 0.5 < before[median] + 0.13  # four errors of a share among 240 draws


@pytest.mark.parametrize("honest", [True, False])
def test_many_moves_keep_the_posterior_unless_they_ignore_the_proposal(honest, monkeypatch):
    monkeypatch.setattr("samplers.filters.resample_move._LEAST_ESS", 0.97)
    if not honest:
        monkeypatch.setattr(
            "samplers.proposals.mixture.Mixture.log_density", lambda self, points: np.zeros(len(points))
        )
    filter_ = short_model("normal", "intercept").filter(random_seed=1)
    assert (distance(filter_, brute_force("normal", "intercept")[2]) < 0.04) == honest


def plain_liu_west(y, count, rng, discount=0.9):
    """He and Maheu's six steps for two regimes. Return the evidence and the mean of the logit of beta."""
    draws = [np.log(rng.gamma(1, 0.2, (count, 2))), stats.logistic.ppf(rng.beta([1, 4], [8, 1], (count, 2)))]
    theta, a = np.column_stack([*draws, rng.normal(3, 1, count)]), (3 * discount - 1) / (2 * discount)
    regime, h, weights, log_ml = np.zeros(count, int), np.full(count, 0.3), np.full(count, 1 / count), 0.0

    def density(theta, regime, h):
        if t:
            h = np.exp(theta[np.arange(count), regime]) + expit(theta[:, 2]) * y[t - 1] ** 2 + expit(theta[:, 3]) * h
        return stats.norm.pdf(y[t], 0, np.sqrt(h)), h

    def leave(theta, regime):
        return expit(-theta[:, 4]) * (regime == 0) * (t > 0)

    for t in range(len(y)):  # noqa: B007
        moving = leave(theta, regime)
        log_ml += np.log(
            weights @ ((1 - moving) * density(theta, regime, h)[0] + moving * density(theta, regime | 1, h)[0])
        )
        centres = a * theta + (1 - a) * (weights @ theta)
        foreseen = density(centres, regime + (leave(centres, regime) > 0.5), h)[0]
        edges = np.cumsum(weights * foreseen)
        kept = np.searchsorted(edges / edges[-1], (np.arange(count) + rng.random(count)) / count)
        theta = centres[kept] + rng.multivariate_normal(
            np.zeros(5), (1 - a * a) * np.cov(theta.T, aweights=weights), count
        )
        regime = regime[kept] + (rng.random(count) < leave(theta, regime[kept]))
        weights, h = density(theta, regime, h[kept])
        weights /= foreseen[kept] * (weights / foreseen[kept]).sum()
    return log_ml, weights @ regime, weights @ expit(theta[:, 3])


@pytest.mark.parametrize("linked", [True, False])
def test_liu_west_matches_a_plain_twin(linked):
    def stay(name):  # a non-centred prior has no simple link, so the filter must ask the model
        return pm.math.sigmoid(3 + pm.Normal("z"))

    priors = {"stay": pm.LogitNormal.dist(3, 1) if linked else stay}
    model, rng = zoo.SBGARCH(Y, 2, initial_variance=0.3, priors=priors), np.random.default_rng(1)
    filters = [model.filter("liu-west", 10_000, seed, discount=0.9) for seed in range(10)]
    assert (filters[0]._engine._links is not None) == linked
    ours = [(f.log_ml, *f.history[["regime_1", "beta_mean"]].iloc[-1]) for f in filters]
    twin = [plain_liu_west(Y, 10_000, rng) for _ in range(10)]
    assert stats.ttest_ind(ours, twin, equal_var=False).pvalue.min() > 1e-3


@pytest.fixture(scope="module", params=["exact", "liu-west"])
def whole(request):
    return zoo.SBGARCH(RETURNS, 3, innovations="jump").filter(request.param, 1024, random_seed=1)


def part(whole, end):
    return zoo.SBGARCH(RETURNS[:end], 3, innovations="jump").filter(whole.method, 1024, random_seed=1)


def test_parts_saved_and_loaded_give_what_one_run_gives_and_later_data_change_nothing(whole, tmp_path):
    part(whole, 60).update(RETURNS[60:61]).save(tmp_path / "state.nc")
    resumed = zoo.load_filter(tmp_path / "state.nc").update(RETURNS[61:].tz_convert("UTC"))
    pd.testing.assert_frame_equal(resumed.history, whole.history, check_exact=True, check_freq=False)
    assert resumed.log_ml == whole.log_ml
    assert resumed.forecast(2, paths=40, random_seed=1).draws.equals(whole.forecast(2, paths=40, random_seed=1).draws)


def test_a_refused_or_interrupted_update_changes_nothing(whole, monkeypatch):
    filter_ = part(whole, 140)
    bad = {
        "gaps": RETURNS[140:].mask(RETURNS.index[140:] == RETURNS.index[150]),
        "not after": RETURNS[139:],
        "index is of type": [0.1],
        "not sorted": RETURNS[140:][::-1],
        "Pass a Series": RETURNS[140:].tz_localize(None),
    }
    for message, new in bad.items():
        with pytest.raises(ValueError, match=message):
            filter_.update(new)

    step = type(filter_._engine).step

    def interrupt(self, state, y, rng):
        if len(y) == 150:
            raise KeyboardInterrupt
        return step(self, state, y, rng)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(type(filter_._engine), "step", interrupt)
        filter_.update(RETURNS[140:])
    assert filter_.update(RETURNS[140:]).log_ml == whole.log_ml


def test_the_posterior_is_a_fit_and_the_plots_are_on_dates(whole):
    idata = whole.to_inferencedata(100, random_seed=1)
    assert groups(idata)["posterior"]["regime_path"].shape == (1, 100, 160)
    last = whole.regime_probabilities
    np.testing.assert_allclose(whole.model.break_count(idata), last, atol=0.15)
    assert whole.break_probability(160, draws=100, random_seed=1) == pytest.approx(1 - last[0], abs=0.15)
    assert len(whole.plot().axes) == 4 and len(whole.plot_parameters().axes) == 8
    assert not whole.plot_bayes_factor(whole).axes[0].lines[1].get_ydata().any()


def test_the_exact_filter_finds_a_break_survives_a_crash_and_forecasts_its_own_density():
    filter_ = zoo.SBGARCH(RETURNS.to_numpy(), 2, priors={"stay": pm.Beta.dist(500, 1)}).filter(
        particles=2048, random_seed=1
    )
    assert filter_.history["regime_1"][90] < 0.5 < filter_.history["regime_1"][159]
    assert filter_.break_probability(10, draws=200, random_seed=1) < 0.1
    expected = filter_.forecast(1, random_seed=1).log_density(2.0).iloc[0]
    with pytest.warns(zoo.ReliabilityWarning, match="raise max_regimes"):
        assert filter_.update(2.0).history["log_predictive"][160] == pytest.approx(expected, abs=0.02)
    assert np.isfinite(filter_.update([0, 0, 0, -20, 3]).history).all(axis=None)
    assert filter_.se < 0.5


def test_the_number_of_threads_does_not_matter(monkeypatch):
    model, results = zoo.SBGARCH(RETURNS[:60], 2), []
    for cores in (1, 3):
        monkeypatch.setattr("samplers.threads.available_cores", lambda cores=cores: cores)
        results.append(model.filter(particles=2048, random_seed=1).log_ml)
    assert results[0] == results[1]


def test_a_kill_while_saving_leaves_the_last_good_state(tmp_path):
    path = tmp_path / "state.nc"
    filter_ = zoo.SBGARCH(RETURNS[:30], 2).filter(particles=128, random_seed=1)
    filter_.save(path)
    script = (
        "import os, sys, zoo, pandas as pd; f = zoo.load_filter(sys.argv[1]);"
        "f.update(pd.Series(0.5, [f.data.index[-1] + pd.Timedelta(days=1)]));"
        "os.fsync = lambda fd: (os.truncate(fd, 999), os.kill(os.getpid(), 9)); f.save(sys.argv[1])"
    )
    assert subprocess.run([sys.executable, "-c", script, path], env=os.environ).returncode == -9
    assert zoo.load_filter(path).log_ml == filter_.log_ml


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda: zoo.SBGARCH(Y), "pass initial_variance"),
        (lambda: zoo.SBGARCH(Y, initial_variance=0), "positive"),
        (lambda: zoo.SBGARCH(RETURNS, breaks="some"), "breaks must be"),
        (lambda: zoo.SBGARCH(RETURNS).filter("kalman"), "method must be"),
        (lambda: zoo.SBGARCH(RETURNS).filter(discount=0.9), "liu-west"),
        (lambda: zoo.SBGARCH(RETURNS, priors={"omega": pm.Normal.dist()}).filter(), "keep omega"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
