import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import special, stats

import zoo
from samplers.compat import groups
from samplers.graph.batched import draw_given
from tests.zoo.var import twins
from tests.zoo.var.hierarchies import tame_priors
from zoo.var.forecast import VARForecast
from zoo.var.futures import simulate_ahead
from zoo.var.new_regimes import add_regimes

FRAME = twins.short_series(10, 2).set_axis(["a", "b"], axis=1).set_axis(pd.period_range("2000", periods=10, freq="Q"))


@pytest.mark.slow
@pytest.mark.parametrize("regimes", [2, None])
def test_predictive_density_is_a_ratio_of_marginal_likelihoods(regimes):
    """By brute force over the prior of all three regimes, given the number that the first eight rows hold."""
    priors = tame_priors(1, 2) | {"alpha_0": pm.Gamma.dist(8.0, 2.0)}
    rows = np.append(FRAME["a"].to_numpy()[:8], [-1.5, 0.5])[:, None]
    whole, rng = zoo.BreakVAR(rows[:8], max_regimes=3, priors=priors), np.random.default_rng(1)
    *parameters, stay = draw_given(whole.model, [whole.model[name] for name in whole.parameters], {}, 150_000, rng)
    densities, lasting = twins.log_densities(rows, *parameters), np.hstack([stay, np.ones((len(stay), 1))])
    known = twins.ending_probabilities(densities[..., :7], stay) * (np.eye(3)[1] if regimes else 1)
    following = ((known * lasting + np.roll(known * (1 - lasting), 1, axis=1)) * np.exp(densities[..., 7])).sum(axis=1)
    exact = following.sum() / known.sum()
    exact_error = stats.sem(following - exact * known.sum(axis=1)) / known.sum(axis=1).mean()

    m = zoo.BreakVAR(rows[:8], regimes=2, max_regimes=3, priors=priors) if regimes else whole
    forecast = m.forecast(twins.quick_fit(m, 4000, 2), 12, random_seed=3)
    terms = stats.norm.pdf(-1.5, forecast._means[:, 0, 0], forecast._scales[:, 0, 0])
    error = stats.sem(terms.reshape(40, -1).mean(axis=1))
    assert forecast.log_density(np.full(12, -1.5)).iloc[0] == pytest.approx(np.log(terms.mean()))
    assert abs(terms.mean() - exact) < 4 * np.hypot(error, exact_error) < 0.12 * exact
    last = forecast.regime_probabilities[2]
    assert list(forecast.regime_probabilities) == [0, 1, 2]
    assert last.is_monotonic_increasing and last.iloc[-1] > last.iloc[0] + 0.2


@pytest.fixture(scope="module")
def known():
    """Two lags, and a break that comes next step or the one after, if at all."""
    rng = np.random.default_rng(4)
    values = {"intercept": rng.normal(size=(2, 2)), "coefs": rng.normal(0, 0.4, (2, 2, 2, 2)), "stay": np.array([0.6])}
    values["cov"] = np.array([[[1, 0.5], [0.5, 0.6]], [[3, -1], [-1, 2]]])
    draws = {name: value[None] for name, value in values.items()} | {"regime": np.array([0]), "fitted": np.array([10])}
    futures = simulate_ahead(FRAME.to_numpy(), 2, draws, np.array([10]), 3, 20_000, rng)
    return values, VARForecast(futures, FRAME, pd.period_range("2002Q3", periods=3, freq="Q"), 2)


def test_joint_density_two_steps_ahead_is_the_mixture_over_breaks(known):
    (values, forecast), (older, latest) = known, FRAME.to_numpy()[-2:]
    intercept, coefs, cov, target = values["intercept"], values["coefs"], values["cov"], np.array([0.5, 1.0])
    terms, chances = [], np.array([0.36, 0.24, 0.4])
    for first, second in ((0, 0), (0, 1), (1, 1)):
        mean = intercept[first] + coefs[first, 0] @ latest + coefs[first, 1] @ older
        mean = intercept[second] + coefs[second, 0] @ mean + coefs[second, 1] @ latest
        terms.append(
            stats.multivariate_normal(mean, cov[second] + coefs[second, 0] @ cov[first] @ coefs[second, 0].T).pdf(
                target
            )
        )
    exact, found = chances @ terms, forecast.log_density([[0, 0], target, [np.nan, 0]])
    assert abs(np.exp(found.iloc[1]) - exact) < 4 * np.sqrt(chances @ (terms - exact) ** 2 / 20_000)
    assert np.isnan(found.iloc[2])


