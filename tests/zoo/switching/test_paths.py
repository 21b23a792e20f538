from itertools import product

import numpy as np
import pymc as pm
import pytest
from scipy import stats

from samplers.graph.space import INTERPRETED
from tests.support import reach_probabilities
from zoo.core.paths import ChangePointPath, MarkovPath
from zoo.core.regime_counts import log_prior_regimes

TRANSITION = np.array([[0.6, 0.3, 0.1], [0.2, 0.5, 0.3], [0.4, 0.0, 0.6]])
STAY = np.array([0.8, 0.4])
ALL_PATHS = np.array(list(product(range(3), repeat=5)), dtype="int8")


def probabilities(distribution):
    value = distribution.type()
    density = pm.pytensorf.compile([value], pm.logp(distribution, value), mode=INTERPRETED)
    with np.errstate(divide="ignore"):
        return np.exp([density(path) for path in ALL_PATHS])


@pytest.mark.parametrize("family, arguments", [(MarkovPath, (TRANSITION, [0.5, 0.2, 0.3])), (ChangePointPath, (STAY,))])
def test_the_density_sums_to_one_and_describes_the_draws(family, arguments):
    expected = probabilities(family.dist(*arguments, n=5))
    assert expected.sum() == pytest.approx(1)
    draws = pm.draw(family.dist(*arguments, shape=(6000, 5)), random_seed=1, mode=INTERPRETED)
    assert draws.dtype == np.int8
    counts = np.bincount(draws @ 3 ** np.arange(4, -1, -1), minlength=len(expected))
    assert not counts[expected == 0].any()
    assert stats.chisquare(counts[expected > 0], 6000 * expected[expected > 0]).pvalue > 1e-3


def test_the_joint_density_sums_to_the_chance_that_every_regime_occurs():
    total = probabilities(ChangePointPath.dist(STAY, n=5, joint=True)).sum()
    assert total == pytest.approx(reach_probabilities(STAY, 5))
    assert total < 0.9


def test_the_closed_form_prior_of_all_regimes_agrees_with_simulation():
    with pm.Model() as model:
        beta = pm.Beta("beta", 1110.11, 1, shape=3)
        same = pm.Kumaraswamy("same", 1110.11, 1, shape=3)
    exact, no_error = log_prior_regimes(model, beta, 3000, np.random.default_rng(1))
    simulated, error = log_prior_regimes(model, same, 3000, np.random.default_rng(1))
    assert no_error == 0 and 0 < error < 0.01
    assert abs(exact - simulated) < 4 * error
    assert exact == pytest.approx(-1.41, abs=0.01)


def test_the_length_comes_from_the_dims_and_the_start_is_possible():
    with pm.Model(coords={"time": range(9)}) as model:
        ChangePointPath("breaks", STAY, joint=True, dims="time")
        MarkovPath("switches", TRANSITION, dims="time")
    point = model.initial_point()
    assert point["breaks"].tolist() == [0, 0, 0, 1, 1, 1, 2, 2, 2]
    assert np.isfinite(model.compile_logp(mode=INTERPRETED)(point))


@pytest.mark.parametrize(
    "make, message",
    [
        (lambda: MarkovPath.dist(TRANSITION), "length"),
        (lambda: MarkovPath.dist(TRANSITION[:2], n=4), "square"),
        (lambda: MarkovPath.dist(TRANSITION, [0.5, 0.5], n=4), "3 regimes"),
        (lambda: ChangePointPath.dist(STAY, n=2), "cannot all occur"),
    ],
)
def test_bad_arguments_are_named(make, message):
    with pytest.raises(ValueError, match=message):
        make()
