import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

from tests.zoo.workflow.toy import echoing, noise
from zoo.core.dates import future_dates
from zoo.core.forecast import Forecast
from zoo.core.futures import Paths


def test_risk_comes_from_the_whole_mixture():
    parts = [stats.norm(0.1, 1), stats.t(4, -0.5, 3)]
    mean, scale, nu = (np.tile(pair, 10)[:, None] for pair in ([0.1, -0.5], [1.0, 3.0], [np.inf, 4]))
    forecast = Forecast(Paths(mean, mean, scale, nu, np.tile([0, 2], 10)[:, None]), noise(), regimes=3)
    quantile = forecast.value_at_risk(0.01).item()
    assert np.mean([part.cdf(quantile) for part in parts]) == pytest.approx(0.01)
    tail = np.mean([integrate.quad(lambda x, part=part: x * part.pdf(x), -np.inf, quantile)[0] for part in parts])
    assert forecast.expected_shortfall(0.01).item() == pytest.approx(tail / 0.01)
    assert forecast.variance.item() == pytest.approx((1 + 18) / 2 + 0.3**2)
    assert forecast.log_density(2.0).item() == pytest.approx(np.log(np.mean([part.pdf(2) for part in parts])))
    assert forecast.regime_probabilities.iloc[0].tolist() == [0.5, 0, 0.5]
    assert forecast.plot().axes[0].get_title() == "Forecast from 2020-06-16"
    plt.close("all")


def test_steps_and_sums_of_an_autoregression_with_honest_errors():
    model, z = echoing(noise()), []
    last = model.data.iloc[-1]
    for seed in range(30):
        paths = model._ahead({"variance": 1.0}, np.array([120]), 3, 4000, np.random.default_rng(seed))
        forecast = Forecast(paths.at(0), model.data)
        exact, row = stats.norm(last / 8, np.sqrt(1 + 1 / 4 + 1 / 16)), forecast.table(0.05).iloc[2]
        shortfall = exact.mean() - exact.std() * stats.norm.pdf(stats.norm.ppf(0.05)) / 0.05
        expected = {"variance": exact.var(), "value_at_risk": exact.ppf(0.05), "expected_shortfall": shortfall}
        z.append([(row[name] - value) / row[f"{name}_se"] for name, value in expected.items()])
    assert np.all(np.abs(np.sqrt(np.mean(np.square(z), axis=0)) - 1.05) < 0.5)
    total = stats.norm(last * 7 / 8, np.sqrt(1 + 1.5**2 + 1.75**2))
    assert forecast.cumulative_variance.iloc[2] == pytest.approx(total.var(), rel=0.06)
    assert forecast.value_at_risk(0.05, cumulative=True).iloc[2] == pytest.approx(total.ppf(0.05), abs=0.25)
    assert (row.origin, row.step, row.name) == (model.data.index[-1], 3, pd.Timestamp("2020-06-19"))


def without_frequency(index, holiday=-9):
    return pd.DatetimeIndex(index.delete(holiday).to_list())


@pytest.mark.parametrize(
    ("index", "expected"),
    [
        (without_frequency(pd.bdate_range(end="2024-03-07", periods=90)), ["2024-03-08", "2024-03-11"]),
        (without_frequency(pd.date_range(end="2024-03-08", periods=90)), ["2024-03-09", "2024-03-10"]),
        (
            without_frequency(pd.bdate_range(end="2024-03-07", periods=90, freq="C", weekmask="Sun Mon Tue Wed Thu")),
            ["2024-03-10", "2024-03-11"],
        ),
        (without_frequency(pd.date_range(end="2024-03-08", periods=30, freq="W-FRI")), ["2024-03-15", "2024-03-22"]),
        (without_frequency(pd.date_range(end="2024-03-29", periods=30, freq="BME")), ["2024-04-30", "2024-05-31"]),
        (pd.period_range(end="2024-03", periods=30, freq="M"), ["2024-04", "2024-05"]),
        (pd.RangeIndex(30), ["30", "31"]),
    ],
)
def test_the_index_is_continued(index, expected):
    assert list(future_dates(index, 2).astype(str)) == expected


def test_given_dates_are_checked_and_take_the_form_of_the_index():
    zoned = pd.bdate_range(end="2024-03-07", periods=30, tz="Asia/Tokyo")
    assert future_dates(zoned, 1, "2024-03-11")[0] == pd.Timestamp("2024-03-11", tz="Asia/Tokyo")
    assert future_dates(zoned.tz_localize(None).to_period("D"), 1, ["2024-03-11"])[0] == pd.Period("2024-03-11")
    with pytest.raises(ValueError, match="must come after"):
        future_dates(zoned, 1, ["2024-03-07"])
    with pytest.raises(ValueError, match="horizon of 2"):
        future_dates(zoned, 2, ["2024-03-11"])
