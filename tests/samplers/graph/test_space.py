import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from pytensor.compile.mode import Mode

from samplers.graph.space import ParameterSpace


def hierarchy():
    centre, spread = pm.Normal("centre", 1, 2), pm.HalfNormal("spread", 1)
    return pm.Deterministic("x", pt.exp(centre + spread * pm.Normal("z", shape=3)))


def dependent_bounds():
    return pm.Uniform("x", 0, 1 - pm.Beta("a", 2, 5, shape=2), shape=2)


PRIORS = {
    "lognormal": lambda: pm.LogNormal("x", [-4, -3], 2, shape=2),
    "logitnormal": lambda: pm.LogitNormal("x", 1, 3),
    "beta": lambda: pm.Beta("x", 1110, 1, shape=2),
    "dirichlet": lambda: pm.Dirichlet("x", np.eye(3) * 20 + 1),
    "gamma": lambda: pm.Gamma("x", 2, 3, shape=(2, 2)),
    "inverse gamma": lambda: pm.InverseGamma("x", 2.5, 0.025),
    "exponential": lambda: pm.Exponential("x", 0.1),
    "student": lambda: pm.StudentT("x", 4, mu=1, sigma=2),
    "half cauchy": lambda: pm.HalfCauchy("x", 2),
    "truncated normal": lambda: pm.TruncatedNormal("x", 0.1, 0.2, lower=0, upper=1),
    "truncated gamma": lambda: pm.Truncated("x", pm.Gamma.dist(2, 0.1), lower=2),
    "hierarchy": hierarchy,
    "dependent bounds": dependent_bounds,
}


@pytest.mark.parametrize("name", PRIORS)
def test_unrolled_density_is_pymcs(name):
    with pm.Model() as model:
        x = PRIORS[name]()
    space = ParameterSpace(model, outputs={"x": x})
    rng = np.random.default_rng(0)
    points = np.vstack([space.draw_prior(3, rng), 2 * rng.standard_normal((3, space.size))])
    tensors = [model.logp(), *model.replace_rvs_by_values([x])]
    reference = model.compile_fn(tensors, inputs=model.value_vars, mode=Mode("py", "fast_run").excluding("fusion"))
    density, outputs = space.evaluate(points)
    assert space._density._compiled is None
    for i, point in enumerate(points):
        expected = reference(space.to_point(point))
        np.testing.assert_allclose(density[i], expected[0], rtol=1e-6)
        np.testing.assert_allclose(outputs["x"][i], expected[1], rtol=1e-10)
    np.testing.assert_allclose(space.from_values(space.to_values(points)), points, atol=1e-7)


def test_a_graph_that_cannot_be_unrolled_is_compiled():
    with pm.Model() as model:
        pm.Potential("wave", pt.cos(pm.Normal("x")))
    space = ParameterSpace(model)
    x = np.array([[0.3], [-1.0]])
    np.testing.assert_allclose(space.evaluate(x)[0], (np.cos(x) - x**2 / 2 - np.log(2 * np.pi) / 2)[:, 0])
    assert space._density._compiled is not None


def test_a_parameter_out_of_range_has_zero_density():
    with pm.Model() as model:
        pm.Normal("x", 0, pm.Normal("scale"))
    density = ParameterSpace(model).evaluate(np.array([[1.0, 0.0], [-1.0, 0.0]]))[0]
    assert np.isfinite(density[0]) and density[1] == -np.inf


def test_changed_data_is_followed():
    with pm.Model() as model:
        pm.Normal("x", pm.Data("centre", 0.0))
        space = ParameterSpace(model)
        before = space.evaluate(np.zeros((1, 1)))[0]
        pm.set_data({"centre": 2.0})
    np.testing.assert_allclose(space.evaluate(np.zeros((1, 1)))[0], before - 2)


def test_what_cannot_be_left_out_is_named():
    with pm.Model() as model:
        pm.Normal("x", pm.Poisson("count", 3))
    with pytest.raises(ValueError, match=r"discrete.*count"):
        ParameterSpace(model)
    with pytest.raises(ValueError, match=r"count.*cannot be integrated out"):
        ParameterSpace(model, without=["count"])
