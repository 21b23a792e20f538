import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import zoo
from tests.zoo.workflow.toy import Toy, echoing, exact_evidence, noise
from zoo.workflow import _scores as module
from zoo.workflow._backtest_result import coverage_tests

OPTIONS = {"cores": 2, "progressbar": False, "random_seed": 1}
Y = noise(160)


@pytest.fixture(scope="module")
def result():
    return zoo.backtest({"plain": Toy(Y), "echo": echoing(Y)}, "2020-04-01", horizon=3, refit_every=12, **OPTIONS)


def test_one_step_forecasts_are_the_conjugate_student_t(result):
    rows, start = result.forecasts.loc["echo", 1], Y.index.get_loc("2020-04-01")
    assert rows.index.equals(Y.index[start - 1 : -1])
    assert rows["target"].tolist() == Y.index[start:].tolist()
    fitted = start + np.arange(len(rows)) // 12 * 12
    squares = np.cumsum((Y - 0.5 * Y.shift(fill_value=0)).to_numpy() ** 2)[fitted - 1]
    exact = stats.t(6 + fitted, 0.5 * Y.to_numpy()[start - 1 : -1], np.sqrt((4 + squares) / (6 + fitted)))
    # 200 draws of a variance whose spread is 17% leave an error of 1.2% in its mean.
    np.testing.assert_allclose(rows["variance"], exact.var(), rtol=0.05)
    np.testing.assert_allclose(rows["pit"], exact.cdf(Y[start:]), atol=0.007)
    np.testing.assert_allclose(rows["value_at_risk_0.05"], exact.ppf(0.05), atol=0.06)
    score = result.scores().loc["echo", 1]
    assert abs(score.log_score - exact.logpdf(Y[start:]).mean()) < 4 * score.log_score_se < 0.01


def test_later_steps_and_their_scores(result):
    rows = result.forecasts.loc["echo"]
    assert rows.groupby("step").size().tolist() == [95, 94, 93]
    assert (Y[rows["target"]].to_numpy() == rows["realised"]).all()
    assert (rows["variance"][2] / rows["variance"][1]).mean() == pytest.approx(1.25, abs=0.01)
    squared, variance = ((rows["realised"] - rows["mean"]) ** 2).unstack("step"), rows["variance"].unstack("step")
    scores = result.scores().loc["echo", 2]
    assert scores.mse == pytest.approx(((variance - squared)[2] ** 2).mean())
    assert scores.cumulative_mse == pytest.approx((((variance - squared)[1] + (variance - squared)[2]) ** 2).mean())
    assert scores.qlike == pytest.approx((np.log(variance) + squared / variance)[2].mean())
    coverage, first = result.coverage().loc["echo"], rows.loc[1]
    assert coverage["hits"][1, 0.05] == (first["realised"] < first["value_at_risk_0.05"]).sum()
    assert coverage["forecasts"][3, 0.05] == 31
    assert len(result.plot().axes) == 4
    plt.close("all")
    assert "Backtest from 2020-04-01" in repr(result)


def test_refitting_at_every_step_gives_the_bayes_factor():
    y = Y[:60]
    factors = zoo.backtest({"plain": Toy(y), "echo": echoing(y)}, 50, refit_every=1, **OPTIONS).log_bayes_factors()
    echoed = y - 0.5 * y.shift(fill_value=0)
    exact = exact_evidence(echoed) - exact_evidence(echoed[:50]) - exact_evidence(y) + exact_evidence(y[:50])
    assert factors.iloc[-1].tolist() == pytest.approx([0, exact], abs=0.15)


def test_later_data_change_no_forecast(result):
    changed = Y.where(Y.index < Y.index[100], 5 * Y)
    other = zoo.backtest({"echo": echoing(changed)}, "2020-04-01", horizon=3, refit_every=12, **OPTIONS)
    ours, theirs = (b.forecasts.loc["echo"][["mean", "variance"]] for b in (result, other))
    before = ours.index.get_level_values("origin") < Y.index[100]
    pd.testing.assert_frame_equal(ours[before], theirs[before], check_exact=True)
    assert (ours["mean"][~before] != theirs["mean"][~before]).all()


def test_rolling_refits_start_from_the_previous_fit_and_resume(tmp_path):
    options = {"window": 40, "refit_every": 25, "fit": {"log": str(tmp_path / "log")}, "folder": tmp_path / "study"}
    first, again = (zoo.backtest(echoing(Y), 100, **options, **OPTIONS) for _ in range(2))
    fits = [line.split()[2:] for line in (tmp_path / "log").read_text().splitlines()]
    assert fits == [["40", "False"], ["40", "True"], ["40", "True"]]
    np.testing.assert_allclose(first.forecasts["mean"], 0.5 * Y[99:-1])
    pd.testing.assert_frame_equal(first.forecasts, again.forecasts)


def test_origins_can_be_simulated_in_parts(monkeypatch):
    model, draws = echoing(Y), {"variance": np.array([0.8, 1.2])}
    arguments = model, draws, Y.to_numpy(), np.arange(100, 160), 1, 20, [0.05], np.random.default_rng(0)
    (whole,) = module.score_origins(*arguments)
    monkeypatch.setattr(module, "_VALUES_AT_ONCE", 150)
    for name, values in module.score_origins(*arguments)[0].items():
        np.testing.assert_allclose(values, whole[name])


def test_coverage_tests():
    spread, clustered = np.arange(1000) % 20 == 7, np.arange(1000) % 200 < 10
    assert coverage_tests(spread, 0.05)["unconditional_p"] == pytest.approx(1)
    assert coverage_tests(clustered, 0.05)["independence_p"] < 1e-20
    none = coverage_tests(np.zeros(250, bool), 0.01)
    assert none["unconditional_p"] == pytest.approx(stats.chi2.sf(-500 * np.log(0.99), 1))
    rng = np.random.default_rng(0)
    rejected = np.mean([coverage_tests(rng.random(3000) < 0.1, 0.1)["conditional_p"] < 0.05 for _ in range(1000)])
    assert abs(rejected - 0.05) < 4 * np.sqrt(0.05 * 0.95 / 1000)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"start": "2030"}, "start must be a date"),
        ({"start": "soon"}, "start must be a date"),
        ({"start": 5}, "Too few observations"),
        ({"start": 50, "window": 60}, "does not fit"),
        ({"start": 50, "levels": [5]}, "probability"),
    ],
)
def test_bad_settings(options, message):
    with pytest.raises(ValueError, match=message):
        zoo.backtest(Toy(Y), **options)
