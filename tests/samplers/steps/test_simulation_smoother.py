"""Geweke's joint-distribution test of the step, under priors that are not the defaults, and its place in PyMC."""

import cloudpickle
import numpy as np
import pymc as pm
import pytest
from pymc.sampling.mcmc import assign_step_methods
from pymc.step_methods.compound import Competence

from samplers import SimulationSmoother
from samplers.compat import groups
from samplers.graph.space import INTERPRETED, ParameterSpace
from samplers.steps import level_shift_sweep, sv_sweep
from tests.support import z_scores
from zoo.stochastic.distributions import LogVariance, MixtureReturns, ShiftingLevel, StochasticReturns

N = 20
# So poor that only the correction can make the posterior right.
CRUDE_NORMALS = np.array([[0.7, 0.3], [-0.2, -3.5], [1.8, 6.0]])


def model_of(kind):
    with pm.Model() as model:
        data = pm.Data("data", np.ones(N))
        scale = pm.LogNormal("scale", -0.9, 0.2)
        phi, sigma = pm.Beta("phi", 6, 3), pm.Gamma("sigma", 12, 12 / scale)
        if kind in ("basic", "tilt"):
            news = {"psi": pm.Normal("psi", -0.2, 0.15), "tilt": pm.Normal("tilt", 0.1, 0.15)} if kind == "tilt" else {}
            h = LogVariance("h", pm.Normal("mu", 0.5, 0.3), phi, sigma, **news, n=N)
            StochasticReturns("y", h, observed=data)
        else:
            level = ShiftingLevel("level", pm.LogNormal("jump", 0, 0.2), pm.Beta("p", 4, 36), start_sd=0.4, n=N)
            h = LogVariance("h", 0.0, phi, sigma, n=N)
            family = MixtureReturns if kind == "mixture" else StochasticReturns
            family("y", h, level, offset=1e-30, observed=data)
    return model


