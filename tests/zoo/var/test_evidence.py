"""The evidence and the number of regimes against exact answers."""

import numpy as np
import pymc as pm
import pytest
from scipy import special

import zoo
from samplers.graph.batched import draw_given
from tests.zoo.var import twins
from tests.zoo.var.hierarchies import tame_priors

METHODS = ("bridge", "chib", "gelfand_dey")
SPREAD = np.array([[1.0, 0.1], [0.1, 0.2]])


def flat_model(**options):
    priors = {
        "phi": pm.MvNormal.dist(np.zeros(2), SPREAD),
        "cov": zoo.InverseWishart.dist(3, [[1.0]]),
        "stay": pm.Beta.dist(5, 0.7),
    }
    return zoo.BreakVAR(twins.short_series(), priors=priors, **options)


def exact_by_count(most):
    paths = twins.all_paths(12, range(1, most + 1))
    weights = twins.exact_path_weights(twins.short_series()[0].to_numpy(), paths, SPREAD, 3, 1.0, 5, 0.7, most)
    return np.array([special.logsumexp(weights[paths[:, -1] == k]) for k in range(most)])


def test_number_of_regimes_and_evidence_of_the_average_match_enumeration():
    m, exact = flat_model(max_regimes=4), exact_by_count(4)
    fit = twins.quick_fit(m, 4000, 1)
    table = m.number_of_regimes(fit, random_seed=2)
    assert np.all(np.abs(table["posterior"] - special.softmax(exact)) < 4 * table["posterior_se"])
    assert table["posterior_se"].max() < 0.02
    assert abs(table["prior"][1] - special.beta(5 + 11, 0.7) / special.beta(5, 0.7)) < 4 * table["prior_se"][1]
    result = m.evidence(fit, random_seed=3, proposals=1000)
    assert abs(result.log_ml - special.logsumexp(exact)) < 4 * result.se < 0.1
    assert result.log_prior_regimes == 0


@pytest.fixture(scope="module")
def three_regimes():
    m = flat_model(regimes=3)
    return m, twins.quick_fit(m, 1500, 4)


@pytest.mark.parametrize("method", METHODS)
def test_evidence_of_three_regimes_matches_enumeration(method, three_regimes):
    m, fit = three_regimes
    result = m.evidence(fit, method, random_seed=5, proposals=700)
    assert abs(result.log_ml + result.log_prior_regimes - exact_by_count(3)[-1]) < 4 * result.se < 0.3
    lengths = special.beta(5 + np.arange(11), 1.7) / special.beta(5, 0.7)
    assert result.log_prior_regimes == pytest.approx(np.log(np.convolve(lengths, lengths)[:10].sum()), abs=0.01)


@pytest.mark.slow
def test_spare_regimes_of_a_row_or_two_leave_the_evidence_precise():
    """Such a regime's coefficients explain its rows, so its covariance stays at the prior, far below the sample's."""
    m = zoo.BreakVAR(np.random.default_rng(0).normal(size=(200, 2)), regimes=4)
    fit = twins.quick_fit(m, 2000, 1)
    bridge, chib = (m.evidence(fit, method, random_seed=1, proposals=1000) for method in METHODS[:2])
    assert abs(bridge.log_ml - chib.log_ml) < 4 * np.hypot(bridge.se, chib.se) < 1


def brute_force(m, count, seed):
    """p(y, last regime) and the error of its sum, as the likelihood's mean over the prior."""
    names = ["intercept", "coefs", "cov"] + ["stay"] * ("stay" in m.parameters)
    intercept, coefs, cov, *stay = draw_given(
        m.model, [m.model[n] for n in names], {}, count, np.random.default_rng(seed)
    )
    densities = twins.log_densities(m.data.to_numpy(), intercept, coefs if coefs.ndim == 5 else coefs[:, None], cov)
    joint = twins.ending_probabilities(densities, stay[0] if stay else np.zeros((count, 0)))
    terms = joint[:, -1] if m.arguments["regimes"] else joint.sum(axis=1)
    return np.log(terms.mean()), terms.std() / terms.mean() / np.sqrt(count), joint / terms.mean()


@pytest.mark.slow
def test_evidence_of_the_full_hierarchy_matches_brute_force():
    m = zoo.BreakVAR(twins.short_series(9, 2), regimes=2, priors=tame_priors(2, 6))
    exact, error, _ = brute_force(m, 60_000, 6)
    result = m.evidence(twins.quick_fit(m, 1200, 7), random_seed=8, proposals=800)
    assert abs(result.log_ml + result.log_prior_regimes - exact) < 4 * np.hypot(result.se, error) < 0.4


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "terms", "priors"),
    [
        ({"regimes": 1}, 6, {}),
        ({"regimes": 3}, 6, {}),
        ({"max_regimes": 3}, 6, {}),
        ({"regimes": 2, "breaks": "partial"}, 2, {"coefs": pm.Normal.dist(0.1, 0.3)}),
        ({"regimes": 2}, 4, {"intercept": pm.Normal.dist(0.3, 1.0)}),
        ({"regimes": 2}, 6, {"b_0": pm.Laplace.dist(0.0, 0.15)}),
        ({"regimes": 2}, 2, {"coefs": pm.Uniform.dist(-0.6, 0.6)}),
    ],
)
def test_every_method_and_structure_matches_brute_force(options, terms, priors):
    m = zoo.BreakVAR(twins.short_series(12, 2), priors=tame_priors(2, terms) | priors, **options)
    exact, error, joint = brute_force(m, 400_000, 9)
    fit = m.fit(2000, chains=2, cores=1, random_seed=10, progressbar=False, compute_convergence_checks=False)
    for method in METHODS:
        result = m.evidence(fit, method, random_seed=11)
        print(method, result.log_ml + result.log_prior_regimes, result.se, exact, error)
        assert abs(result.log_ml + result.log_prior_regimes - exact) < 4 * np.hypot(result.se, error) < 0.4, method
    if "max_regimes" in options:
        table = m.number_of_regimes(fit, random_seed=12)
        errors = np.hypot(table["posterior_se"], joint.std(axis=0) / np.sqrt(len(joint)))
        assert np.all(np.abs(table["posterior"] - joint.mean(axis=0)) < 4 * errors)
