import cloudpickle
import numpy as np
import pymc as pm
import pytest
from scipy.special import softmax

import zoo
from samplers.compat import diagnostic, groups
from samplers.graph.kernel_density import KernelDensity
from samplers.graph.space import ParameterSpace
from samplers.steps.kernel_nuts import kernel_nuts

pytestmark = pytest.mark.filterwarnings("ignore::zoo.ReliabilityWarning")
Y = zoo.data.sp500().iloc[-1000:]
QUIET = {"progressbar": False, "random_seed": 1}


def test_the_density_and_its_gradient_are_pymcs():
    priors = {"omega": lambda name: pm.Gamma(name, pm.LogNormal("shape", 0, 0.3), 10)}
    model = zoo.GARCH(Y, 2, 1, 1, 1, innovations="t", priors=priors).model
    space, rng = ParameterSpace(model), np.random.default_rng(0)
    theirs = model.compile_fn([model.logp(), model.dlogp()], inputs=model.value_vars, mode="FAST_COMPILE")
    density = KernelDensity(space)
    for point in space.from_point(model.initial_point()) + rng.uniform(-0.3, 0.3, (3, space.size)):
        value, gradient = theirs(space.to_point(point))
        assert density(point)[0] == pytest.approx(value, abs=1e-4)  # PyMC may round a constant to single precision
        np.testing.assert_allclose(density(point)[1], gradient, rtol=1e-6, atol=1e-5)


def test_invalid_parameters_have_no_density():
    space = ParameterSpace(zoo.GARCH(Y, mean="zero", priors={"alpha": pm.Normal.dist(0, 1)}).model)
    inside, outside = space.from_values({"omega": [0.1, 0.1], "alpha": [0.1, -1e-3], "beta": [0.8, 0.8]})
    assert np.isfinite(KernelDensity(space)(inside)[0])
    assert KernelDensity(space)(outside)[0] == -np.inf
    assert kernel_nuts(space, outside, 1, np.random.default_rng(0)) == {}


def test_a_bent_ridge_is_followed_to_its_end():
    """A fifth of this posterior lies along omega = variance (1 - beta), which steps of the usual size never enter."""
    y = zoo.GARCH.simulate({"omega": 0.4, "alpha": 0.3, "beta": 0.3}, 150, random_seed=12)
    model = zoo.GARCH(y, mean="zero")
    points = model._prior.draw_prior(200_000, np.random.default_rng(0))
    draws = model._prior.outputs(points)
    weights = softmax([model._garch.log_density(theta)[0] for theta in model._form.rows(draws)])
    exact = weights @ draws["beta"][:, 0]
    exact_error = np.linalg.norm(weights * (draws["beta"][:, 0] - exact))
    beta = groups(model.fit(**QUIET))["posterior"][["beta"]]
    error = np.hypot(diagnostic("mcse", beta)["beta"].item(), exact_error)
    assert abs(beta["beta"].mean() - exact) < 4 * error < 0.15


def test_the_draws_do_not_depend_on_the_cores():
    model = zoo.EGARCH(Y)
    one, two = (groups(model.fit(20, tune=150, chains=2, cores=cores, **QUIET))["posterior"] for cores in (1, 2))
    np.testing.assert_array_equal(one["beta"], two["beta"])


def test_the_step_pickles_and_takes_the_options_of_nuts():
    model, given = zoo.GARCH(Y), {"target_accept": 0.9, "nuts": {"max_treedepth": 3}, "callback": None}
    step = cloudpickle.loads(cloudpickle.dumps(model._sampler(1, np.random.default_rng(0), given)["step"]))
    assert (step.target_accept, step.max_treedepth, given) == (0.9, 3, {"callback": None})
    assert step.step(model.model.initial_point())[1][0]["tree_size"] > 0
    assert "step" not in model._sampler(1, np.random.default_rng(0), {"nuts_sampler": "nutpie"})
