import numpy as np
import pandas as pd
import pytest

import zoo

QUIET = {"chains": 2, "cores": 1, "progressbar": False, "random_seed": 1, "compute_convergence_checks": False}


def dated(values):
    return pd.Series(np.asarray(values), pd.bdate_range("2001-01-01", periods=len(values)))


@pytest.fixture(scope="package")
def tilted():
    """A fit to a series with strong leverage and one zero."""
    y = dated(zoo.SV.simulate({"mu": 0.2, "phi": 0.9, "sigma": 0.15, "psi": -0.3, "tilt": 0.1}, 150, random_seed=1))
    model = zoo.SV(y.mask(y.index == y.index[7], 0.0), leverage=True, tilt=True)
    return model, model.fit(500, tune=150, **QUIET)


@pytest.fixture(scope="package")
def shifted():
    """A fit, with thinned paths, to a series whose standard deviation is six times as large from date 100."""
    model = zoo.LevelShiftSV(dated(np.random.default_rng(1).standard_normal(200) * np.repeat([0.5, 3.0], 100)))
    return model, model.fit(240, tune=60, thin_paths=3, **QUIET)
