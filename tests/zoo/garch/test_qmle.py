import numpy as np
import pytest
from arch import arch_model
from scipy.optimize import minimize

import zoo
from zoo.garch import optimise

Y = zoo.data.sp500().loc[:"2011-04-25"].iloc[-3000:]
NOISE = np.random.default_rng(0).standard_normal(1000)


@pytest.mark.parametrize(("o", "innovations"), [(0, "normal"), (0, "t"), (1, "t")])
def test_agrees_with_arch_under_its_start_up(o, innovations):
    ours = zoo.GARCH(Y, o=o, innovations=innovations, initial_variance="backcast").mle()
    peer = arch_model(Y, o=o, dist=innovations).fit(disp="off", tol=1e-12)
    assert list(ours.params.index) == list(peer.params.index)
    assert ours.loglik == pytest.approx(peer.loglikelihood, abs=1e-5)
    np.testing.assert_allclose((ours.params - peer.params) / ours.std_err, 0, atol=2e-3)
    np.testing.assert_allclose(ours.std_err, peer.std_err, rtol=0.01)
    np.testing.assert_allclose(ours.volatility, peer.conditional_volatility, rtol=1e-3)
    assert (ours.aic, ours.bic) == pytest.approx((peer.aic, peer.bic))


def test_the_estimate_is_consistent_with_itself_and_on_the_dates():
    model = zoo.GARCH(Y, ar=1, innovations="t")
    fit = model.mle()
    assert "model" not in vars(model)  # no PyMC graph was built
    assert model.loglik(fit.params).sum() == pytest.approx(fit.loglik) and not fit.problems
    assert fit.scores.index.equals(Y.index) and fit.residuals.index.equals(Y.index)
    np.testing.assert_allclose(fit.scores.mean() / fit.scores.std(), 0, atol=1e-5)
    assert fit.unconditional_variance == pytest.approx(fit.params["omega"] / (1 - fit.params.iloc[3:5].sum()))
    assert "AR(1)-GARCH(1,1)-t" in repr(fit)


def test_units_change_nothing_but_the_scale():
    percent, decimal = zoo.GARCH(Y, o=1).mle(), zoo.GARCH(Y / 100, o=1, units="decimal").mle()
    np.testing.assert_allclose(decimal.summary().mul([100, 1e4, 1, 1, 1], axis=0), percent.summary(), rtol=1e-4)
    assert decimal.loglik - percent.loglik == pytest.approx(len(Y) * np.log(100))


def test_a_negative_second_arch_coefficient_is_recovered_and_chosen():
    truth = {"mu": 0.0, "omega": 0.02, "alpha": [0.25, -0.2], "beta": 0.93, "nu": 6.0}
    model = zoo.GARCH.select(zoo.GARCH.simulate(truth, 4000, random_seed=1), innovations="t")
    fit, table = model.mle(), model.selection
    assert fit.model == table.index[0] == "GARCH(2,1)-t" and len(table) == 54
    assert (abs(fit.params - np.hstack(list(truth.values()))) < 3.5 * fit.std_err).all()
    assert table["bic"].is_monotonic_increasing and table["bic"].iloc[0] == pytest.approx(fit.bic)
    # No model may fit worse than one nested in it.
    orders, loglik = table[["p", "o", "q", "ar"]].to_numpy(), table["loglik"].to_numpy()
    assert (loglik[:, None] > loglik - 1e-5)[(orders[:, None] >= orders).all(axis=2)].all()


def test_aic_is_another_ranking():
    table = zoo.GARCH.select(Y[:600], "aic", max_order=1).selection
    assert table["aic"].is_monotonic_increasing and set(table["innovations"]) == {"normal", "t"}


def test_the_spline_fit_has_the_maximum_of_bauwens_dufays_and_rombouts():
    model = zoo.SplineGARCH.select(Y, max_knots=5)
    fit = model.mle()
    assert model.arguments["knots"] == 3 and fit.loglik == pytest.approx(-4477.36, abs=0.1)
    np.testing.assert_allclose(fit.params[["alpha[1]", "beta[1]"]], [0.073, 0.902], atol=0.001)
    assert fit.unconditional_variance["2005"].max() < fit.unconditional_variance["2009"].min()


BOUNDARIES = {
    "alpha is 0": (NOISE * np.tile([3, 0.3], 500), {"initial_variance": "unconditional"}),
    "alpha[1] at the lower bound": (Y, {"o": 1}),
    "persistence is at its bound": (NOISE * np.exp(np.arange(1000) / 200), {}),
    "degrees of freedom are in effect infinite": (np.tanh(NOISE), {"innovations": "t"}),
    "tails are too fat": (NOISE / NOISE[::-1], {"innovations": "t"}),
    "omega is at its lower bound": (np.append(NOISE, np.zeros(200)), {}),
}


@pytest.mark.parametrize("cause", BOUNDARIES)
def test_a_fit_on_a_bound_names_the_cause_and_can_be_tested(cause):
    y, arguments = BOUNDARIES[cause]
    fit = zoo.GARCH(y, units="percent", **arguments).mle()
    assert cause in repr(fit) and np.isfinite(fit.params).all() and (fit.std_err > 0).all()
    assert not np.isnan(fit.unconditional_variance) and fit.cov.notna().all().all()
    tests = zoo.break_tests(fit, initial_variance=arguments.get("initial_variance", "sample"))
    assert np.isfinite(tests.table[["statistic", "p_value"]]).all().all() and cause in " ".join(tests.notes)


def test_a_wild_value_does_not_derail_a_student_t_fit():
    clean = zoo.GARCH(NOISE, o=1, ar=1, innovations="t").mle()
    spoilt = zoo.GARCH(np.append(NOISE, 1e4), o=1, ar=1, innovations="t").mle()
    assert spoilt.loglik > clean.loglik - 150 and abs(spoilt.params["mu"]) < 0.2


@pytest.mark.parametrize("start", [0, 700, 1400, 2100])
def test_slsqp_cannot_improve_on_a_short_fit_with_many_bounds(start):
    model = zoo.GARCH(Y[start : start + 300], 2, 2, 2)
    fit, form = model.mle(), model._form

    def margins(theta):
        return [theta[1] - 1e-8, 1 - 1e-6 - theta @ form.shares, *form.responses(theta).values()]

    def loss(theta):
        return min(-model._garch.log_density(theta)[0], 1e6)

    nearby = 0.98 * fit.params.to_numpy() + 0.02 * optimise.starting_point(model._garch)
    peer = minimize(loss, nearby, method="SLSQP", constraints={"type": "ineq", "fun": margins}, tol=1e-10)
    assert min(margins(fit.params.to_numpy())) > -1e-8 and -1e-5 < fit.loglik + peer.fun < 0.05


def test_a_failed_search_warns(monkeypatch):
    monkeypatch.setattr(optimise, "ascend", lambda start, *_: start)
    with pytest.warns(zoo.ReliabilityWarning, match="did not converge"):
        assert "did not converge" in zoo.GARCH(Y).mle().problems[0]


def test_a_series_without_noise_is_refused():
    with pytest.raises(ValueError, match="fits the series exactly"):
        zoo.GARCH(1e3 + 1e-8 * NOISE, units="percent").mle()
