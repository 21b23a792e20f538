import numpy as np
import pandas as pd
import pytest

from zoo.core.series import as_returns

DATES = pd.bdate_range("2020-01-01", periods=60)
RETURNS = pd.Series(np.random.default_rng(0).standard_normal(60), DATES)


def check(y, **options):
    return as_returns(y, **{"least": 10, "purpose": "this", "units": "auto"} | options)


@pytest.mark.parametrize(
    "y",
    [
        RETURNS.tolist(),
        RETURNS.to_numpy(),
        RETURNS.to_frame(),
        RETURNS.astype("float32"),
        RETURNS.astype("Float64"),
        RETURNS.tz_localize("Asia/Tokyo"),
        RETURNS.to_period("D"),
        RETURNS.reindex(DATES.insert(0, pd.Timestamp("2019-12-31"))),
    ],
)
def test_any_container_gives_a_float64_copy(y):
    series, units = check(y)
    assert series.dtype == float and units == "percent"
    np.testing.assert_allclose(series, RETURNS, rtol=1e-6)
    assert not np.shares_memory(series.to_numpy(), RETURNS.to_numpy())


@pytest.mark.parametrize(
    "y, message",
    [
        (RETURNS.mask(DATES == "2020-01-15"), "gaps.*2020-01-15"),
        (RETURNS.mask(DATES == "2020-01-15", np.inf), "infinite at 2020-01-15"),
        (RETURNS * 0 + 1, "constant"),
        (RETURNS[:5], "Too few.*2020-01-07"),
        (100 + RETURNS.cumsum(), "prices"),
        (RETURNS[::-1], "not sorted"),
        (RETURNS.iloc[[0, 1, 1, *range(2, 60)]], "repeated: 2020-01-02"),
        (pd.DataFrame({"a": RETURNS, "b": RETURNS}), "Select one"),
    ],
)
def test_bad_series_are_refused_with_the_cause_and_the_dates(y, message):
    with pytest.raises(ValueError, match=message):
        check(y)


def test_the_units_can_be_overridden():
    assert check(RETURNS / 100, units="percent")[1] == "percent"
