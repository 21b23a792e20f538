import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from arch import arch_model
from arch.covariance.kernel import Bartlett
from scipy import stats
from scipy.optimize import approx_fprime
from statsmodels.stats.diagnostic import acorr_ljungbox

import zoo
from tests.replication.smith_designs import Design, Regime
from zoo.break_testing import cusum

Y = zoo.data.sp500().loc[:"2011-04-25"].iloc[-1500:]
DATES = pd.bdate_range("2001-01-01", periods=3000)
CALM = Regime(1, 0.2, 0.4)


def series(after=CALM, fraction=0.4, before=CALM):
    return pd.Series(Design(3000, before, after, fraction).simulate(np.random.default_rng(1)), DATES)


def run(y, innovations="normal", **options):
    return zoo.break_tests(zoo.GARCH(y, innovations=innovations).mle(), **options)


@pytest.fixture(scope="module")
def tests():
    return zoo.break_tests(zoo.GARCH(Y, ar=1, innovations="t").mle())


def test_lm_is_smiths_formula_in_his_parameters(tests):
    model, n = zoo.GARCH(Y, ar=1, innovations="t", initial_variance="unconditional"), len(Y)

    def densities(x):
        mean, phi, variance, alpha, beta, inverse_nu = x
        theta = [mean * (1 - phi), phi, variance * (1 - alpha - beta), alpha, beta, 1 / inverse_nu]
        return model._garch.pointwise(np.array(theta))

    mu, phi, omega, alpha, beta, nu = tests.estimate.params
    at = np.array([mu / (1 - phi), phi, omega / (1 - alpha - beta), alpha, beta, 1 / nu])
    g = approx_fprime(at, densities, 1e-9)
    hessian, inverse = (
        sm.tools.numdiff.approx_hess3(at, lambda x: densities(x).mean(), 3e-5),
        np.linalg.inv(np.cov(g.T, ddof=0)),
    )
    groups = {"all": range(6), "mean": [0], "AR": [1], "unconditional variance": [2], "GARCH dynamics": [3, 4]}
    for group, columns in (groups | {"degrees of freedom": [5]}).items():
        d, k = hessian[:, columns], np.arange(75, n - 74)
        means, middle = g.cumsum(axis=0)[k - 1] / n, inverse @ d @ np.linalg.inv(d.T @ inverse @ d) @ d.T @ inverse
        path = n / (k / n * (1 - k / n)) * np.einsum("ti,ij,tj->t", means, middle, means)
        rows = tests.table.xs(group, level="on")
        np.testing.assert_allclose(tests.path[group], path, atol=0.01 * path.max())
        expected = [path.max(), path.mean(), np.log(np.exp(path / 2).mean())]
        np.testing.assert_allclose(rows["statistic"], expected, rtol=0.01)
        assert (rows["df"] == len(columns)).all() and (rows["date"] == tests.path[group].idxmax()).all()
    assert tests.path.index.equals(Y.index[75 : n - 74])


def test_wooldridges_tests_are_his_regressions(tests):
    fit = tests.estimate
    e, h, slopes = fit.residuals, fit.volatility**2, fit._filtered.variance_slopes.T[5:]
    mean_slopes = np.column_stack([np.ones(len(Y)), Y.shift()])[5:] / np.sqrt(h.to_numpy())[5:, None]
    parts = {"autocorrelation": (e / h**0.5, e, h**0.5, mean_slopes), "ARCH": (e**2 / h - 1, e**2, h, slopes)}
    for name, (surprise, indicator, weight, gradient) in parts.items():
        lagged = [(indicator.shift(lag) / weight)[5:] for lag in range(1, 6)]
        products = np.transpose([sm.OLS(each, gradient).fit().resid * surprise[5:] for each in lagged])
        expected = len(products) - sm.OLS(np.ones(len(products)), products).fit().ssr
        row = tests.table.loc["Wooldridge", name]
        assert row["statistic"] == pytest.approx(expected, rel=0.01) and row["df"] == 5
        assert row["p_value"] == pytest.approx(stats.chi2.sf(row["statistic"], 5))


