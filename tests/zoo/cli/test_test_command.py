import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import zoo
from zoo.cli import main

Y = zoo.data.sp500().loc["2003":"2006"]


@pytest.fixture
def prices(tmp_path):
    (100 * np.exp(Y.cumsum() / 100)).rename("Close").to_csv(tmp_path / "prices.csv")
    return tmp_path / "prices.csv"


def test_prints_every_test_and_a_verdict_and_writes_the_files(prices, tmp_path, capsys):
    outputs = ["--csv", str(tmp_path / "tests.csv"), "--plot", str(tmp_path / "paths.png")]
    assert main(["test", str(prices), "--o", "1", "--innovations", "normal", "--trim", "0.1", *outputs]) == 0
    expected, printed = zoo.break_tests(zoo.GARCH(Y[1:], o=1).mle(), trim=0.1), capsys.readouterr().out
    assert all(word in printed for word in ("Jarque-Bera", "Wooldridge", "expLM", "robust CUSUM", "over-rejects"))
    assert " ".join(printed.split()).endswith(expected.verdict)
    np.testing.assert_allclose(pd.read_csv(tmp_path / "tests.csv")["statistic"], expected.table["statistic"], rtol=1e-3)
    assert (tmp_path / "paths.png").read_bytes().startswith(b"\x89PNG")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["paths.png", "prices.csv", "tests.csv"]


def test_chooses_the_model_of_a_return_file(tmp_path, capsys):
    (Y / 100).to_csv(tmp_path / "returns.csv")
    assert main(["test", str(tmp_path / "returns.csv"), "--end", "2004-06-30", "--innovations", "normal"]) == 0
    assert "among 54 models" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--trim", "5"], "trim is the share"),
        (["--p", "0"], "p or o must be at least 1"),
        (["--end", "2003-02-01"], "Too few observations"),
        (["--csv", "prices.csv"], "would overwrite"),
        (["--plot", "paths.doc"], "must end in .png"),
        (["--csv", "absent/tests.csv"], "a folder that exists"),
    ],
)
def test_bad_options_name_their_cause(prices, options, message, capsys, monkeypatch):
    monkeypatch.chdir(prices.parent)
    content = prices.read_bytes()
    assert main(["test", str(prices), *options]) == 1
    assert message in capsys.readouterr().err and prices.read_bytes() == content


def test_help_imports_nothing_heavy_and_the_tests_need_no_pymc():
    code = """
import contextlib, sys
from zoo.cli import main
for words in (["--help"], ["test", "--help"]):
    with contextlib.suppress(SystemExit):
        main(words)
assert not {"numpy", "pandas"} & set(sys.modules)
import zoo.break_testing.suite
assert "pymc" not in sys.modules
"""
    assert (
        "--bootstrap" in subprocess.run([sys.executable, "-c", code], check=True, capture_output=True, text=True).stdout
    )
