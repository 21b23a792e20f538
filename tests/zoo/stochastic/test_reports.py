import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import zoo
from zoo.stochastic.long_memory import memory_estimates
from zoo.stochastic.residuals import autocorrelations
from zoo.workflow.compare_volatility import compare_volatility


def test_memory_statistics_match_plain_regressions():
    x = np.random.default_rng(0).standard_normal(501).cumsum()
    frequencies = 2 * np.pi * np.arange(1, 41) / x.size
    periodogram = np.abs(np.exp(-1j * np.outer(frequencies, np.arange(x.size))) @ x) ** 2
    slope = np.polyfit(np.log(4 * np.sin(frequencies / 2) ** 2), np.log(periodogram), 1)[0]
    assert memory_estimates(x)[40 - 10] == pytest.approx(-slope)
    np.testing.assert_allclose(autocorrelations(x), sm.tsa.acf(x, nlags=500)[1:], atol=1e-12)


def test_shifts_look_like_long_memory():
    calm = {"phi": 0.5, "sigma": 0.2, "shift_sigma": 1.5, "shift_prob": 0.0}
    model = zoo.LevelShiftSV(zoo.data.sp500())
    without, shifting = (model.long_memory(calm | {"shift_prob": p}, 30, random_seed=1) for p in (0.0, 0.003))
    assert abs(without.d.loc[70, "simulated"]) < 0.1 < 0.4 < without.d.loc[70, "data"]
    assert shifting.d.loc[20, "simulated"] > shifting.d.loc[500, "simulated"] > 0.15
    assert len(shifting.plot().axes) == 2


def test_volatilities_are_ranked_with_newey_west_errors():
    frame = zoo.SV.simulate({"mu": 0, "phi": 0.95, "sigma": 0.3}, 2000, random_seed=1, latent=True)
    y, true = frame["y"], np.exp(frame["h"] / 2)
    table = compare_volatility(y[500:], {"constant": np.ones(1500), "true": true}, lags=7)
    difference = ((1 - y**2) ** 2 - (true**2 - y**2) ** 2)[500:].to_numpy()
    regression = sm.OLS(difference, np.ones(1500)).fit(cov_type="HAC", cov_kwds={"maxlags": 7, "use_correction": False})
    assert list(table.index) == ["true", "constant"]
    assert table.loc["constant", "mse_difference"] == pytest.approx(regression.params[0])
    assert table.loc["constant", "mse_difference_se"] == pytest.approx(regression.bse[0])
    with pytest.raises(ValueError, match="'short' must give a standard deviation for each"):
        compare_volatility(y, {"short": pd.Series(1.0, y.index[1:])})
