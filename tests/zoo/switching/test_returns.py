import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from scipy import stats

import zoo
from samplers.graph.space import INTERPRETED
from tests import enumeration
from tests.enumeration import Y

PATH = np.array([0, 0, 1, 1, 1, 0, 1, 0, 0, 0, 1, 1])
GARCH = {"omega": [0.1, 0.7], "alpha": [0.05, 0.3], "beta": [0.8, 0.5], "gamma": [0.1, 0.0], "mu": [0.2, -0.1]}
SHAPES = {
    "normal": {},
    "t": {"nu": 5.0},
    "scaled-t": {"nu": [3.0, 9.0]},
    "jump": {"jump_prob": 0.2, "jump_variance": 3.0},
}
kinds = pytest.mark.parametrize("innovations", SHAPES)


def returns(innovations, **changes):
    parameters = GARCH | SHAPES[innovations] | changes
    return zoo.SwitchingGARCH.dist(PATH, initial_variance=1.3, innovations=innovations, **parameters)


def exact(y, innovations, **changes):
    return enumeration.log_densities(y, PATH[None], 1.3, innovations, **GARCH | SHAPES[innovations] | changes)[0]


@kinds
def test_the_density_and_its_gradient_match_a_plain_recursion(innovations):
    beta = pt.tensor(shape=(2,))
    density = pm.logp(returns(innovations, beta=beta), Y)
    function = pm.pytensorf.compile([beta], [density, pt.grad(density, beta)], mode=INTERPRETED)
    at = np.array([0.8, 0.5])
    value, gradient = function(at)
    assert value == pytest.approx(exact(Y, innovations).sum())
    rises = [
        exact(Y, innovations, beta=at + step).sum() - exact(Y, innovations, beta=at - step).sum()
        for step in 1e-6 * np.eye(2)
    ]
    np.testing.assert_allclose(gradient, np.array(rises) / 2e-6, rtol=1e-6)


@kinds
def test_the_draws_follow_the_density(innovations):
    batch = pm.distributions.shape_utils.change_dist_size(returns(innovations), (300,))
    grid, levels = np.sinh(np.linspace(-7, 7, 3001)), []
    for y in pm.draw(batch, random_seed=1, mode=INTERPRETED):
        varied = [*y[:3], grid[:, None]]
        density = np.exp(enumeration.log_densities(varied, PATH[None], 1.3, innovations, **GARCH | SHAPES[innovations]))
        levels.append(np.trapezoid(density[grid < y[3], 0, -1], grid[grid < y[3]]))
    assert stats.kstest(levels, "uniform").pvalue > 1e-3


@pytest.mark.parametrize(
    "changes, message",
    [({"omega": [1, 2, 3]}, "entries"), ({"nu": 4}, "takes none"), ({"omega": np.ones((2, 2))}, "number or a vector")],
)
def test_bad_arguments_are_named(changes, message):
    with pytest.raises(ValueError, match=message):
        returns("normal", **changes)
