import numpy as np
import pymc as pm
import pytest
from scipy import integrate, stats

from samplers.graph.space import INTERPRETED, draw_many
from zoo.stochastic.distributions import LogVariance, ShiftingLevel, StochasticReturns
from zoo.stochastic.priors import RootInverseGamma, SignedBeta


def density(variable, value):
    return pm.logp(variable, value).eval(mode=INTERPRETED)


def test_priors_are_the_stated_changes_of_variable():
    x, rng = np.array([0.1, 0.3, 0.9]), np.random.default_rng(0)
    phi, sigma = SignedBeta.dist(20, 1.5), RootInverseGamma.dist(2.5, 0.025)
    signed, squared = stats.beta(20, 1.5, -1, 2), stats.invgamma(2.5, scale=0.025)
    np.testing.assert_allclose(density(phi, x), signed.logpdf(x))
    np.testing.assert_allclose(density(sigma, x), squared.logpdf(x**2) + np.log(2 * x))
    phis, sigmas = draw_many([phi, sigma], 5000, rng)
    assert min(stats.kstest(phis, signed.cdf).pvalue, stats.kstest(sigmas**2, squared.cdf).pvalue) > 1e-4


@pytest.mark.parametrize(("psi", "tilt"), [(0, 0), (-0.3, 0), (-0.3, 0.5)])
def test_the_two_factors_are_the_marginal_and_the_conditional(psi, tilt):
    mu, phi, sigma, (h, y) = 0.2, 0.9, 0.25, np.random.default_rng(1).standard_normal((2, 4)) / 2
    with pm.Model() as model:
        StochasticReturns("y", LogVariance("h", mu, phi, sigma, psi, tilt, n=4), observed=y)
    marginal, conditional = (term.eval({model.value_vars[0]: h}, mode=INTERPRETED) for term in model.logp(sum=False))

    def transition(e, t):
        centre = mu + phi * (h[t] - mu) + psi * e + tilt * (abs(e) - np.sqrt(2 / np.pi))
        return np.exp(-0.5 * ((h[t + 1] - centre) / sigma) ** 2) / (sigma * np.sqrt(2 * np.pi))

    first = stats.norm.logpdf(h[0], mu, np.sqrt((sigma**2 + psi**2 + tilt**2 * (1 - 2 / np.pi)) / (1 - phi**2)))
    e = np.linspace(-9, 9, 20_001)
    steps = [integrate.trapezoid(transition(e, t) * stats.norm.pdf(e), e) for t in range(3)]
    joint = [transition(y[t] * np.exp(-h[t] / 2), t) for t in range(3)]
    assert marginal == pytest.approx(first + np.log(steps).sum(), abs=1e-4)
    assert marginal + conditional == pytest.approx(
        first + np.log(joint).sum() + stats.norm.logpdf(y, 0, np.exp(h / 2)).sum()
    )


def test_forward_draws_have_independent_normal_shocks():
    mu, phi, sigma, psi, tilt = 0.2, 0.9, 0.25, -0.3, 0.5
    h = LogVariance.dist(mu, phi, sigma, psi, tilt, n=20_000)
    h, y = pm.draw([h, StochasticReturns.dist(h, mean=1.0)], random_seed=2, mode=INTERPRETED)
    e = ((y - 1) * np.exp(-h / 2))[:-1]
    v = (h[1:] - mu - phi * (h[:-1] - mu) - psi * e - tilt * (np.abs(e) - np.sqrt(2 / np.pi))) / sigma
    assert min(stats.kstest(x, "norm").pvalue for x in (e, v)) > 1e-4
    assert min(stats.pearsonr(x, v).pvalue for x in (e, np.abs(e))) > 1e-4


def test_the_level_has_an_atom_where_it_stays():
    found = density(ShiftingLevel.dist(1.5, 0.1, n=4, start_mean=1, start_sd=2), np.array([0.5, 0.5, 2.0, 2.0]))
    assert found == pytest.approx(stats.norm.logpdf(0.5, 1, 2) + np.log(0.9**2 * 0.1) + stats.norm.logpdf(1.5, 0, 1.5))


def test_unsupported_combinations_are_refused():
    with pytest.raises(TypeError, match="must be a LogVariance"):
        StochasticReturns.dist(pm.Normal.dist(shape=5))
    with pytest.raises(ValueError, match="cannot be combined with leverage"):
        StochasticReturns.dist(LogVariance.dist(0, 0.9, 0.1, -0.1, n=5), ShiftingLevel.dist(1, 0.1, n=5))
    with pytest.raises(ValueError, match="phi must be a single number"):
        LogVariance.dist(0, [0.9, 0.8], 0.1, n=5)