def test_draws_agree_with_quantiles_and_means(known):
    forecast = known[1]
    draws = forecast.draws.to_numpy()
    for level, end in zip((0.05, 0.95), forecast.interval(0.9), strict=True):
        assert np.abs((draws < end.to_numpy()).mean(axis=0) - level).max() < 4 * np.sqrt(0.05 * 0.95 / 20_000)
    assert np.all(np.abs(draws.mean(axis=0) - forecast.mean) < 4 * stats.sem(draws))
    assert forecast.table().loc[("b", "2003Q1"), "upper"] == forecast.quantile(0.95)["b"].iloc[-1]


def test_values_are_matched_by_name_and_date(known):
    forecast = known[1]
    later = pd.DataFrame(np.arange(10.0).reshape(5, 2) / 5, pd.period_range("2002Q2", periods=5, freq="Q"), ["b", "a"])
    assert forecast.log_density(later).equals(forecast.log_density(later[["a", "b"]].to_numpy()[1:4]))
    assert forecast.log_density(later["b"]).equals(forecast.log_density(later["b"].to_numpy()[1:4], "b"))
    for values, variable, message in (
        (later, "c", "no variable 'c'"),
        (later[["a"]], None, "lack the columns"),
        (np.zeros((2, 3)), None, "a row for each of 3 steps"),
        (later.iloc[2:], None, "2002Q3"),
    ):
        with pytest.raises(ValueError, match=message):
            forecast.log_density(values, variable)


def test_an_explosive_regime_leaves_the_other_futures_usable():
    draws = {"intercept": np.zeros((1, 2, 1)), "coefs": np.array([0.0, 30.0]).reshape(1, 2, 1, 1, 1)}
    draws |= {"cov": np.ones((1, 2, 1, 1)), "stay": np.array([[0.9999]])}
    futures = simulate_ahead(np.ones((2, 1)), 1, draws, np.array([2]), 300, 500, np.random.default_rng(5))
    forecast = VARForecast(futures, pd.DataFrame(np.ones((2, 1))), pd.RangeIndex(2, 302), 2)
    calm = forecast.regime_probabilities[0].iloc[-1]
    assert forecast.log_density(np.zeros(300)).iloc[-1] == pytest.approx(np.log(calm) + stats.norm.logpdf(0), abs=0.01)
    assert forecast.quantile(0.8).iloc[-1, 0] == pytest.approx(special.ndtri(0.8), abs=0.1)


def test_new_regimes_keep_the_hyperparameters_of_a_custom_hierarchy():
    def intercept():
        return pm.Normal("level", 0, 10) + 0.1 * pm.Normal("deviation", shape=(2, 2))

    priors = {"intercept": intercept, "stay": lambda: pm.Beta("common", 9, 1)}
    m, rng = zoo.BreakVAR(FRAME, regimes=2, priors=priors), np.random.default_rng(6)
    names = [rv.name for rv in m.model.free_RVs if rv.name != "regime_path"] + ["intercept", "coefs", "stay"]
    values = dict(zip(names, draw_given(m.model, [m.model[name] for name in names], {}, 500, rng), strict=True))
    longer = add_regimes(m.model, {name: values[name] for name in m.parameters}, values, 2, rng)
    deviations = (longer["intercept"] - values["level"][:, None, None]) / 0.1
    assert stats.kstest(deviations[:, 2:].ravel(), "norm").pvalue > 1e-3
    assert np.abs(np.corrcoef(deviations[:, 1:, 0].T) - np.eye(3)).max() < 4 / np.sqrt(500)
    assert np.all(longer["stay"] == values["common"][:, None])


def test_the_no_break_model_never_breaks():
    m = zoo.BreakVAR(FRAME, regimes=1)
    fit = twins.quick_fit(m, 200, 7)
    forecast, posterior = m.forecast(fit, 2, paths=200, random_seed=8), groups(fit)["posterior"].mean(["chain", "draw"])
    assert forecast.regime_probabilities.to_numpy().tolist() == [[1.0], [1.0]]
    expected = posterior["intercept"].to_numpy()[0] + posterior["coefs"].to_numpy()[0, 0] @ FRAME.iloc[-1].to_numpy()
    assert forecast.mean.iloc[0].to_numpy() == pytest.approx(expected)
