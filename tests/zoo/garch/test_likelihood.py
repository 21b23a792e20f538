import numpy as np
import pytest
from scipy import integrate, stats
from scipy.optimize import approx_fprime

from samplers.kernels.gjr import student_constant
from zoo.garch.form import Form
from zoo.garch.likelihood import Likelihood, spline_basis

Y = 0.1 + np.random.default_rng(0).standard_t(6, 70)
VALUES = {"mu": [0.05], "phi": [0.2, -0.1, 0.05], "omega": [0.1], "spline": [0.3, -0.5, 0.8, 0.1, -0.2], "nu": [6.5]}
VALUES |= {"alpha": [0.12, -0.03], "gamma": [0.1, 0.02], "beta": [0.5, 0.2]}
CASES = [
    (Form(), "sample"),
    (Form(2, 2, 2, (1, 2), student=True), "sample"),
    (Form(2, 1, 1, (1,), student=True), "unconditional"),
    (Form(1, 2, 0, (1, 3), constant=False), "backcast"),
    (Form(0, 1, 1, constant=False), 1.7),
    (Form(knots=3, student=True), "sample"),
    (Form(knots=1, constant=False), "sample"),
]
cases = pytest.mark.parametrize(("form", "start_up"), CASES, ids=[f"{form} {start}" for form, start in CASES])


def point(form):
    return form.vector({name: VALUES[name][: len(entries)] for name, entries in form.entries.items()})


def twin(form, start_up, theta, y=Y):
    """Return the means, the variances and the log densities, one observation at a time."""
    mu, phi, omega, spline, alpha, gamma, beta, nu = (theta[place] for place in form.places.values())
    lagged = np.array(
        [[1.0] * form.constant + [y[t - i] if t >= i else y.mean() for i in form.lags] for t in range(len(y))]
    )
    mean = lagged @ np.concatenate([mu, phi])
    tau = np.exp(spline @ spline_basis(form.knots, len(y), len(y)) / 2) if form.knots else 1.0
    u, persistence = (y - mean) / tau, alpha.sum() + gamma.sum() / 2 + beta.sum()
    omega = 1 - persistence if form.knots else omega[0]
    if form.knots or start_up == "unconditional":
        start = omega / (1 - persistence)
    elif start_up == "backcast":
        start = np.average((y - lagged @ np.linalg.lstsq(lagged, y)[0]) ** 2, weights=0.94 ** np.arange(len(y)))
    else:
        start = np.mean(u**2) if start_up == "sample" else start_up
    h = []
    for t in range(len(y)):
        total = omega + sum(a * (u[t - i] ** 2 if t >= i else start) for i, a in enumerate(alpha, 1))
        total += sum(g * (min(u[t - i], 0) ** 2 if t >= i else start / 2) for i, g in enumerate(gamma, 1))
        h.append(total + sum(b * (h[t - i] if t >= i else start) for i, b in enumerate(beta, 1)))
    sd = tau * np.sqrt(h)
    density = stats.t(nu[0], mean, sd * np.sqrt(1 - 2 / nu[0])) if form.student else stats.norm(mean, sd)
    return mean, sd**2, density.logpdf(y)


@cases
def test_densities_and_derivatives_match_the_twin(form, start_up):
    likelihood, theta = Likelihood(form, Y, start_up), point(form)
    mean, variances, densities = twin(form, start_up, theta)
    filtered, (value, gradient) = likelihood.filter(theta), likelihood.log_density(theta)
    np.testing.assert_allclose(likelihood.pointwise(theta), densities, rtol=1e-10)
    np.testing.assert_allclose([filtered.residuals, filtered.variances], [Y - mean, variances], rtol=1e-10)
    assert value == pytest.approx(densities.sum(), rel=1e-12)
    scores = approx_fprime(theta, lambda x: twin(form, start_up, x)[2])
    slopes = approx_fprime(theta, lambda x: np.log(twin(form, start_up, x)[1]))
    np.testing.assert_allclose(filtered.scores.T, scores, atol=2e-5)
    np.testing.assert_allclose(filtered.variance_slopes.T, slopes[:, : form.size - form.student], atol=2e-5)
    np.testing.assert_allclose(gradient, filtered.scores.sum(axis=1), atol=1e-10)


