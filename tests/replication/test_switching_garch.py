"""Bauwens, Dufays and Rombouts (2011), with default settings. Run with -m slow -s to see the figures."""

from functools import cache
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import logsumexp

import zoo
from samplers.compat import groups
from samplers.graph.space import ParameterSpace
from samplers.proposals.climbing import climb
from samplers.proposals.exploration import Explorer
from samplers.proposals.mixture import Mixture, fit_one
from tests.enumeration import importance_sample
from zoo.core.diagnostics import convergence

pytestmark = pytest.mark.slow
FAMILIES = {"CP": zoo.CPGARCH, "MS": zoo.MSGARCH}
# Computed apart from this package, by tempered SMC and importance sampling: log_ml and log_prior_regimes.
REFERENCE = {
    "CP1": (-4504.9, 0),
    "CP2": (-4505.1, -0.31),
    "CP3": (-4501.8, -0.78),
    "CP4": (-4501.2, -1.41),
    "MS2": (-4495.3, 0),
}


def sp500():
    return zoo.data.sp500().loc[:"2011-04-25"].iloc[-3000:]


def analyse(name, y, seed):
    model = FAMILIES[name[:2]](y, int(name[2]))
    idata = model.fit(random_seed=seed, cores=1, progressbar=False)
    bridge, chib = (model.evidence(idata, method, random_seed=seed) for method in ("bridge", "chib"))
    rhat, ess = convergence(groups(idata)["posterior"], model.parameters)
    figures = {"bridge": bridge.log_ml, "bridge_se": bridge.se, "chib": chib.log_ml, "chib_se": chib.se}
    figures |= {"rhat": max(rhat.values()), "ess": min(ess.values()), "log_prior_regimes": bridge.log_prior_regimes}
    print(name, seed, {key: round(value, 3) for key, value in figures.items()}, flush=True)
    return figures, model, idata


@cache
def on_sp500(name, seed):
    return analyse(name, sp500(), seed)


@pytest.mark.parametrize("name", ["CP1", "CP2", "CP3", "MS2"])
def test_sp500_evidence(name):
    figures, (log_ml, log_prior) = on_sp500(name, 0)[0], REFERENCE[name]
    assert figures["log_prior_regimes"] == pytest.approx(log_prior, abs=0.01)
    assert figures["bridge"] == pytest.approx(log_ml, abs=0.3)
    assert figures["chib"] == pytest.approx(log_ml, abs=0.7)


def test_sp500_three_markov_regimes_tie_with_two():
    assert on_sp500("MS3", 0)[0]["bridge"] == pytest.approx(-4495.4, abs=1.4)  # twice the error of a rough reference


@pytest.mark.parametrize(
    "name, alpha, beta",
    [
        ("CP1", [0.076], [0.916]),
        ("CP3", [0.090, 0.028, 0.097], [0.864, 0.925, 0.894]),
        ("MS2", [0.025, 0.095], [0.94, 0.885]),
    ],
)
def test_sp500_posterior_means(name, alpha, beta):
    _, model, idata = on_sp500(name, 0)
    means = groups(idata)["posterior"][["alpha", "beta"]].mean(("chain", "draw"))
    print(name, means["alpha"].values.round(3), means["beta"].values.round(3), model.breaks(idata, 0.8), sep="\n")
    np.testing.assert_allclose([means["alpha"], means["beta"]], [alpha, beta], atol=0.01)
    if name == "CP3":
        dates = [["2003-05-23", "2003-02-23", "2003-08-09"], ["2007-05-17", "2007-01-25", "2007-07-02"]]
        assert np.abs(model.breaks(idata, 0.8).to_numpy() - np.array(dates, "datetime64[D]")).max() < pd.Timedelta(
            days=21
        )


