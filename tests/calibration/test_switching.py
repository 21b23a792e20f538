"""The default sampler of the switching models, its search for modes included, on 150 observations."""

import numpy as np
import pymc as pm
import pytest

import samplers
import zoo
from tests.calibration.harness import assert_calibrated
from tests.switching_support import Changeable

# The default priors give many series that explode, and next to no switch in so short a sample.
TAME = {"omega": pm.LogNormal.dist(-1.5, 1), "alpha": pm.Uniform.dist(0, 0.3), "beta": pm.Beta.dist(6, 4)}
CASES = {
    "msgarch": (zoo.MSGARCH, {"duration": 40, "priors": TAME}),
    "cpgarch": (zoo.CPGARCH, {"regimes": 2, "duration": 60, "priors": TAME}),
    "sbgarch": (
        zoo.SBGARCH,
        {"max_regimes": 3, "innovations": "t", "priors": {"stay": pm.Beta.dist(100, 1), "nu": pm.Gamma.dist(8, 1)}},
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_the_default_sampler_is_calibrated(name):
    family, options = CASES[name]
    case = Changeable(family, 150, **options)
    truths, start = iter(case.parameters(200, np.random.default_rng(1))), case.model.initial_point()

    def features(points):
        values, paths = (
            case.space.to_values(np.array([case.space.from_point(p) for p in points])),
            np.array([p["regime_path"] for p in points]),
        )
        rows, middle = np.arange(len(paths)), paths[:, 75]
        # Those of the regime in mid-sample, which do not depend on the labelling.
        found = {
            key: value[rows, middle] if value.ndim == 2 and key != "stay" else value for key, value in values.items()
        }
        found = {key: value[rows, middle, middle] if value.ndim == 3 else value.ravel() for key, value in found.items()}
        return found | {
            "dates in that regime": (paths == middle[:, None]).sum(axis=1),
            "switches": (np.diff(paths) != 0).sum(axis=1),
        }

    def replicate(rng):
        truth = features([case.simulate(next(truths), rng)])
        step, points = samplers.AuxiliaryParticleFilter(model=case.model, rng=rng), [start]
        for _ in range(250):
            points.append(step.step(points[-1])[0])
        return {key: (truth[key][0], draws) for key, draws in features(points[50:]).items()}

    assert_calibrated(name, replicate, 200)
