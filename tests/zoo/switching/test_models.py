import math

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy.special import expit, logsumexp

import samplers
import zoo
from samplers.compat import groups
from samplers.graph.space import INTERPRETED
from tests import enumeration
from tests.enumeration import Y
from zoo.switching.switches import switch_table

pytestmark = pytest.mark.filterwarnings("ignore::zoo.ReliabilityWarning")
GARCH = {"omega": [0.05, 0.9, 0.3], "alpha": [0.02, 0.4, 0.1], "beta": [0.8, 0.5, 0.6]}
QUICK = {"cores": 1, "progressbar": False, "random_seed": 1}


def garch(regimes):
    return {name: np.array(values[:regimes]) for name, values in GARCH.items()}


def test_markov_loglik_and_logp_match_enumeration():
    transition, paths = np.array([[0.9, 0.1], [0.3, 0.7]]), enumeration.all_paths(2, 12)
    parameters = garch(2) | {"gamma": np.array([0.1, 0.2]), "mu": np.array([0.1, -0.2]), "nu": 6.0}
    model = zoo.MSGARCH(Y, innovations="t", gjr=True, mean="regime")
    densities = enumeration.log_densities(Y, paths, Y.var(), "t", **parameters)
    prior = enumeration.log_path_prior(paths, transition, np.full(2, 0.5))
    parameters["transition"] = transition
    np.testing.assert_allclose(model.loglik(parameters), enumeration.predictive(densities, prior), atol=1e-10)
    point = model._prior.to_point(model._prior.from_values({name: [value] for name, value in parameters.items()})[0])
    logp = model.model.compile_logp([model.model["regime_path"], model.model["y"]], mode=INTERPRETED)
    assert logp(point | {"regime_path": paths[77].astype(np.int8)}) == pytest.approx(densities[77].sum() + prior[77])


def test_change_point_loglik_is_conditioned_on_every_regime():
    stay, paths = np.array([0.9, 0.6]), enumeration.all_paths(3, 12, ordered=True)
    paths = paths[paths[:, -1] == 2]
    prior = enumeration.log_path_prior(paths, enumeration.ordered_transition(stay), np.eye(3)[0])
    exact = enumeration.predictive(enumeration.log_densities(Y, paths, Y.var(), **garch(3)), prior)
    np.testing.assert_allclose(zoo.CPGARCH(Y).loglik(garch(3) | {"stay": stay}), exact, atol=1e-10)


@pytest.mark.parametrize(
    "omega, alpha, beta, stay, expected",
    [
        ([0.046, 0.031], [0.089, 0.031], [0.891, 0.901], 0.999, -4478.61),
        ([0.1, 0.01], [0.1, 0.02], [0.88, 0.93], 0.98, -4491.75),
    ],
)
def test_loglik_on_the_sp500_matches_the_reference(omega, alpha, beta, stay, expected):
    y = zoo.data.sp500().loc[:"2011-04-25"].iloc[-3000:]
    found = zoo.MSGARCH(y).loglik(
        {"omega": omega, "alpha": alpha, "beta": beta, "transition": [[stay, 1 - stay], [1 - stay, stay]]}
    )
    assert found.index.equals(y.index)
    assert found.sum() == pytest.approx(expected, abs=0.01)


def prior_draws(regimes, count, rng):
    normal = rng.normal(0, 8**0.5, (3, count, regimes))
    return {"omega": np.exp(normal[0] - 4), "alpha": expit(normal[1] - np.log(3)), "beta": expit(normal[2] + np.log(3))}


def brute_force_evidence(y, paths, log_prior, regimes, rng):
    """Average the enumerated likelihood over draws of the default prior."""
    terms = [
        logsumexp(
            enumeration.log_densities(y, paths, y.var(), **prior_draws(regimes, 2000, rng)).sum(axis=-1)
            + log_prior(2000),
            axis=1,
        )
        for _ in range(15)
    ]
    return enumeration.importance_sample(np.concatenate(terms))


