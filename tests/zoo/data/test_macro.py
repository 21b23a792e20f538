import numpy as np
import pandas as pd
import pytest
from arch.data import default

import zoo


def test_us_macro_is_quarterly_complete_and_in_percent():
    frame = zoo.data.us_macro()
    assert list(frame) == ["growth", "short_rate", "spread"]
    assert frame.index.equals(pd.date_range("1959-04-01", "2009-07-01", freq="QS"))
    assert frame.notna().all(axis=None)
    assert frame["growth"].sum() == pytest.approx(100 * np.log(12990.341 / 2710.349))
    long_rate = frame.loc["1981-07-01", ["short_rate", "spread"]].sum()
    assert long_rate == pytest.approx(default.load().loc["1981-07":"1981-09", "AAA"].mean())
