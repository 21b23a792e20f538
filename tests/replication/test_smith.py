"""Smith (2008), Testing for structural breaks in GARCH models; and the usual GARCH(1,1) benchmark."""

import numpy as np
import pytest

import zoo
from tests.replication import smith_size_power
from tests.support import reference_data


def fit(name):
    if name == "vw":
        return zoo.GARCH(reference_data("crsp_daily.csv").loc["1990":"2002", name], o=1, ar=1, innovations="t").mle()
    y = (100 * np.log(reference_data("fx_daily.csv")[name]).diff()).loc["1990":"2003-03"]
    return zoo.GARCH(y, innovations="t").mle()


JOINT = [("supLM", "all"), ("aveLM", "all"), ("expLM", "all"), ("CUSUM", "raw"), ("CUSUM", "standardised")]


def test_the_benchmark_of_fiorentini_calzolari_and_panattoni():
    found = zoo.GARCH(reference_data("dem_gbp.csv")["ret"]).mle()
    # As R's fGarch gives them: garchFit(~garch(1, 1), dem2gbp).
    np.testing.assert_allclose(found.params, [-0.00619041, 0.0107614, 0.153134, 0.805974], rtol=5e-5)
    assert found.loglik == pytest.approx(-1106.608, abs=5e-4)


@pytest.mark.parametrize(
    ("name", "independent", "paper", "fraction"),
    [
        ("vw", [48.8, 27.0, 20.7, 13.59, 1.88], [50.19, 27.88, 21.32, 13.32, 1.92], 0.686),
        ("gbp", [26.4, 8.07, 6.77, 9.26, 1.26], [26.85, 8.23, 6.97, 9.28, 1.26], 0.069),
        ("jpy", [12.4, 6.38, 3.92, 4.24, 1.14], None, 0.822),  # the paper's yen series differs a little
    ],
)
def test_table_8(name, independent, paper, fraction):
    table = zoo.break_tests(fit(name)).table.loc[JOINT]
    np.testing.assert_allclose(table["statistic"], independent, rtol=0.01)
    assert table["fraction"].iloc[0] == pytest.approx(fraction, abs=0.001)
    if paper:
        np.testing.assert_allclose(table["statistic"], paper, rtol=0.05)


def test_table_6_for_the_pound():
    # Smith quotes dollars per pound, which turns the sign of the mean and the skewness.
    paper = [3327, 0.0010, 0.3286, 0.2447, 5.6552, 1010.51, 19.75, 12.25, 339.78]
    np.testing.assert_allclose(zoo.break_tests(fit("gbp")).summary["statistic"], paper, rtol=0.005, atol=5e-4)


@pytest.mark.slow
@pytest.mark.parametrize("part", ["size", "power"])
def test_rejection_rates_of_the_break_tests_with_normal_innovations(part):
    z = smith_size_power.run(part, random_seed=1, progressbar=False)[2]
    assert (z[["supLM", "aveLM", "expLM", "IT", "IT(z)"]].abs() < 4).all().all()


if __name__ == "__main__":
    for name in ("vw", "gbp", "jpy"):
        print(zoo.break_tests(fit(name)), end="\n\n")
