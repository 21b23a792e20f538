"""The published fits, against values computed apart from the project. Run with `-m slow -s` to see the tables."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import zoo
from samplers.compat import groups
from tests.support import reference_data
from zoo.core.diagnostics import convergence
from zoo.workflow.compare_volatility import compare_volatility

QUIET = {"cores": 1, "progressbar": False, "random_seed": 1}
# The estimates, to the digits known, and the log-likelihood: by a quadrature filter.
CRSP = {
    "basic": ({"mu": -0.83, "phi": 0.984, "sigma": 0.155}, -6680.07),
    "leverage": ({"mu": -0.79, "phi": 0.983, "sigma": 0.133, "psi": -0.078}, -6611.58),
    "tilt": ({"mu": -0.83, "phi": 0.983, "sigma": 0.127, "psi": -0.077, "tilt": -0.079}, -6606.97),
}
# Means and standard deviations of phi, sigma, shift_sigma and shift_prob: by a collapsed Gibbs sampler.
INDICES = {
    "sp500": ([0.955, 0.143, 1.69, 0.0024], [0.015, 0.021, 0.25, 0.0010]),
    "nasdaq": ([0.909, 0.240, 1.55, 0.0034], [0.017, 0.022, 0.21, 0.0012]),
}


def demeaned(y):
    return y - y.mean()


def crsp():
    return demeaned(reference_data("crsp_daily.csv")["vw"].loc[:"1987"])


def index_returns(name):
    return demeaned((100 * np.log(reference_data(f"{name}_daily.csv")["close"]).diff()).loc["1980":"2005"])


def sv_of(y, parameters):
    return zoo.SV(y, leverage="psi" in parameters, tilt="tilt" in parameters)


@pytest.mark.parametrize("name", CRSP)
def test_crsp_likelihood(name):
    parameters, loglik = CRSP[name]
    assert sv_of(crsp(), parameters).loglik(parameters).sum() == pytest.approx(loglik, abs=0.05)


@pytest.mark.slow
def test_crsp_maximum_likelihood():
    y, estimates = crsp(), {}
    for name, (parameters, loglik) in CRSP.items():
        model = sv_of(y, parameters)
        estimates[name] = found = model.mle(random_seed=1)
        print(name, found, found.simulated_loglik, found.weight_diagnostics, model.correlations(found.params), sep="\n")
        assert not found.problems
        assert max(abs(found.loglik - loglik), abs(found.simulated_loglik - loglik)) < 0.5
        assert (np.abs(found.params - pd.Series(parameters)) < 0.25 * found.std_err).all()
    estimates["EGARCH"] = zoo.EGARCH(y).mle()
    print(estimates["EGARCH"])
    for sample in (y, y.loc[:"1987-09"], y.loc["1987-10":]):
        print(compare_volatility(sample, {name: found.volatility for name, found in estimates.items()}))


@pytest.mark.slow
def test_pound_dollar():
    model = zoo.SV(demeaned(reference_data("gbp_usd_ksc.csv")["ret"]))
    idata = model.fit(4000, **QUIET)
    means = groups(idata)["posterior"][model.parameters].mean().to_pandas()
    print(model.summary(idata), means, sep="\n")
    # Rounding of the reference, plus four Monte Carlo errors.
    assert (np.abs(means - [-0.86, 0.978, 0.157]) < [0.03, 0.0012, 0.002]).all()
    for method in ("bridge", "chib"):
        print(found := model.evidence(idata, method, random_seed=1))
        assert found.log_ml == pytest.approx(-925.13, abs=0.15)


@pytest.mark.slow
@pytest.mark.parametrize("settings", [{"likelihood": "mixture", "initial": "diffuse"}, {}], ids=["paper", "exact"])
@pytest.mark.parametrize("name", INDICES)
def test_level_shifts_in_the_indices(name, settings):
    model = zoo.LevelShiftSV(index_returns(name), **settings)
    idata = model.fit(thin_paths=4, **QUIET)
    posterior, (means, sds) = groups(idata)["posterior"], INDICES[name]
    found, rhat = posterior[model.parameters].mean().to_pandas(), convergence(posterior, model.parameters)[0]
    reports = (
        model.summary(idata),
        found,
        rhat,
        model.half_life(idata),
        model.variance_shares(idata),
        model.breaks(idata, min_probability=0.5),
    )
    print(name, settings, *reports, sep="\n")
    assert (np.abs(found - means) < 0.5 * np.array(sds)).all()
    assert max(rhat.values()) < 1.02


@pytest.mark.slow
@pytest.mark.parametrize(("n", "seed"), [(2000, seed) for seed in range(6)] + [(4000, seed) for seed in range(3)])
def test_no_shift_is_reported_where_there_is_none(n, seed):
    model = zoo.LevelShiftSV(zoo.SV.simulate({"mu": -0.297, "phi": 0.986, "sigma": 0.123}, n, random_seed=seed))
    idata = model.fit(500, chains=2, compute_convergence_checks=False, **QUIET)
    chances = model.shift_probabilities(idata)
    print(f"n = {n}: largest probability {chances.max():.3f}, expected number of shifts {chances.sum():.1f}")
    print("likeliest within 60 days:", model.breaks(idata, min_probability=0.1)["probability"].max())
    assert model.breaks(idata).empty


@pytest.mark.slow
def test_the_sp500_has_a_second_mode():
    """Importance sampling on the quadrature, round each mode. No chain is involved."""
    model, rng, masses = zoo.LevelShiftSV(index_returns("sp500")), np.random.default_rng(0), []
    modes = [
        (INDICES["sp500"][0], [0.36, 0.16, 0.14, 0.4], -0.85),
        ([0.02, 0.54, 1.25, 0.0095], [0.3, 0.09, 0.11, 0.22], -0.3),
    ]
    for centre, sds, correlation in modes:
        shape = np.diag(sds) ** 2
        shape[0, 1] = shape[1, 0] = correlation * sds[0] * sds[1]
        position = model._prior.from_values(dict(zip(model.parameters, np.array(centre)[:, None], strict=True)))[0]
        proposal = stats.multivariate_t(position, shape, df=8)
        log_prior, values = model._prior.evaluate(points := proposal.rvs(120, random_state=rng))
        logs = (
            log_prior
            - proposal.logpdf(points)
            + [model.loglik(row).sum() for _, row in pd.DataFrame(values).iterrows()]
        )
        masses.append(special.logsumexp(logs))
    print(f"the second mode holds {special.expit(masses[1] - masses[0]):.1%}")
    assert 0.02 < special.expit(masses[1] - masses[0]) < 0.15
