"""Calibration of the default NUTS. Each series replaces a template's data, so the start-up does not depend on it."""

import numpy as np
import pymc as pm
import pytest

import zoo
from samplers.graph.space import ParameterSpace
from samplers.steps.kernel_nuts import kernel_nuts
from tests.calibration.harness import DRAWS, assert_calibrated

pytestmark = pytest.mark.slow
TEMPLATE = np.random.default_rng(0).standard_normal(100)
THIN = 5


def by_entry(values):
    return {
        name + f"[{i + 1}]" * (rows.ndim > 1): column
        for name, rows in values.items()
        for i, column in enumerate(rows.reshape(len(rows), -1).T)
    }


def calibrate(name, model, replications):
    *truths, series = pm.draw([model.model[key] for key in (*model.parameters, "y")], replications, random_seed=1)
    truths, numbers = by_entry(dict(zip(model.parameters, truths, strict=True))), iter(range(replications))
    start = model._prior.from_point(model.model.initial_point())

    def replicate(rng):
        number = next(numbers)
        space = ParameterSpace(pm.observe(model.model, {"y": series[number]}))
        sampler = kernel_nuts(space, start, 1, rng)
        step, (initial,) = sampler["step"], sampler["initvals"]
        step.rng, step.potential.rng = rng.spawn(2)
        points = [space.to_point(space.from_values({key: value[None] for key, value in initial.items()})[0])]
        for turn in range(-model._default_tune, DRAWS * THIN):
            step.tune = turn < 0
            points.append(step.step(points[-1])[0])
        draws = model._prior.outputs(np.array([model._prior.from_point(p) for p in points[-DRAWS * THIN :]]))
        return {label: (truths[label][number], column) for label, column in by_entry(draws).items()}

    assert_calibrated(name, replicate, replications)


def test_garch():
    priors = {"phi": pm.Uniform.dist(-0.6, 0.6)}  # the default allows an explosive mean
    calibrate("garch", zoo.GARCH(TEMPLATE, 2, 1, 1, 1, innovations="t", initial_variance=1.0, priors=priors), 200)


def test_spline_garch():
    calibrate("spline-garch", zoo.SplineGARCH(TEMPLATE, 2, innovations="t", mean="constant"), 500)


def test_egarch():
    """The priors keep the recursion stable."""
    moments = {"omega": (0, 0.03), "alpha": (0.25, 0.06), "gamma": (-0.05, 0.05), "beta": (0.8, 0.04)}
    priors = {name: pm.Normal.dist(*pair) for name, pair in moments.items()}
    calibrate("egarch", zoo.EGARCH(TEMPLATE, innovations="t", priors=priors), 600)