def assert_evidence(model, exact, error, draws=600):
    idata = model.fit(draws, chains=2, **QUICK)
    for method in ("bridge", "chib"):
        found = model.evidence(idata, method, random_seed=1)
        assert found.se < 0.15
        assert abs(found.log_ml - exact) < 4 * math.hypot(found.se, error)
    return found


@pytest.mark.parametrize("labellings", ["summed", "folded", "distinct"])
def test_markov_evidence_covers_every_labelling(labellings, monkeypatch):
    rng, y, paths = np.random.default_rng(1), Y[:8], enumeration.all_paths(2, 8)
    counts = np.array([[3, 1], [1, 3]] if labellings != "distinct" else [[6, 1], [2, 1]])
    monkeypatch.setattr("samplers.proposals.relabelling.MOST_LABELLINGS", 1 if labellings == "folded" else 24)

    def log_prior(count):
        return enumeration.log_path_prior(
            paths, np.stack([rng.dirichlet(row, count) for row in counts], 1), np.full(2, 0.5)
        )

    model = (
        zoo.MSGARCH(y, duration=4)
        if labellings != "distinct"
        else zoo.MSGARCH(y, priors={"transition": pm.Dirichlet.dist(counts)})
    )
    assert_evidence(model, *brute_force_evidence(y, paths, log_prior, 2, rng))
    assert (model._labellings.exchangeable, model._folded) == (labellings != "distinct", labellings == "folded")


def test_change_point_evidence_is_conditioned_on_every_regime():
    rng, paths = np.random.default_rng(1), enumeration.all_paths(3, 12, ordered=True)
    paths = paths[paths[:, -1] == 2]

    def log_prior(count):
        return enumeration.log_path_prior(
            paths, enumeration.ordered_transition(rng.beta(1110.11, 1, (count, 2))), np.eye(3)[0]
        )

    joint, error = brute_force_evidence(Y, paths, log_prior, 3, rng)
    mass, mass_error = enumeration.importance_sample(logsumexp(log_prior(20_000), axis=1))
    found = assert_evidence(zoo.CPGARCH(Y), joint - mass, math.hypot(error, mass_error))
    assert abs(found.log_prior_regimes - mass) < 4 * mass_error


@pytest.fixture(scope="module")
def spells():
    truth = np.repeat([1, 0, 1], 200)
    parameters = {"omega": [0.1, 2.0], "alpha": 0.05, "beta": 0.5}
    y = zoo.MSGARCH.simulate(parameters, 600, regime_path=truth, random_seed=1)
    model = zoo.MSGARCH(y.set_axis(pd.bdate_range("2020-01-01", periods=600, tz="America/New_York")))
    return model, model.fit(150, chains=2, **QUICK)


def test_markov_regimes_are_ordered_with_their_parameters_and_dated(spells):
    model, idata = spells
    posterior = groups(idata)["posterior"]
    assert posterior["regime_path"].dtype == np.int8
    assert (posterior["regime_path"].isel(time=300) == 0).mean() > 0.98
    assert (posterior["omega"].sel(regime=1) > posterior["omega"].sel(regime=0)).mean() > 0.9
    breaks = model.breaks(idata, 0.99)
    assert breaks["new_regime"].tolist() == [0, 1]
    truth = model.data.index[[200, 400]]
    assert ((breaks["lower"] <= truth) & (truth <= breaks["upper"])).all()


def test_a_seed_gives_the_same_fit_on_any_number_of_cores(spells):
    model, idata = spells
    again = model.fit(150, chains=2, **QUICK | {"cores": 2})
    assert groups(again)["posterior"].equals(groups(idata)["posterior"])


def test_plain_pm_sample_gives_the_path_to_particle_gibbs(spells):
    with spells[0].model as model:
        _, chosen = pm.sampling.mcmc.assign_step_methods(model)
    assert [value.name for value in chosen[samplers.ParticleGibbs]] == ["regime_path"]
    assert len(chosen[pm.NUTS]) == 4


