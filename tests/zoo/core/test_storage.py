from pathlib import Path

import arviz as az
import h5py
import numpy as np
import pandas as pd
import pymc as pm
import pytest

import zoo
from samplers.compat import groups
from tests.enumeration import Y

pytestmark = pytest.mark.filterwarnings("ignore::zoo.ReliabilityWarning")
# Written by the first release, from simulated data. Every later one must open them: never rewrite these files.
FORMAT_1 = Path(__file__).parents[2] / "fixtures" / "format-1"


def test_a_fit_in_format_1_opens_whole():
    model, idata = zoo.load(FORMAT_1 / "fit.nc")
    datasets = groups(idata)
    assert isinstance(model, zoo.MSGARCH) and model.arguments["duration"] == 40
    assert set(datasets) == {"posterior", "sample_stats", "observed_data"}
    assert datasets["posterior"]["omega"].mean() == pytest.approx(0.04711927043122273, rel=1e-12)
    assert datasets["posterior"].indexes["time"].equals(pd.bdate_range("2020-01-01", periods=80))
    assert np.isfinite(model.forecast(idata, 2, paths=40, random_seed=1).variance).all()
    assert "posterior" in groups(az.from_netcdf(FORMAT_1 / "fit.nc"))


@pytest.mark.parametrize("method, log_ml", [("exact", -96.44483987858814), ("liu-west", -95.72021229118883)])
def test_a_filter_in_format_1_resumes(method, log_ml):
    filter_ = zoo.load_filter(FORMAT_1 / f"filter-{method}.nc")
    assert filter_.log_ml == pytest.approx(log_ml, rel=1e-12)
    foreseen = filter_.forecast(1, random_seed=1).log_density(1.0).iloc[0]
    filter_.update(pd.Series(1.0, [pd.Timestamp("2020-04-22")]))
    assert filter_.log_ml - log_ml == pytest.approx(foreseen, abs=0.02)


def test_custom_priors_must_be_given_again_and_be_the_same(tmp_path):
    path, priors = tmp_path / "fit.nc", {"omega": pm.LogNormal.dist(-4, 1)}
    model = zoo.CPGARCH(pd.Series(Y, pd.period_range("2020-01", periods=12, freq="M")), 1, priors=priors)
    zoo.save(path, model, model.fit(20, chains=1, random_seed=1, progressbar=False))
    assert zoo.load(path, priors=priors)[0].data.equals(model.data)
    with pytest.raises(ValueError, match="Pass them again"):
        zoo.load(path)
    with pytest.raises(ValueError, match="priors differ"):
        zoo.load(path, priors={"omega": pm.LogNormal.dist(-4, 1.01)})


def test_a_damaged_newer_or_mistaken_file_is_named(tmp_path):
    path, whole = tmp_path / "fit.nc", (FORMAT_1 / "fit.nc").read_bytes()
    path.write_bytes(whole[:5000])
    with pytest.raises(ValueError, match="damaged"):
        zoo.load(path)
    path.write_bytes(whole)
    with h5py.File(path, "r+") as file:
        file.attrs["regime_zoo_format"] = 99
    with pytest.raises(ValueError, match="Upgrade"):
        zoo.load(path)
    with pytest.raises(ValueError, match="load_filter"):
        zoo.load(FORMAT_1 / "filter-exact.nc")