@cases
def test_the_residuals_rebuild_the_series_and_every_stretch_of_it(form, start_up):
    likelihood, theta = Likelihood(form, Y, start_up), point(form)
    mean, variances, _ = twin(form, start_up, theta)
    shocks, origins = (Y - mean) / np.sqrt(variances), np.array([0, 1, 30, 66])
    np.testing.assert_allclose(likelihood.replicate(theta, shocks), Y, atol=1e-10)
    if not form.knots:
        steps = origins[:, None] + np.arange(4)
        found = likelihood.ahead(theta, origins, shocks[steps][:, None])[:, :, 0]
        np.testing.assert_allclose(found, [Y[steps], mean[steps], np.sqrt(variances[steps])], atol=1e-10)


@pytest.mark.parametrize("nu", [2.01, 3, 7.5, 31, 33, 500, 1e7])
def test_the_student_density_integrates_to_one(nu):
    constant, slope = student_constant(float(nu))
    kernel = integrate.quad(lambda z: np.exp(-(nu + 1) / 2 * np.log1p(z * z / (nu - 2))), 0, np.inf, epsabs=1e-12)[0]
    assert 2 * np.exp(constant) * kernel == pytest.approx(1, abs=1e-8)
    step = 1e-5 * (nu - 2)
    assert slope == pytest.approx((student_constant(nu + step)[0] - student_constant(nu - step)[0]) / (2 * step), 1e-3)


def test_extreme_scales_and_invalid_points():
    form, theta = Form(student=True), np.array([0.05, 0.1, 0.1, 0.8, 6.0])
    value = Likelihood(form, Y).log_density(theta)[0]
    for scale in (1e-30, 1e30):
        scaled = Likelihood(form, Y * scale).log_density(theta * [scale, scale**2, 1, 1, 1])[0]
        assert scaled == pytest.approx(value - Y.size * np.log(scale))
    normal = Likelihood(Form(), Y).log_density(theta[:-1])[0]
    assert Likelihood(form, Y).log_density(np.append(theta[:-1], 1e200))[0] == pytest.approx(normal)
    for invalid in ([0, -5, 0.1, 0.8, 6], [0, 0.1, 0.1, 0.8, 2], [np.nan, 0.1, 0.1, 0.8, 6]):
        value, gradient = Likelihood(form, Y).log_density(np.array(invalid, dtype=float))
        assert value == -np.inf and not gradient.any()


def test_the_b_splines_span_engle_and_rangels_truncated_powers():
    t = np.arange(1, 201) / 200
    powers = np.array([t**0, t, *(np.maximum(t - i / 4, 0) ** 2 for i in range(4))])
    basis = spline_basis(4, 200, 230)
    np.testing.assert_allclose(np.linalg.lstsq(powers.T, basis[:, :200].T)[0].T @ powers, basis[:, :200], atol=1e-10)
    assert np.linalg.matrix_rank(basis) == 6 and (basis[:, 200:] == basis[:, [199]]).all()


def test_valid_parameters_are_those_whose_shocks_never_lower_the_variance():
    form, rng = Form(2, 2, 1, constant=False), np.random.default_rng(1)
    rows = np.column_stack([np.ones(400), rng.uniform(-0.15, 0.3, (400, 4)), rng.uniform(0, 0.7, 400)])
    impulse, expected = np.eye(12)[0], []
    for theta in rows:
        quiet = Likelihood(form, 0 * impulse, 1.0).moments(theta)[1]
        expected.append(all((Likelihood(form, s * impulse, 1.0).moments(theta)[1] >= quiet).all() for s in (1, -1)))
    assert list(form.valid(rows)) == expected and (rows[expected, 2] < 0).any()
