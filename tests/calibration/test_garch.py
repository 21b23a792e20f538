"""Calibration of NUTS on the GARCH models' graphs. Each is compiled once, by nutpie, and its data are swapped."""

import numpy as np
import pymc as pm
import pytensor
import pytest

import zoo
from samplers.compat import groups
from tests.calibration.harness import assert_calibrated

pytestmark = pytest.mark.slow
TEMPLATE = np.random.default_rng(0).standard_normal(100)  # fixes the length and the presample
REPLICATIONS = 300


def calibrate(name, model):
    nutpie = pytest.importorskip("nutpie")
    swappable = pm.observe(model.model, {"y": pytensor.shared(TEMPLATE, name="series")})
    start = model._sampler(1, np.random.default_rng(0)).get("initvals")
    compiled = nutpie.compile_pymc_model(swappable, initial_points=start)
    variables = [model.model[variable] for variable in (*model.parameters, "y")]
    *truths, series = pm.draw(variables, REPLICATIONS, random_seed=1)
    simulations = zip(model._form.rows(dict(zip(model.parameters, truths, strict=True))), series, strict=True)

    def replicate(rng):
        truth, y = next(simulations)
        options = {"draws": 600, "tune": model._default_tune, "chains": 1, "seed": int(rng.integers(2**30))}
        posterior = groups(nutpie.sample(compiled.with_data(series=y), progress_bar=False, **options))["posterior"]
        draws = model._form.rows(model._draws(posterior))
        return dict(zip(model._form.labels, zip(truth, draws.T, strict=True), strict=True))

    assert_calibrated(name, replicate, REPLICATIONS)


def test_garch():
    priors = {"phi": pm.Uniform.dist(-0.6, 0.6)}  # the default allows an explosive mean
    calibrate("garch", zoo.GARCH(TEMPLATE, 2, 1, 1, 1, innovations="t", initial_variance=1.0, priors=priors))


def test_spline_garch():
    calibrate("spline-garch", zoo.SplineGARCH(TEMPLATE, 2, innovations="t", mean="constant"))
