"""Calibration of the break VAR's default sampler.

The thesis's diffuse prior simulates explosive series, so every level has an informative one instead. The model and
its step are built once, and each replication hands the step new rows. The few series that still explode are passed
over: a choice made on the data alone leaves the ranks uniform.
"""

import numpy as np
import pymc as pm
import pytest

import zoo
from samplers.graph.batched import BatchedSpace
from tests.calibration.harness import assert_calibrated
from tests.zoo.var import twins
from tests.zoo.var.hierarchies import prior_draws, prior_path, tame_priors
from zoo.var.observations import draw_rows

pytestmark = pytest.mark.slow
REPLICATIONS = 300
EXPLODED = 1e5


def features(values, paths, averaged):
    """Scalars of draws on a leading axis."""
    found = {name: values[name] for name in ("v_0", "alpha_0", "beta_0")}
    for name, index in {
        "intercept": (0, 0),
        "coefs": (1, 0, 0, 1),
        "cov": (1, 1, 1),
        "stay": (0,),
        "b_0": (1,),
        "B_0": (2, 2),
        "Omega_0": (0, 1),
    }.items():
        found[f"{name}{list(index)}"] = values[name][:, *index]
    last = {"number of regimes": paths[:, -1]} if averaged else {"second break": (paths < 2).sum(axis=1)}
    return found | {"first break": (paths == 0).sum(axis=1)} | last


@pytest.mark.parametrize(
    ("name", "options"), [("break-var", {"regimes": 3}), ("break-var-average", {"max_regimes": 3})]
)
def test_ranks_are_uniform(name, options):
    tame = tame_priors(2, 6) | {"alpha_0": pm.Gamma.dist(12.0, 0.5)}
    m = zoo.BreakVAR(twins.short_series(41, 2), priors=tame, **options)
    space = BatchedSpace(m.model, ["regime_path", "y"], {key: m.model[key] for key in m.parameters})
    priors, initial = prior_draws(m, 10 * REPLICATIONS, np.random.default_rng(1)), m.data.to_numpy()[:1]
    step, start = twins.started(m.model, 2), m.model.initial_point()
    truths = (dict(zip(priors, values, strict=True)) for values in zip(*priors.values(), strict=True))

    def replicate(rng):
        for truth in truths:
            path = prior_path(m, truth["stay"], rng)
            rows = np.vstack([initial, draw_rows(path, truth["intercept"], truth["coefs"], truth["cov"], initial, rng)])
            if np.abs(rows).max() < EXPLODED:
                break
        step._structure.rows = lambda: (rows, 1)
        step.set_rng(rng)
        points = twins.sweeps(step, start, 39 * 15, tune=100)[::15]
        flat, paths = np.array([space.from_point(p) for p in points]), np.array([p["regime_path"] for p in points])
        drawn = features(space.to_values(flat) | space.evaluate(flat)[1], paths, "max_regimes" in options)
        true = features(
            {key: np.asarray(value)[None] for key, value in truth.items()}, path[None], "max_regimes" in options
        )
        return {label: (true[label][0], draws) for label, draws in drawn.items()}

    assert_calibrated(name, replicate, REPLICATIONS)
