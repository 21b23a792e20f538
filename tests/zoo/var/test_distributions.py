import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from scipy import stats

import zoo
from samplers.compat import groups
from samplers.graph.space import INTERPRETED
from samplers.graph.var_nodes import LogCholesky
from tests.zoo.var import twins

SCALE = np.array([[2.0, 0.5, 0.1], [0.5, 1.0, -0.3], [0.1, -0.3, 0.7]])


def evaluated(graph):
    with np.errstate(invalid="ignore"):
        return pm.pytensorf.compile([], graph, mode=INTERPRETED)()


def test_inverse_wishart_density_matches_scipy():
    values = stats.invwishart(4.5, SCALE).rvs(2, np.random.default_rng(1))
    found = evaluated(pm.logp(zoo.InverseWishart.dist([4.5, 2.1], SCALE), values))
    assert found == pytest.approx(
        [stats.invwishart(nu, SCALE).logpdf(v) for nu, v in zip((4.5, 2.1), values, strict=True)]
    )
    assert evaluated(pm.logp(zoo.InverseWishart.dist(4, SCALE), -SCALE)) == -np.inf


def test_inverse_wishart_draws_match_scipy():
    ours = pm.draw(zoo.InverseWishart.dist(3.5, SCALE, shape=(3000, 3, 3)), random_seed=2, mode=INTERPRETED)
    theirs = stats.invwishart(3.5, SCALE).rvs(3000, np.random.default_rng(3))
    assert stats.ks_2samp(ours.reshape(-1, 9), theirs.reshape(-1, 9)).pvalue.min() > 1e-4


@pytest.mark.parametrize(
    ("nu", "scale", "message"),
    [(2, SCALE, "nu must exceed 2"), (5, -SCALE, "positive definite"), (5, SCALE[:2], "square"), (5, 1.0, "square")],
)
def test_impossible_inverse_wishart_parameters_are_named(nu, scale, message):
    with pytest.raises(ValueError, match=message):
        zoo.InverseWishart.dist(nu, scale)


def test_transform_inverts_and_has_the_right_jacobian():
    transform, value, point = LogCholesky(3), pt.dvector(), np.linspace(-1, 1, 6)
    matrix = transform.backward(value)
    run = pytensor.function(
        [value], [matrix, transform.forward(matrix), transform.log_jac_det(value)], mode=INTERPRETED
    )
    slopes = [(run(point + h)[0] - run(point - h)[0])[np.tril_indices(3)] / 2e-6 for h in 1e-6 * np.eye(6)]
    assert run(point)[1] == pytest.approx(point)
    assert run(point)[2] == pytest.approx(np.linalg.slogdet(slopes)[1], abs=1e-6)


def test_logp_of_the_default_model_is_the_thesis_hierarchy():
    frame, rng = twins.short_series(16, 2), np.random.default_rng(4)
    m, path = zoo.BreakVAR(frame, regimes=2, lags=2), (np.arange(14) > 5).astype("int8")
    b_0, phi, stay = rng.normal(size=10), rng.normal(size=(2, 10)), np.array([0.9])
    spread, scale, *cov = (stats.invwishart(n + 2, np.eye(n)).rvs(random_state=rng) for n in (10, 2, 2, 2))
    values = {"b_0": b_0, "B_0": spread, "phi": phi, "Omega_0": scale, "v_0": 1.5, "cov": np.array(cov)}
    values |= {"alpha_0": 18.0, "beta_0": 0.2, "stay": stay}
    point = m._prior.to_point(m._prior.from_values({name: [value] for name, value in values.items()})[0])
    logp = pm.pytensorf.compile(m.model.value_vars, m.model.logp(jacobian=False), mode=INTERPRETED)
    by_equation = phi.reshape(2, 2, 5)
    coefs = np.stack([by_equation[..., 1:3], by_equation[..., 3:]], axis=1)
    expected = [
        stats.norm(0, 10).logpdf(b_0).sum() + stats.invwishart(14, np.eye(10)).logpdf(spread),
        stats.invwishart(6, 0.001 * np.eye(2)).logpdf(scale) + stats.gamma(2, scale=3).logpdf(1.5),
        stats.gamma(20).logpdf(18) + stats.gamma(2, scale=0.05).logpdf(0.2) + stats.beta(18, 0.2).logpdf(0.9),
        stats.multivariate_normal(b_0, spread).logpdf(phi).sum() + sum(map(stats.invwishart(3.5, scale).logpdf, cov)),
        twins.log_joint(path, twins.log_densities(frame.to_numpy(), by_equation[..., 0], coefs, np.array(cov)), stay),
    ]
    assert logp(**point, regime_path=path) == pytest.approx(sum(expected), rel=1e-9)


def test_drawn_rows_have_the_stated_residuals():
    rng, path = np.random.default_rng(5), np.repeat([0, 1], 1000)
    intercept, coefs, cov = rng.normal(size=(2, 3)), rng.normal(0, 0.2, (2, 2, 3, 3)), np.array([SCALE, np.eye(3) / 9])
    initial = rng.normal(size=(2, 3))
    rows = pm.draw(zoo.SwitchingVAR.dist(path, intercept, coefs, cov, initial), random_seed=6, mode=INTERPRETED)
    densities = twins.log_densities(np.vstack([initial, rows]), intercept, coefs, cov)[path, np.arange(2000)]
    squares = -2 * densities - np.linalg.slogdet(2 * np.pi * cov)[1][path]
    assert stats.kstest(squares, stats.chi2(3).cdf).pvalue > 1e-3


@pytest.mark.parametrize("options", [{"regimes": 3}, {"max_regimes": 3, "breaks": "partial", "preset": "litterman"}])
def test_prior_predictive_sampling(options):
    m = zoo.BreakVAR(twins.short_series(20, 2), **options)
    drawn = groups(pm.sample_prior_predictive(60, model=m.model, random_seed=7, compile_kwargs={"mode": INTERPRETED}))
    assert drawn["prior_predictive"]["y"].shape == (1, 60, 19, 2)
    assert np.isfinite(drawn["prior_predictive"]["y"]).all()
    assert (drawn["prior"]["regime_path"][0, :, -1] == 2).all() == ("regimes" in options)
