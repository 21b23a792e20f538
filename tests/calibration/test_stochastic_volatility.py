"""The default priors and samplers on short series. The step is driven directly, since `pm.sample` compiles a trace."""

import numpy as np
import pytest

import zoo
from tests.calibration.harness import DRAWS, assert_calibrated
from zoo.stochastic.priors import LEVEL_SD

pytestmark = pytest.mark.slow
N = 80


def replicator(build, thin):
    template = build(np.random.default_rng(0).standard_normal(N))
    start, space = template.model.initial_point(), template._prior
    priors = space.to_values(space.draw_prior(1000, np.random.default_rng(1)))
    truths = (dict(zip(priors, row, strict=True)) for row in zip(*priors.values(), strict=True))

    def replicate(rng):
        truth = next(truths)
        first = {"level": rng.normal(0, LEVEL_SD)} if "level" in start else {}
        frame = template.simulate(truth | first, N, random_seed=rng, latent=True)
        step, points = build(frame["y"])._sampler(1, rng, {})["step"], [start]
        step.set_rng(rng)
        for turn in range(-template._default_tune, DRAWS * thin):
            step.tune = turn < 0
            points.append(step.step(points[-1])[0])
        points = points[: -DRAWS * thin : -thin]
        draws = space.to_values(np.array([space.from_point(point) for point in points]))
        found = {name: (truth[name], draws[name]) for name in truth}
        for name in template._latent:
            found[f"last {name}"] = frame[name].iloc[-1], [point[name][-1] for point in points]
        if first:
            found["shifts"] = frame["shift"].sum(), [np.count_nonzero(np.diff(point["level"])) for point in points]
        return {name: (value, np.array(values)) for name, (value, values) in found.items()}

    return replicate


@pytest.mark.parametrize(
    ("name", "options"), [("basic", {}), ("leverage", {"leverage": True}), ("tilt", {"leverage": True, "tilt": True})]
)
def test_sv(name, options):
    assert_calibrated(f"sv-{name}", replicator(lambda y: zoo.SV(y, **options, units="percent"), 5), 200)


def test_level_shifts():
    assert_calibrated("sv-level-shifts", replicator(lambda y: zoo.LevelShiftSV(y, units="percent"), 3), 200)