def test_one_break_by_summing_over_its_date():
    """A second method for the two-regime evidence, with no filter and no chain."""
    figures, model, _ = on_sp500("CP2", 0)
    space, rng = ParameterSpace(model.model, model._parts.summed, model._parts.inputs), np.random.default_rng(0)
    edges = np.unique(
        np.r_[np.geomspace(1, 100, 6), np.arange(100, 2901, 70), 3001 - np.geomspace(1, 100, 6)].astype(int)
    )
    explorer, masses = Explorer(space, model._filter, None, rng), []
    for start, end in pairwise(edges):
        paths = (np.arange(3000) >= rng.integers(start, end, (100, 1))).astype(np.int8)
        surface = explorer._surface(paths)
        peak = climb(
            explorer._surface(paths[:1]), np.median(space.draw_prior(1000, rng), 0)[None], np.eye(7)[None] / 25, 15
        )
        proposal = Mixture(np.ones(1), peak.points, np.linalg.cholesky(2 * peak.covariances), np.eye(7)[None], 5.0)
        for _ in range(4):
            points = proposal.draw(2000, rng)
            ratios = surface(points.reshape(100, 20, -1), np.arange(100)).ravel() - proposal.log_density(points)
            proposal = fit_one(points, np.exp(0.6 * (ratios - ratios.max())), None, 5.0)
        masses.append(logsumexp(ratios) + np.log((end - start) / 2000))
    summed = logsumexp(masses) - figures["log_prior_regimes"]
    print(f"CP2 summed over the date: {summed:.3f}")
    assert figures["bridge"] == pytest.approx(summed, abs=0.12)


def test_four_regimes_by_importance_sampling():
    """A second method, with no chain. Its estimate is unbiased, so it is unlikely to lie far above the truth.

    Both of our methods put the evidence about 0.5 above the reference, which seems to miss part of the posterior.
    """
    figures, model, _ = on_sp500("CP4", 0)
    space, rng = ParameterSpace(model.model, model._parts.summed, model._parts.inputs), np.random.default_rng(1)
    proposal = Explorer(space, model._filter, None, rng).learn(32).proposal
    points = proposal.draw(40_000, rng)
    prior, systems = space.evaluate(points)
    sampled, error = importance_sample(
        prior + model._filter.quick_estimate(systems, rng) - proposal.log_density(points)
    )
    sampled -= figures["log_prior_regimes"]
    print(f"CP4 by importance sampling: {sampled:.3f} ({error:.3f})")
    assert figures["log_prior_regimes"] == pytest.approx(REFERENCE["CP4"][1], abs=0.01)
    assert figures["chib"] == pytest.approx(REFERENCE["CP4"][0], abs=0.7)
    assert abs(sampled - figures["bridge"]) < 4 * np.hypot(error, figures["bridge_se"])


@pytest.mark.parametrize("name", ["MS2", "CP3"])
def test_ten_seeds_converge_and_scatter_as_reported(name):
    runs = pd.DataFrame([on_sp500(name, 0)[0]] + [analyse(name, sp500(), seed)[0] for seed in range(1, 10)])
    print(runs.agg(["mean", "std", "min", "max"]).round(3).to_string())
    for method in ("bridge", "chib"):
        weights = runs[f"{method}_se"] ** -2
        scatter = (weights * (runs[method] - np.average(runs[method], weights=weights)) ** 2).sum()
        assert stats.chi2.ppf(0.002, 9) < scatter < stats.chi2.ppf(0.998, 9)
    assert runs["rhat"].max() < 1.02 and runs["ess"].min() > 400


@pytest.mark.parametrize(
    "truth, rivals", [("CP3", ["CP1", "CP2", "CP4", "MS2", "MS3"]), ("MS2", ["CP1", "CP2", "CP3", "MS3"])]
)
def test_the_simulated_designs_select_the_true_model(truth, rivals):
    parameters = {"omega": [0.2, 0.7, 0.4], "alpha": [0.1, 0.2, 0.2], "beta": [0.8, 0.7, 0.4]}
    if truth == "CP3":
        y = zoo.CPGARCH.simulate(parameters, 3000, breaks=[1000, 2000], random_seed=0)
    else:  # the paper's draw of the chain has two switches
        two = {name: values[:2] for name, values in parameters.items()}
        y = zoo.MSGARCH.simulate(two, 3000, regime_path=np.repeat([0, 1, 0], 1000), random_seed=0)
    evidence = {name: analyse(name, y, 0)[0]["bridge"] for name in (truth, *rivals)}
    assert max(evidence, key=evidence.get) == truth
