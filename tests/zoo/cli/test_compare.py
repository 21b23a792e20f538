import argparse

import numpy as np
import pandas as pd
import pytest

import zoo
from zoo.cli import main
from zoo.cli.compare import _duration
from zoo.cli.inputs import add_series_arguments, load_returns

DATES = pd.bdate_range("2020-01-01", periods=240, name="Date")
RETURNS = pd.Series(np.random.default_rng(0).normal(size=240) * np.repeat([0.5, 3.0], 120), DATES, name="x")
PRICES = 100 * np.exp(RETURNS.cumsum() / 100)


@pytest.fixture
def load(tmp_path):
    def write_and_load(values, *flags):
        values.to_csv(tmp_path / "file.csv")
        parser = argparse.ArgumentParser()
        add_series_arguments(parser)
        return load_returns(parser.parse_args(flags, argparse.Namespace(file=tmp_path / "file.csv")))

    return write_and_load


def test_prices_and_returns_are_told_apart(load, capsys):
    returns, units = load(PRICES, "--start", "2020-02-03", "--end", "2020-06")
    np.testing.assert_allclose(returns, RETURNS["2020-02-03":"2020-06"])
    assert units == "percent"
    assert "for prices" in capsys.readouterr().out
    assert load(RETURNS / 100)[1] == "decimal"
    assert "for returns" in capsys.readouterr().out
    assert load(PRICES, "--returns")[0].tolist() == PRICES.tolist()
    with pytest.raises(ValueError, match="gross returns"):
        load(1 + RETURNS / 100)
    with pytest.warns(UserWarning, match="no values between 2020-02-28 and 2020-04-01"):
        load(PRICES[DATES.month != 3])


def test_a_zero_price_matters_only_inside_the_sample(load):
    prices = PRICES.where(DATES != "2020-01-20", 0)
    for flags in ([], ["--start", "2020-01-21"]):
        with pytest.raises(ValueError, match="not positive at 2020-01-20"):
            load(prices, *flags)
    assert np.isfinite(load(prices, "--start", "2020-01-22")[0]).all()
    assert len(load(prices, "--missing", "0.0")[0]) == 238


def test_the_prior_duration_follows_the_calendar():
    assert [_duration(pd.date_range("2000", periods=50, freq=step)) for step in ("B", "W", "MS")] == [None, 230, 52]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--max-regimes", "0"], "--max-regimes"),
        (["--column", "Close"], "none was given"),
        (["--start", "02/03/2005"], "like 2007-02-27"),
        (["--start", "2011-04-20"], "Too few observations"),
        (["absent.csv"], "absent.csv"),
    ],
)
def test_mistakes_stop_the_command_before_it_writes(tmp_path, monkeypatch, capsys, flags, message):
    monkeypatch.chdir(tmp_path)
    assert main(["compare", *flags]) == 1
    assert message in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


def test_from_a_file_to_a_ranked_answer(tmp_path, capsys):
    name, out = "=../$x^$", tmp_path / "out"
    pd.DataFrame({name: PRICES, "flat": 1.0}).iloc[::-1].to_csv(tmp_path / "file.csv", sep=";", decimal=",")
    command = ["compare", "--max-regimes", "2", "--draws", "200", "--out", str(out), "--cores", "1"]
    command += ["--column", name, "flat", str(tmp_path / "file.csv")]
    assert main(command) == 1
    printed = capsys.readouterr()
    assert "'flat' is constant" in printed.err
    table = pd.read_csv(out / "ranking.csv")
    assert table["series"].tolist() == [f"'{name}"] * 3
    assert table["model"].iloc[-1] == "one regime"
    assert f"Best: {table['model'][0]}" in printed.out
    assert len(list(out.glob("x.*.nc"))) == 3
    assert (out / "x.png").stat().st_size > 10_000
    model, idata = zoo.load(out / "x.change-point-2-regimes.nc")
    assert abs(model.breaks(idata)["median"][0] - DATES[120]) < pd.Timedelta(days=14)
    main(command)
    assert "Reused 3 of 3" in capsys.readouterr().out
    pd.testing.assert_frame_equal(pd.read_csv(out / "ranking.csv"), table)
