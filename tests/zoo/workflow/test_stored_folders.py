"""Folders that the first release wrote, from simulated data. Every later one must resume them: never rewrite them."""

import shutil
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pymc as pm
import pytest

import zoo
from samplers.compat import groups

pytestmark = pytest.mark.filterwarnings("ignore::zoo.ReliabilityWarning")
FORMAT_1 = Path(__file__).parents[2] / "fixtures" / "format-1"
FIT = {"draws": 100, "tune": 100, "chains": 1}
MODELS = {name: getattr(zoo, name) for name in ("MSGARCH", "CPGARCH", "SBGARCH", "LevelShiftSV", "SplineGARCH")} | {
    "SV": partial(zoo.SV, leverage=True, tilt=True),
    "GARCH": partial(zoo.GARCH, o=1, ar=1, innovations="t"),
    "EGARCH": partial(zoo.EGARCH, innovations="t"),
    "BreakVAR": partial(zoo.BreakVAR, regimes=2),
}


def run_all(folder):
    y = zoo.load(FORMAT_1 / "fit.nc")[0].data
    study, model = zoo.Study(y, MODELS, fit=FIT, folder=folder), zoo.MSGARCH(y, 1)
    study.run(progressbar=False)
    options = {"fit": FIT, "folder": folder, "progressbar": False}
    backtest = zoo.backtest(model, 75, paths=100, **options)
    return study, backtest, zoo.sensitivity(model, {"small": {"omega": pm.LogNormal.dist(-5.0, 2.0)}}, **options)


@pytest.fixture(scope="module")
def resumed(tmp_path_factory):
    folder = shutil.copytree(FORMAT_1 / "study", tmp_path_factory.mktemp("stored") / "study")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("zoo.workflow._tasks.run_calls", lambda *_: pytest.fail("a stored task was not found"))
        return run_all(folder)


def test_a_folder_in_format_1_is_resumed_without_a_new_fit(resumed):
    study, backtest, sensitivity = resumed
    stored = pd.read_csv(FORMAT_1 / "study-results.csv", index_col=0)["value"]
    found = study.run()["log_ml"].droplevel([0, 1, 2]).to_dict()
    found |= {"backtest": backtest.scores()["log_score"].item(), "sensitivity": sensitivity.table["change"].iloc[1]}
    assert found == pytest.approx(stored.to_dict(), rel=1e-12)


@pytest.mark.parametrize("name", MODELS)
def test_each_models_fit_in_format_1_opens(resumed, name):
    study = resumed[0]
    model, idata = zoo.load(study._path(study._key(None, None, None, name)))  # which checks the default priors
    assert type(model).__name__ == name
    assert groups(idata)["posterior"].equals(groups(study.load(model=name)[1])["posterior"])
    assert np.isfinite(model.forecast(idata, paths=40, random_seed=1).table()["mean"]).all()
