"""Geweke's joint-distribution test, from independent starts.

A draw of (parameters, path, data) from the model is a posterior draw given that data. So steps from it must leave the
expectation of any function of the three unchanged.
"""

import numpy as np
import pymc as pm
import pytest

import samplers
import zoo
from samplers.filters.switching import SwitchingFilter
from tests.switching_support import Changeable


def hierarchy(name, dims):
    return pm.LogNormal(name, pm.Normal("centre", -1, 0.7), 0.8, dims=dims)


def other_priors(family):
    chain = (
        {"transition": pm.Dirichlet.dist([[3, 1], [2, 2]])} if family is zoo.MSGARCH else {"stay": pm.Beta.dist(6, 2)}
    )
    return chain | {"omega": hierarchy, "alpha": pm.Uniform.dist(0, 0.6), "beta": pm.Beta.dist(5, 2)}


def z_scores(case, steps, count):
    rng, parts, space, changes = np.random.default_rng(1), case.parts, case.space, []
    for vector in case.parameters(count, rng):
        points = [case.simulate(vector, rng)]
        for step in steps:
            step.tune = False
            points.append(step.step(points[-1])[0])

        def features(point):
            x, path = space.from_point(point), point["regime_path"]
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
    case = Changeable(family, 12, priors=None if default else other_priors(family))
    model = case.model
    marginal = samplers.AuxiliaryParticleFilter(model=model, particles=2, starts=4, rng=1)
    steps = [marginal, marginal, samplers.ParticleGibbs([model["regime_path"]], model=model, particles=2, rng=2)]
    assert np.abs(z_scores(case, steps, 700)).max() < 4


@pytest.mark.parametrize("corrected", [True, False])
def test_a_wrong_guide_is_corrected_and_the_test_would_see_if_it_were_not(corrected, monkeypatch):
    guide = SwitchingFilter.guide
    monkeypatch.setattr(SwitchingFilter, "guide", lambda self, batch: guide(self, batch) + 3 * batch["table"][:, 0, 2])
    case = Changeable(zoo.MSGARCH, 12, priors=other_priors(zoo.MSGARCH))
    model = case.model
    block = [model[name] for name in ("omega", "beta")]  # as beside NUTS, which would move the rest
    step = samplers.AuxiliaryParticleFilter(block, model=model, particles=2, starts=4, rng=1)
    if not corrected:
        monkeypatch.setattr(type(step), "tune", property(lambda self: True, lambda self, value: None), raising=False)
        monkeypatch.setattr("samplers.steps.auxiliary_particle_filter._OPENING", np.inf)
    scores = z_scores(case, [step, step], 700)
    assert (np.abs(scores).max() < 4) == corrected


def test_it_needs_switching_returns():
    with pm.Model():
        pm.Normal("x")
        with pytest.raises(ValueError, match="SwitchingGARCH"):
            samplers.AuxiliaryParticleFilter()