def geweke(kind, sweeps):
    """Alternate the step with redrawing the data. Return z-scores of the chain's moments against the prior's."""
    model, rng = model_of(kind), np.random.default_rng(0)
    paths = [rv for rv in model.free_RVs if rv.ndim]
    inputs = model["y"].owner.op.dist_params(model["y"].owner)
    space = ParameterSpace(model, ["y", *(rv.name for rv in paths)], dict(enumerate(inputs[4:])))
    forward = ParameterSpace(
        model, ["y", *(rv.name for rv in paths)], {rv.name: pm.math.stack(rv.owner.inputs[2:-1]) for rv in paths}
    )

    def draw_data(position, latent):
        dynamics = [value[0] for value in space.evaluate(position[None])[1].values()]
        return model["y"].owner.op.rng_fn(
            rng, latent["h"], latent.get("level", np.zeros(N)), np.zeros(N), 0.0, *dynamics, None
        )

    def summary(position, latent, y):
        h, level = latent["h"], latent.get("level", np.zeros(N))
        e = y * np.exp(-(h + level) / 2)
        found = [*position, *position**2, h.mean(), np.abs(np.diff(h)).mean(), np.abs(e).mean(), e[:-1] @ np.diff(h)]
        moves = np.abs(np.diff(level))
        return found + [(moves > 0).sum(), moves.sum(), level[0] ** 2, level[-1]] * ("level" in latent)

    positions = space.draw_prior(max(sweeps // 4, 1000), rng)
    parameters = forward.evaluate(positions)[1]
    drawn = {rv.name: rv.owner.op.rng_fn(rng, *parameters[rv.name].T, np.zeros(N), None) for rv in paths}
    states = [(x, {name: values[i] for name, values in drawn.items()}) for i, x in enumerate(positions)]
    independent = [summary(*state, draw_data(*state)) for state in states]

    step = SimulationSmoother(model=model, rng=rng)
    point, chain = space.to_point(positions[0]) | states[0][1], []
    for turn in range(-100, sweeps):
        step.tune = turn < 0
        model["data"].set_value(y := draw_data(space.from_point(point), point))
        point = step.step(point)[0]
        chain.append(summary(space.from_point(point), point, y))
    return np.abs(z_scores(chain[100:], independent))


@pytest.mark.parametrize(("kind", "sweeps"), [("tilt", 1000), ("shifts", 400)])
def test_joint_distribution(kind, sweeps):
    assert geweke(kind, sweeps).max() < 4.5


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["basic", "tilt", "shifts", "mixture"])
def test_joint_distribution_at_length(kind):
    assert geweke(kind, 15_000 if kind in ("basic", "tilt") else 6000).max() < 4


@pytest.mark.slow
def test_correction_removes_even_a_crude_mixture(monkeypatch):
    monkeypatch.setattr(level_shift_sweep, "PROPOSAL_NORMALS", CRUDE_NORMALS)
    assert geweke("shifts", 6000).max() < 4


@pytest.mark.slow
def test_joint_distribution_catches_a_missing_correction(monkeypatch):
    monkeypatch.setattr(level_shift_sweep, "accepts", lambda *_: (True, 1.0))
    assert not geweke("shifts", 800).max() < 4.5


def test_joint_distribution_catches_a_missing_jacobian(monkeypatch):
    approximate = sv_sweep.approximate
    monkeypatch.setattr(sv_sweep, "approximate", lambda *arguments: (approximate(*arguments)[0], 0.0))
    assert geweke("tilt", 300).max() > 4.5


def two_series(y):
    with pm.Model() as model:
        phi, mean = pm.Beta("phi", 20, 2), pm.Normal("mean", 0, 1)
        for name, values in zip("ab", y, strict=True):
            h = LogVariance(f"h_{name}", pm.Normal(f"mu_{name}"), phi, 0.2, n=values.size)
            StochasticReturns(name, h, mean=mean, observed=values)
    return model


def test_pymc_gives_the_step_what_belongs_to_one_series():
    model = two_series(np.random.default_rng(1).standard_normal((2, N)))
    assigned = {step: {value.name for value in values} for step, values in assign_step_methods(model)[1].items()}
    assert assigned == {SimulationSmoother: {"mu_a", "h_a", "mu_b", "h_b"}, pm.NUTS: {"phi_logodds__", "mean"}}
    with pytest.raises(ValueError, match=r"cannot sample \['mean'\]"):
        SimulationSmoother([model["h_a"], model["mean"]], model=model)
    with model:
        pm.Normal("proxy", model["h_a"], 1, observed=np.zeros(N))
    assert SimulationSmoother.competence(model["h_a"], True) == Competence.INCOMPATIBLE
    assert SimulationSmoother.competence(model["h_b"], True) == Competence.IDEAL


@pytest.mark.slow
def test_beside_nuts_agrees_with_nuts_alone():
    model = two_series(0.5 + np.random.default_rng(1).standard_normal((2, 12)) * [[1], [3]])
    options = {"model": model, "chains": 1, "progressbar": False, "random_seed": 1, "compute_convergence_checks": False}
    fits = pm.sample(3000, **options), pm.sample(3000, step=pm.NUTS(model=model, target_accept=0.95), **options)
    ours, theirs = (groups(fit)["posterior"][["phi", "mean", "mu_a", "mu_b"]].to_dataarray()[:, 0].T for fit in fits)
    assert "path_accept" in groups(fits[0])["sample_stats"]
    assert np.abs(z_scores(ours, theirs[::10])).max() < 4


def test_a_pickled_step_continues_alike():
    model = model_of("shifts")
    step = SimulationSmoother(model=model, rng=1)
    start = pm.initial_point.make_initial_point_expression(
        free_rvs=model.free_RVs,
        rvs_to_transforms=model.rvs_to_transforms,
        initval_strategies={},
        return_transformed=True,
    )
    point = {value.name: x.eval(mode=INTERPRETED) for value, x in zip(model.value_vars, start, strict=True)}
    point = step.step(point)[0]
    copy = cloudpickle.loads(cloudpickle.dumps(step))
    np.testing.assert_equal(copy.step(point), step.step(point))
