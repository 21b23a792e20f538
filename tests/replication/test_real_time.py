"""He and Maheu (2010). Run with -m slow -s to see the figures."""

import math

import numpy as np
import pytest

import zoo
from tests.support import reference_data

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::zoo.ReliabilityWarning")]
# Computed apart from this package, by tempered SMC for each number of breaks.
REFERENCE = {
    (1, "normal"): -5229.5,
    (3, "normal"): -5225.8,
    (5, "normal"): -5223.4,
    (1, "t"): -5218.1,
    (5, "t"): -5215.3,
}
DESIGN = {"omega": [0.2, 0.6, 0.1], "alpha": 0.1, "beta": 0.8}
rows = pytest.mark.parametrize("regimes, innovations", REFERENCE)


def nasdaq(regimes, innovations):
    y = 100 * reference_data("nasdaq_daily.csv")["close"].pct_change().loc["1995-01-03":"2006-12-29"]
    return zoo.SBGARCH(y - y.mean(), regimes, innovations=innovations, initial_variance=y.var(ddof=0))


def assert_near_reference(found, regimes, innovations):
    print(regimes, innovations, found, flush=True)
    assert found.log_ml == pytest.approx(REFERENCE[regimes, innovations], abs=1 if regimes == 5 else 0.5)


@rows
def test_nasdaq_by_the_exact_filter(regimes, innovations):
    assert_near_reference(nasdaq(regimes, innovations).filter(random_seed=0).evidence(), regimes, innovations)


@rows
def test_nasdaq_by_bridge_sampling(regimes, innovations):
    model = nasdaq(regimes, innovations)
    idata = model.fit(random_seed=0, cores=1, progressbar=False)
    assert_near_reference(model.evidence(idata, random_seed=0), regimes, innovations)
    if regimes > 1:
        print(model.break_count(idata).round(3).to_dict(), model.breaks(idata, count=2), sep="\n")


@pytest.mark.parametrize("regimes", [1, 3, 5])
def test_nasdaq_by_liu_west_is_biased(regimes):
    filter_ = nasdaq(regimes, "normal").filter("liu-west", 100_000 if regimes == 1 else None, random_seed=0)
    intercept = filter_.history["omega[0]_mean"].iloc[-1]
    print(
        f"{regimes} Liu-West {filter_.log_ml:.2f}, first intercept {intercept:.3f}", filter_.regime_probabilities.values
    )
    assert not filter_.evidence().reliable
    if regimes == 1:  # an independent implementation gave -5225.7 and 0.026
        assert filter_.log_ml > REFERENCE[1, "normal"] + 2 and intercept > 0.02


def test_the_simulated_design():
    y = zoo.SBGARCH.simulate(DESIGN, 3000, breaks=[1000, 2000], random_seed=0)
    options = {"true": {}, "t": {"innovations": "t"}, "all": {"breaks": "all"}, "none": {"max_regimes": 1}}
    filters = {name: zoo.SBGARCH(y, **given).filter(random_seed=0) for name, given in options.items()}
    true, best = filters["true"], max(filters.values(), key=lambda filter_: filter_.log_ml)
    breaks = true.model.breaks(true.to_inferencedata(random_seed=0))
    signals = [int((true.history.filter(like="regime_").iloc[:, k:].sum(axis=1) > 0.5).idxmax()) for k in (1, 2)]
    print(filters, breaks, f"first signals: {signals}", sep="\n")
    assert len(breaks) == 2 and ((breaks["lower"] <= [1000, 2000]) & (breaks["upper"] >= [1000, 2000])).all()
    assert best.log_ml - true.log_ml <= 2 * math.hypot(best.se, true.se)


def test_false_alarms_on_series_without_a_break():
    chances = []
    for seed in range(30):
        y = zoo.SBGARCH.simulate(DESIGN | {"omega": 0.2}, 3000, random_seed=seed)
        chances.append(1 - zoo.SBGARCH(y, 3).filter(particles=512, random_seed=seed).history["regime_0"].to_numpy())
    chances = np.array(chances)
    print(f"of 30: ever above 0.5 {(chances.max(1) > 0.5).sum()}, above 0.9 {(chances.max(1) > 0.9).sum()}")
    print(f"above 0.5 at the end {(chances[:, -1] > 0.5).sum()}; share of days {(chances > 0.5).mean():.4f}")
    assert (chances > 0.5).mean() < 0.05
