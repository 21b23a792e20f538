"""The default priors and samplers on short series. The step is driven directly, since `pm.sample` compiles a trace."""

import numpy as np
import pymc as pm
import pytest

import zoo
from tests.calibration.harness import DRAWS, assert_calibrated
from zoo.stochastic.egarch_returns import EGARCHReturns, simulate_from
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
        step, points = build(frame["y"])._sampler(1, rng)["step"], [start]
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


def test_egarch():
    """One compiled model serves every series, so the first variance is fixed; the priors keep the filter stable."""
    with pm.Model() as model:
        names = {"omega": (0, 0.03), "alpha": (0.25, 0.06), "gamma": (-0.05, 0.05), "beta": (0.8, 0.04)}
        theta = pm.math.stack([pm.Normal(name, *moments) for name, moments in names.items()])
        EGARCHReturns("y", theta, 0.0, 200, observed=pm.Data("data", np.ones(200)))
        start, step = (
            model.initial_point(),
            pm.NUTS(scaling=np.array([sd for _, sd in names.values()]) ** 2, is_cov=True),
        )

    def replicate(rng):
        truth, points = np.array([rng.normal(*moments) for moments in names.values()]), [start]
        model["data"].set_value(simulate_from(truth, 0.0, 200, rng))
        step.rng, step.potential.rng = rng.spawn(2)
        step.reset_tuning()
        for turn in range(-60, 3 * DRAWS):
            step.tune = turn < 0
            points.append(step.step(points[-1])[0])
        return {
            name: (x, np.array([point[name] for point in points[61:]])) for name, x in zip(names, truth, strict=True)
        }

    assert_calibrated("egarch", replicate, 200)
