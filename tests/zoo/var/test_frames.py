import warnings

import numpy as np
import pandas as pd
import pytest

import zoo
from zoo.var.frames import as_frame, warn_of_scales

DATES = pd.date_range("1990-01-01", periods=120, freq="MS")
FRAME = pd.DataFrame(np.random.default_rng(1).standard_normal((120, 3)), DATES, ["a", "b", "c"])
QUARTERLY = FRAME["c"].iloc[::3]


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        (FRAME.assign(d=FRAME["a"] - 2 * FRAME["c"]), r"\['a', 'c', 'd'\] are collinear"),
        (FRAME.assign(d=FRAME["a"].shift()), r"\['a', 'd'\] are collinear"),
        (FRAME.assign(trend=np.arange(120)), r"\['trend'\] are collinear"),
        (FRAME.assign(b=2.0), "'b' is constant at 2"),
        (FRAME.assign(b=FRAME["b"] + 1e9), "'b' is almost constant"),
        (FRAME.assign(b=FRAME["b"].drop(DATES[50])), r"'b' has gaps \(NaN\) at 1994-03-01"),
        (FRAME.assign(b=FRAME["b"].mask(DATES[50] == DATES, np.inf)), "'b' is infinite at 1994-03-01"),
        (FRAME.drop(DATES[50]), "gap: 1994-04-01 follows 1994-02-01"),
        (FRAME.drop(DATES[50]).to_period("M"), "gap: 1994-04 follows 1994-02"),
        (FRAME.reset_index(drop=True).drop(50), "gap: 51 follows 49"),
        (FRAME.set_axis(pd.bdate_range("2000", periods=150).delete(range(50, 80))), "The dates have a gap"),
        (FRAME.assign(c=QUARTERLY), "frequencies look mixed: 'c' has a value on only"),
        (FRAME.assign(c=QUARTERLY).ffill(), "'c' changes only every 3 rows"),
        (pd.concat([FRAME.iloc[:60:3], FRAME.iloc[60:]]), "frequencies look mixed"),
        (pd.concat([FRAME.iloc[:105:3], FRAME.iloc[105:]]), "frequencies look mixed"),
        (pd.concat([FRAME["a"], FRAME["b"].shift(1, "ME")], axis=1, sort=True), "No date has a value in every column"),
        (FRAME.iloc[:15], "Too few rows: 15.* at least 16"),
        (FRAME.iloc[:0], "Too few rows: 0"),
        (FRAME.iloc[::-1], "not sorted"),
        (FRAME.reset_index(), "Column 'index'.*Dates belong in the index"),
        (FRAME.assign(b="high"), "Column 'b': Not a number"),
        (FRAME[["a", "a"]], "repeated"),
        (FRAME[[]], "no columns"),
        (np.zeros((9, 2, 2)), "a column for each variable"),
    ],
)
def test_bad_data_are_named(frame, message):
    with pytest.raises(ValueError, match=message):
        as_frame(frame, 1, 3)


@pytest.mark.parametrize(
    "index",
    [
        pd.date_range("1990", periods=120, freq="BME"),
        pd.period_range("1990", periods=120, freq="Q"),
        pd.date_range("1990", periods=120, freq="W", tz="Europe/Paris"),
        pd.bdate_range("2001-07-01", periods=124).delete(range(51, 55)),
        pd.date_range("2001-07-02 09:00", periods=120, freq="bh"),
        1960 + np.arange(120) / 12,
    ],
)
def test_regular_calendars_pass(index):
    assert len(as_frame(FRAME.set_axis(index), 2, 3)) == 120


def test_ragged_ends_are_dropped_and_the_input_is_left_alone():
    ragged = FRAME.assign(a=FRAME["a"].diff(), c=FRAME["c"].iloc[:-2])
    before = ragged.copy()
    pd.testing.assert_frame_equal(as_frame(ragged, 1, 1), ragged.iloc[1:-2])
    pd.testing.assert_frame_equal(ragged, before)
    assert as_frame(FRAME["a"], 1, 1).shape == as_frame(FRAME["a"].tolist(), 1, 1).shape == (120, 1)


@pytest.mark.parametrize("factor", [1e-4, 1e5])
def test_scales_that_the_default_priors_do_not_expect_are_named(factor):
    with pytest.warns(zoo.UnitsWarning, match="'b' has mean"):
        warn_of_scales(FRAME.assign(b=factor * FRAME["b"]), 1)
    with warnings.catch_warnings(action="error"):
        warn_of_scales(zoo.data.us_macro(), 1)