def test_an_arch_model_is_tested_only_for_the_lags_that_it_lacks():
    assert zoo.break_tests(zoo.GARCH(Y, p=2, q=0).mle()).table.loc[("Wooldridge", "ARCH"), "df"] == 3


def test_the_cusum_statistics_follow_their_definitions(tests):
    raw, n = tests.estimate.residuals.to_numpy() ** 2, len(Y)
    standard = raw / tests.estimate.volatility.to_numpy() ** 2
    variances = {
        ("CUSUM", "raw"): 2 * raw.mean() ** 2,
        ("CUSUM", "standardised"): 2 * standard.mean() ** 2,
        ("robust CUSUM", "raw"): Bartlett(raw, bandwidth=int(Bartlett(raw).opt_bandwidth)).cov.long_run.item(),
        ("robust CUSUM", "standardised"): standard.var(),
    }
    for key, variance in variances.items():
        sums = (raw if key[1] == "raw" else standard).cumsum()
        bridge, row = abs(sums - sums[-1] * np.arange(1, n + 1) / n), tests.table.loc[key]
        assert row["statistic"] == pytest.approx(bridge.max() / np.sqrt(n * variance))
        assert row["date"] == Y.index[bridge.argmax() + 1]
        assert row["p_value"] == pytest.approx(stats.kstwobign.sf(row["statistic"]))


def test_the_iterated_cusum_finds_several_breaks_and_the_robust_form_ignores_fat_tails():
    rng = np.random.default_rng(0)
    squares = rng.standard_normal(1600) ** 2 * np.repeat([1, 6, 1, 4], 400)
    found, settled = cusum.iterated_cusum(squares, cusum.normal_spread, 0.01)
    assert settled and np.allclose(found, [400, 800, 1200], atol=15)
    fat = rng.standard_t(5, (400, 500)) ** 2
    plain, robust = (
        np.mean([cusum.cusum(each, spread)[0] > 1.358 for each in fat])
        for spread in (cusum.normal_spread, cusum.independent_spread)
    )
    assert plain > 0.25 and robust < 0.05 + 3 * np.sqrt(0.05 * 0.95 / 400)


def test_the_summary_agrees_with_statsmodels(tests):
    summary = tests.summary
    for row, values in (("Box-Pierce Q(5)", Y), ("Q(5) of squares", (Y - Y.mean()) ** 2)):
        peer = acorr_ljungbox(values, [5], boxpierce=True)
        np.testing.assert_allclose(summary.loc[row], peer[["bp_stat", "bp_pvalue"]].iloc[0])
    assert summary.loc["Q(5) adjusted for ARCH", "statistic"] < summary.loc["Box-Pierce Q(5)", "statistic"] / 2


def test_a_break_in_the_variance_is_found_dated_and_named():
    found = run(series(Regime(3, 0.2, 0.4)))
    row = found.table.loc["supLM", "all"]
    assert row["p_value"] < 0.001 and abs(row["fraction"] - 0.4) < 0.02 and not row["at_edge"]
    assert "has a break" in found.verdict and "unconditional variance" in found.verdict
    assert str(row["date"].date()) in found.verdict
    largest = max(found.breaks("raw").itertuples(), key=lambda row: row.sd_after / row.sd_before)
    assert abs(DATES.get_loc(largest.date) - 1200) < 60 and largest.sd_before < 1.1 < 1.5 < largest.sd_after


def test_a_break_in_the_tails_is_put_down_to_the_degrees_of_freedom():
    assert "degrees of freedom" in run(series(CALM._replace(nu=3.5), before=CALM._replace(nu=50)), "t").verdict


def test_a_break_in_the_trimmed_part_is_flagged():
    found = run(series(Regime(5, 0.2, 0.4), 0.92), trim=0.1)
    assert found.table.loc[("supLM", "all"), "at_edge"] and "at the edge" in found.verdict and " edge\n" in repr(found)


