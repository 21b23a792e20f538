"""Geweke's joint-distribution test, from independent starts.

A draw of (parameters, path, data) from the model is a posterior draw given that data. So steps from it must leave the
expectation of any function of the three unchanged.
"""

import numpy as np
import pymc as pm
import pytest

import samplers
import zoo
from samplers.filters.switching import SwitchingFilter, member
from samplers.graph.regime_path import draw_path
from samplers.graph.space import ParameterSpace
from samplers.graph.switching import SwitchingParts
from tests.enumeration import Y
from zoo.core.priors import Priors
from zoo.switching.paths import reach_probabilities
from zoo.switching.returns import draw_returns

N = len(Y)


def hierarchy(name, dims):
    return pm.LogNormal(name, pm.Normal("centre", -1, 0.7), 0.8, dims=dims)


def other_priors(family):
    chain = (
        {"transition": pm.Dirichlet.dist([[3, 1], [2, 2]])} if family is zoo.MSGARCH else {"stay": pm.Beta.dist(6, 2)}
    )
    return chain | {"omega": hierarchy, "alpha": pm.Uniform.dist(0, 0.6), "beta": pm.Beta.dist(5, 2)}


def changeable(family, priors):
    """Return the family's model with data that can be set, and a first variance that does not depend on them."""
    original = family(Y, priors=priors)
    declared = Priors(original._default_priors(), priors)
    with pm.Model(coords=original._coords) as model:
        garch = [declared.declare(name, ("regime",)) for name in ("omega", "alpha", "beta")]
        if family is zoo.MSGARCH:
            path = zoo.MarkovPath("path", declared.declare("transition", ("regime", "next_regime")), n=N)
        else:
            path = zoo.ChangePointPath("path", declared.declare("stay", ("break",)), joint=True, n=N)
        zoo.SwitchingGARCH("y", path, *garch, initial_variance=1.0, observed=pm.Data("data", Y))
    return model


def z_scores(model, steps, count):
    rng, parts = np.random.default_rng(1), SwitchingParts(model)
    space = ParameterSpace(model, parts.summed, parts.inputs)
    draws = space.draw_prior(count * (40 if "stay" in space.names else 1), rng)
    if "stay" in space.names:  # conditioned on every regime occurring
        chances = reach_probabilities(space.to_values(draws)["stay"], N)
        draws = draws[rng.random(len(draws)) * chances.max() < chances][:count]
    changes = []
    for vector in draws:
        system = member(space.evaluate(vector[None])[1], 0)
        path = draw_path(system["transition"], system["initial"], parts.final, N, rng)
        model["data"].set_value(draw_returns(system["table"], 0, path[None], 1.0, rng)[0][0])
        points = [space.to_point(vector) | {"path": path}]
        for step in steps:
            step.tune = False
            points.append(step.step(points[-1])[0])

        def features(point):
            x, path = space.from_point(point), point["path"]
            prior, systems = space.evaluate(x[None])
            fit = parts.filter().along(systems, path[None], np.zeros(1, int))
            return [*x, *prior, *fit, path.mean(), np.count_nonzero(np.diff(path))]

        changes.append(np.subtract(features(points[-1]), features(points[0])))
    changes = np.array(changes)
    assert (changes[:, 1] != 0).mean() > 0.3
    return changes.mean(axis=0) * np.sqrt(len(changes)) / np.maximum(changes.std(axis=0), 1e-12)


@pytest.mark.parametrize("family", [zoo.MSGARCH, zoo.CPGARCH])
@pytest.mark.parametrize("default", [True, False])
def test_the_steps_keep_the_joint_distribution(family, default):
    model = changeable(family, None if default else other_priors(family))
    marginal = samplers.AuxiliaryParticleFilter(model=model, particles=2, starts=4, rng=1)
    steps = [marginal, marginal, samplers.ParticleGibbs([model["path"]], model=model, particles=2, rng=2)]
    assert np.abs(z_scores(model, steps, 700)).max() < 4


@pytest.mark.parametrize("corrected", [True, False])
def test_a_wrong_guide_is_corrected_and_the_test_would_see_if_it_were_not(corrected, monkeypatch):
    guide = SwitchingFilter.guide
    monkeypatch.setattr(SwitchingFilter, "guide", lambda self, batch: guide(self, batch) + 3 * batch["table"][:, 0, 2])
    model = changeable(zoo.MSGARCH, other_priors(zoo.MSGARCH))
    block = [model[name] for name in ("omega", "beta")]  # as beside NUTS, which would move the rest
    step = samplers.AuxiliaryParticleFilter(block, model=model, particles=2, starts=4, rng=1)
    if not corrected:
        monkeypatch.setattr(type(step), "tune", property(lambda self: True, lambda self, value: None), raising=False)
        monkeypatch.setattr("samplers.steps.auxiliary_particle_filter._OPENING", np.inf)
    scores = z_scores(model, [step, step], 700)
    assert (np.abs(scores).max() < 4) == corrected


def test_it_needs_switching_returns():
    with pm.Model():
        pm.Normal("x")
        with pytest.raises(ValueError, match="SwitchingGARCH"):
            samplers.AuxiliaryParticleFilter()
