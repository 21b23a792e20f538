import numpy as np
import pandas as pd
import pytest

import zoo
from zoo.cli import main

PRICES = pd.Series(
    100 * np.exp(np.random.default_rng(1).normal(0, 0.01, 90).cumsum()),
    pd.bdate_range("2024-01-01", periods=90, name="Date"),
    name="Close",
).round(4)


@pytest.fixture
def monitor(tmp_path, capsys):
    def run(prices, *options, state="state.nc"):
        prices.to_csv(tmp_path / "prices.csv")
        code = main(["monitor", str(tmp_path / "prices.csv"), "--state", str(tmp_path / state), *options])
        return code, "".join(capsys.readouterr())

    return run


def test_later_runs_take_in_the_new_rows_and_match_one_run(monitor, tmp_path):
    assert monitor(PRICES[:80], "--particles", "256")[0] == 0
    code, said = monitor(PRICES[40:])  # a vendor's file may drop old rows
    assert code == 0 and "Took in 10 new rows" in said
    for words in ("Current regime: 0", "Probability of a break", "Volatility", "Value at risk, 1%: -"):
        assert words in said
    monitor(PRICES, "--particles", "256", state="whole.nc")
    assert zoo.load_filter(tmp_path / "state.nc").log_ml == zoo.load_filter(tmp_path / "whole.nc").log_ml


def test_changed_rows_or_settings_are_reported_and_change_nothing(monitor, tmp_path):
    monitor(PRICES[:80], "--particles", "256", "--max-regimes", "2")
    before = (tmp_path / "state.nc").read_bytes()
    refused = [
        (PRICES.mask(PRICES.index == "2024-02-01", 101.0), [], "have changed, come or gone: 2024-02-01"),
        (PRICES.drop(pd.Timestamp("2024-02-01")), [], "2024-02-01"),
        (PRICES[:70], [], "lacks the last return"),
        (PRICES, ["--max-regimes", "4"], "made with max_regimes 2"),
    ]
    for prices, options, message in refused:
        code, said = monitor(prices, *options)
        assert code == 1 and message in said
    assert (tmp_path / "state.nc").read_bytes() == before