def test_stable_series_seldom_get_the_verdict_of_a_break():
    results = [run(Design(1000, CALM, CALM).simulate(np.random.default_rng(seed))) for seed in range(30)]
    most = stats.binom.isf(0.001, 30, 0.05)
    assert sum("has a break" in found.verdict for found in results) <= most
    assert sum(not found.breaks().empty for found in results) <= most
    assert sum(found.verdict.startswith("There is no evidence") for found in results) > 15


def test_the_model_of_a_bare_series_is_chosen():
    found = zoo.break_tests(series().to_numpy()[:1000])
    assert found.estimate.model == "GARCH(1,1)" and found.table["date"].dtype == "Int64"


@pytest.mark.parametrize("mean", ["constant", "zero"])
def test_an_arch_result_gives_the_table_of_ours(mean):
    peer = arch_model(Y / 100, mean=mean, o=1, dist="t", rescale=True).fit(disp="off")
    ours = zoo.GARCH(Y, o=1, innovations="t", mean=mean).mle()
    pd.testing.assert_frame_equal(zoo.break_tests(peer).table, zoo.break_tests(ours).table, rtol=1e-3)


def test_an_arch_result_keeps_its_lags_and_its_sample():
    peer = arch_model(Y, mean="AR", lags=[1, 3]).fit(disp="off", first_obs=100, last_obs=1400, tol=1e-12)
    ours = zoo.break_tests(peer, initial_variance="backcast").estimate
    assert ours.residuals.index.equals(peer.resid.dropna().index) and ours.model == "AR([1, 3])-GARCH(1,1)"
    np.testing.assert_allclose(ours.params, peer.params, atol=1e-4)


def test_the_bootstrap_is_seeded_and_undoes_the_raw_cusums_excess():
    y = zoo.GARCH.simulate({"mu": 0, "omega": 0.05, "alpha": 0.2, "beta": 0.75}, 1000, random_seed=1)
    first, second = (run(y, bootstrap=49, random_seed=1) for _ in range(2))
    pd.testing.assert_frame_equal(first.table, second.table)
    row = first.table.loc["CUSUM", "raw"]
    assert row["p_value"] < 0.01 and row["p_bootstrap"] > 0.1 and "boot" in repr(first)
    assert run(series(Regime(3, 0.2, 0.4)), bootstrap=19).table.loc[("aveLM", "all"), "p_bootstrap"] == 0.05


@pytest.mark.parametrize("index", [Y.index.tz_localize("Asia/Tokyo"), Y.index.to_period("D"), np.arange(1500) / 4])
def test_any_index_is_kept_and_plotted(index):
    y = Y.set_axis(index)
    found = run(y)
    assert found.table["date"].dropna().isin(y.index).all() and found.verdict in " ".join(repr(found).split())
    assert [len(axes.lines) for axes in found.plot().axes] == [1, 3, 4]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: run(Y, trim=0.5), "trim is the share"),
        (lambda: run(Y[:100], trim=0.01), "Raise it"),
        (lambda: run(Y, lags=0), "lags must be"),
        (lambda: run(Y, bootstrap=5), "at least 19"),
        (lambda: run(Y, bootstrap=True), "bootstrap must be a whole number"),
        (lambda: run(Y[:30]), "Too few observations"),
        (lambda: run(Y).breaks("squared"), "on must be one of"),
        (lambda: zoo.break_tests(100 + Y.cumsum()), "looks like prices"),
        (lambda: zoo.break_tests(zoo.SplineGARCH(Y).mle()), "spline GARCH has a trend"),
        (lambda: zoo.break_tests(zoo.GARCH(Y)), r"takes zoo.GARCH\(y, ...\).mle\(\)"),
        (lambda: zoo.break_tests(arch_model(Y)), r"result of an arch model's fit\(\)"),
        (lambda: zoo.break_tests(arch_model(Y, vol="EGARCH").fit(disp="off")), "this is EGARCH"),
        (lambda: zoo.break_tests(arch_model(Y, dist="ged").fit(disp="off")), "Only normal and Student t"),
        (lambda: zoo.break_tests(arch_model(Y, mean="HAR", lags=[1, 5]).fit(disp="off")), "this is HAR"),
    ],
)
def test_bad_input_names_its_cause(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()