def test_decimal_returns_shift_the_likelihood_and_the_priors_exactly():
    percent = zoo.CPGARCH(Y, 2, mean="constant")
    with pytest.warns(zoo.UnitsWarning):
        decimal = zoo.CPGARCH(Y / 100, 2, mean="constant")
    parameters = garch(2) | {"stay": [0.9], "mu": 0.1}
    rescaled = parameters | {"omega": parameters["omega"] / 1e4, "mu": 0.001}
    np.testing.assert_allclose(decimal.loglik(rescaled) - percent.loglik(parameters), np.log(100))
    priors = [
        model._prior.evaluate(model._prior.from_values({name: [value] for name, value in values.items()}))[0]
        for model, values in ((percent, parameters), (decimal, rescaled))
    ]
    assert priors[1] - priors[0] == pytest.approx(np.log(100))  # the Jacobian of mu alone: omega is on the log scale


def test_stale_prices_and_a_crash_give_a_finite_fit_and_a_warning():
    y = np.random.default_rng(1).standard_normal(300)
    y[100:115], y[200] = 0, -20
    with pytest.warns(zoo.ReliabilityWarning, match="15 returns in a row"):
        model = zoo.MSGARCH(y)
    idata = model.fit(100, chains=2, log_likelihood=True, **QUICK)
    assert np.isfinite(groups(idata)["log_likelihood"]["y"]).all()
    assert np.isfinite(model.evidence(idata, random_seed=1, proposals=300).log_ml)


def test_simulate_breaks_where_asked():
    frame = zoo.CPGARCH.simulate(garch(3), 9, breaks=[2, 7], latent=True, random_seed=1)
    assert frame["regime_path"].tolist() == [0, 0, 1, 1, 1, 1, 1, 2, 2]
    assert frame["variance"][2] == pytest.approx(0.9 + 0.4 * frame["y"][1] ** 2 + 0.5 * frame["variance"][1])
    assert zoo.CPGARCH.simulate(garch(3) | {"stay": 0.999}, 9, latent=True, random_seed=1)["regime_path"].iloc[-1] == 2


def test_a_near_tie_makes_no_run_of_switches():
    paths = np.zeros((100, 30), np.int8)
    paths[:, 20:] = 1
    paths[:55, 5:15:2] = 1
    assert switch_table(paths, 2, pd.RangeIndex(30), 0.9)["median"].tolist() == [20]


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda: zoo.CPGARCH(Y, 5), "Too few observations for 5 regimes"),
        (lambda: zoo.MSGARCH(Y, 0), "regimes must be"),
        (lambda: zoo.MSGARCH(Y, duration=1), "duration"),
        (lambda: zoo.MSGARCH(Y, innovations="ged"), "innovations must be"),
        (lambda: zoo.MSGARCH(Y, priors={"stay": pm.Beta.dist(1, 1)}), "omega, alpha, beta, transition"),
        (lambda: zoo.MSGARCH(Y).loglik(garch(2)), "missing: transition"),
        (lambda: zoo.MSGARCH(Y).loglik(garch(2) | {"transition": 0.9}), "sum to 1"),
        (lambda: zoo.CPGARCH(Y).loglik(garch(3) | {"stay": 0.9, "omega": -1}), "omega > 0"),
        (lambda: zoo.CPGARCH(Y).loglik(garch(3) | {"stay": 1}), "never reached"),
        (lambda: zoo.CPGARCH.simulate(garch(3), 9, breaks=[7, 2]), "must rise"),
        (lambda: zoo.MSGARCH(Y, priors={"omega": pm.Uniform.dist(-2, -1)}).fit(), "No draw of the prior"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_a_trace_too_large_for_memory_is_refused_before_sampling():
    with pytest.raises(MemoryError, match="GB"):
        zoo.MSGARCH(Y).fit(10**10)


@pytest.mark.slow
@pytest.mark.parametrize("context", ["spawn", "forkserver"])
def test_the_step_runs_in_fresh_processes(context, spells):
    model, idata = spells
    again = model.fit(150, chains=2, mp_ctx=context, **QUICK | {"cores": 2})
    assert groups(again)["posterior"].equals(groups(idata)["posterior"])
