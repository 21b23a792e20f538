"""He (2009), Structural Breaks and Forecasting in Empirical Finance and Macroeconomics, chapter 1.

Run with `pytest -m slow -s` to print the tables.
"""

import functools
import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import zoo
from samplers import VARGibbs
from samplers.compat import groups
from tests.support import reference_data
from zoo.core.diagnostics import convergence
from zoo.core.draws import stacked
from zoo.var.futures import filtered_regimes, prepared

pytestmark = pytest.mark.slow
QUIET = {"cores": 1, "progressbar": False, "random_seed": 1}
THESIS_DATES = ("1979-10-01", "1983-01-01")
METHODS = ("bridge", "chib", "gelfand_dey")


def us_monthly():
    data = reference_data("us_macro_monthly.csv")
    columns = {
        "growth": 100 * np.log(data["indpro"]).diff(),
        "short_rate": data["y3m"],
        "spread": data["y5y"] - data["y3m"],
    }
    return pd.DataFrame(columns).loc["1964":"2006"]


def path_of(dates):
    return pd.DatetimeIndex(dates).searchsorted(us_monthly().index[1:], "right").astype("int8")


@functools.cache
def fitted(regimes, breaks="all"):
    m = zoo.BreakVAR(us_monthly(), regimes, breaks=breaks)
    return m, m.fit(2000 if (regimes, breaks) == (3, "all") else 1000, **QUIET)


@functools.cache
def evidence(regimes, method="bridge"):
    m, fit = fitted(regimes)
    return m.evidence(fit, method, random_seed=2, proposals=2000)


@functools.cache
def thesis_sampler():
    """The thesis's Gibbs sampler, which has no relocation moves, started at the thesis's dates."""
    m = zoo.BreakVAR(us_monthly(), 3)
    step = VARGibbs(m.model.free_RVs, model=m.model, moves=0)
    return m, m.fit(2500, step=step, initvals={"regime_path": path_of(THESIS_DATES)}, **QUIET)


def test_without_relocation_the_sampler_reproduces_the_thesis_mode():
    m, fit = thesis_sampler()
    breaks, means = m.breaks(fit), groups(fit)["posterior"].mean(["chain", "draw"])
    variances, growth = means["cov"].to_numpy().diagonal(0, 1, 2), means["coefs"].to_numpy()[:, 0, 0]
    print(f"\n{breaks}\nvariances\n{variances.round(3)}\ngrowth on the lags\n{growth.round(3)}")
    assert (abs(breaks["median"] - pd.DatetimeIndex(THESIS_DATES)) <= pd.Timedelta(days=31)).all()
    # The reference figures have two digits, or one.
    assert variances == pytest.approx(np.array([[0.63, 0.22, 0.15], [0.92, 2.0, 0.78], [0.28, 0.070, 0.097]]), rel=0.03)
    assert growth[:, 1] == pytest.approx([-0.074, -0.03, 0.009], abs=0.006)
    assert growth[:, 2] == pytest.approx([0.07, -0.06, 0.077], abs=0.01)


def test_four_chains_from_different_starts_agree():
    m, fit = fitted(3)
    posterior = groups(fit)["posterior"]
    dates = {f"break {k}": (posterior["regime_path"] <= k).sum("time") for k in range(2)}
    names = [rv.name for rv in m.model.free_RVs if rv.name != "regime_path"]
    rhat, ess = convergence(posterior.assign(dates), [*names, *dates])
    print(f"\n{m.breaks(fit)}\nlargest R-hat {max(rhat.values()):.3f}, smallest ESS {min(ess.values()):.0f}")
    means = posterior.mean(["chain", "draw"])
    print(means["cov"].to_numpy().diagonal(0, 1, 2).round(3), means["coefs"].to_numpy()[:, 0, 0].round(3), sep="\n")
    assert max(rhat.values()) < 1.02


def log_joint_by_importance_sampling(path, draws, count, rng):
    """log p(path, y) and its error, from SciPy's densities and none of the package's kernels or estimators.

    The 36 coefficients, b_0, the covariances, Omega_0 and v_0 come from a Student t fitted to `draws`. B_0 is
    integrated out, and the prior of the path is averaged over alpha_0 and beta_0.
    """
    rows, lower = us_monthly().to_numpy(), np.tril_indices(3)
    x, on_diagonal = np.column_stack([np.ones(len(path)), rows[:-1]]), lower[0] == lower[1]
    roots = np.linalg.cholesky(np.concatenate([draws["cov"], draws["Omega_0"][:, None]], axis=1))[..., *lower]
    roots[..., on_diagonal] = np.log(roots[..., on_diagonal])
    parts = draws["phi"], draws["b_0"], roots, np.log(draws["v_0"])
    points = np.hstack([part.reshape(len(part), -1) for part in parts])
    proposal = stats.multivariate_t(points.mean(axis=0), np.cov(points.T), df=30, seed=rng)
    points = proposal.rvs(count)
    weights = -proposal.logpdf(points)
    for i, point in enumerate(points):
        phi, b_0, packed, v_0 = point[:36].reshape(3, 12), point[36:48], point[48:72].reshape(4, 6), np.exp(point[72])
        root = np.zeros((4, 3, 3))
        root[:, *lower] = np.where(on_diagonal, np.exp(packed), packed)
        *cov, omega = root @ root.mT
        weights[i] += (packed[:, on_diagonal] @ [4, 3, 2]).sum() + 12 * np.log(2) + np.log(v_0)  # Jacobians
        weights[i] += special.multigammaln(19 / 2, 12) - special.multigammaln(8, 12) - 18 * np.log(np.pi)
        weights[i] -= 19 / 2 * np.linalg.slogdet(np.eye(12) + (phi - b_0).T @ (phi - b_0))[1]
        weights[i] += stats.invwishart.logpdf(omega, 7, 0.001 * np.eye(3))
        weights[i] += stats.invwishart.logpdf(np.stack(cov, axis=-1), v_0 + 3, omega).sum()
        for k in range(3):
            errors = rows[1:][path == k] - x[path == k] @ phi[k].reshape(3, 4).T
            weights[i] += stats.multivariate_normal.logpdf(errors, cov=cov[k]).sum()
    weights += stats.norm(0, 10).logpdf(points[:, 36:48]).sum(axis=1) + stats.gamma(2, scale=3).logpdf(
        np.exp(points[:, 72])
    )
    alpha, beta = rng.gamma(20, 1, (100_000, 1)), rng.gamma(2, 0.05, (100_000, 1))
    lasting = special.betaln(alpha + np.bincount(path)[:2] - 1, beta + 1) - special.betaln(alpha, beta)
    terms = np.exp(weights - weights.max())
    return weights.max() + np.log(terms.mean() * np.exp(lasting.sum(axis=1)).mean()), stats.sem(terms) / terms.mean()


def test_the_thesis_dates_are_a_minor_mode():
    found = []
    for (m, fit), dates in ((thesis_sampler(), THESIS_DATES), (fitted(3), ("1968-12-01", "1985-06-01"))):
        posterior, path = groups(fit)["posterior"], path_of(dates)
        distance = (stacked(posterior, "regime_path") != path).sum(axis=1)
        draws = {name: stacked(posterior, name)[distance < 8] for name in ("phi", "b_0", "cov", "Omega_0", "v_0")}
        plain, error = log_joint_by_importance_sampling(path, draws, 5000, np.random.default_rng(3))
        mode = m.evidence(fit, random_seed=2)
        ours, share_error = (
            mode.log_ml + mode.log_prior_regimes + np.log(np.mean(distance == 0)),
            np.sum(distance == 0) ** -0.5,
        )
        print(f"\n{dates}: log p(dates, y) {ours:.2f}, by plain importance sampling {plain:.2f} ({error:.2f}); {mode}")
        assert abs(ours - plain) < 4 * np.sqrt(error**2 + mode.se**2 + share_error**2) < 1.5
        found.append(plain)
    assert found[1] > found[0] + 10


@pytest.mark.parametrize("regimes", [1, 2, 3, 4, 5])
def test_table_1_3_estimators_agree(regimes):
    results = [evidence(regimes, method) for method in METHODS]
    print(f"\n{regimes} regimes, log prior {results[0].log_prior_regimes:.2f}", *results, sep="\n")
    print(fitted(regimes)[0].breaks(fitted(regimes)[1]))
    for first, second in itertools.combinations(results, 2):
        assert abs(first.log_ml - second.log_ml) < min(1, 4 * np.hypot(first.se, second.se))


@pytest.mark.parametrize("regimes", [2, 3, 4])
def test_partial_breaks(regimes):
    m, fit = fitted(regimes, "partial")
    bridge, chib = (m.evidence(fit, method, random_seed=2, proposals=2000) for method in METHODS[:2])
    print(f"\n{regimes} regimes, partial breaks: {bridge}\n{m.breaks(fit)}")
    assert abs(bridge.log_ml - chib.log_ml) < min(1, 4 * np.hypot(bridge.se, chib.se))


def test_table_1_2_number_of_regimes():
    """The average's chain, which jumps between numbers of regimes, against the evidence of each number."""
    m = zoo.BreakVAR(us_monthly(), max_regimes=5)
    with pytest.warns(zoo.ReliabilityWarning, match="raise max_regimes"):
        table = m.number_of_regimes(m.fit(**QUIET), random_seed=4)
    logs = []
    for regimes in range(1, 6):
        posterior = groups(fitted(regimes)[1])["posterior"]
        logs.append(evidence(regimes).log_ml + evidence(regimes).log_prior_regimes)
        if regimes == 1:
            logs[-1] += np.log(table["prior"][1])
        elif regimes < 5:  # the last regime must also last to the end of the sample
            alpha, beta = posterior["alpha_0"], posterior["beta_0"]
            stays = (posterior["regime_path"] == regimes - 1).sum("time") - 1
            logs[-1] += float(np.log(np.exp(special.betaln(alpha + stays, beta) - special.betaln(alpha, beta)).mean()))
    table["by evidence"] = special.softmax(logs)
    print(f"\n{table.to_string(float_format='{:.3g}'.format)}")
    assert table["prior"].to_numpy() == pytest.approx([0.735, 0.180, 0.054, 0.019, 0.012], abs=0.005)
    errors = np.hypot(table["posterior_se"], np.hypot(evidence(4).se, evidence(5).se) / 4)
    assert np.all(abs(table["posterior"] - table["by evidence"]) < 4 * errors)


def recursive_scores(options, rng):
    """Log predictive densities of growth (origin, step), with errors. Between fits, the draws are reweighted."""
    frame, scores, errors = us_monthly(), [], []
    growth = np.append(frame["growth"], np.full(12, np.nan))
    for end in range(len(frame) - 60, len(frame), 6):
        m, origins = zoo.BreakVAR(frame.iloc[:end], **options), np.arange(end, end + 6)
        fit = m.fit(750, tune=300, chains=2, compute_convergence_checks=False, **QUIET | {"random_seed": rng})
        draws = m._origin_draws(groups(fit)["posterior"], 1500, rng)
        futures = zoo.BreakVAR(frame, **options)._simulate_ahead(draws, origins, 12, 6000, rng).marginal(0)
        fits = special.logsumexp(filtered_regimes(frame.to_numpy(), 1, prepared(draws, 1), origins), axis=2)
        weights = special.softmax(fits - fits[0], axis=1).repeat(4, axis=1)[..., None] / 4
        densities = stats.norm.pdf(growth[origins[:, None] + np.arange(12)][:, None], futures.mean, futures.scale)
        mean = (weights * densities).sum(axis=1)
        scores.append(np.log(mean))
        batches = (weights * (densities / mean[:, None] - 1)).reshape(6, 20, -1, 12).sum(axis=2)
        errors.append(20 * np.nansum(batches, axis=0).var(axis=0))
    return np.vstack(scores), np.sqrt(np.sum(errors, axis=0))


def test_table_1_8_recursive_forecasts():
    models = {
        "no break": {"regimes": 1},
        "diffuse": {"max_regimes": 5},
        "Litterman": {"max_regimes": 5, "preset": "litterman"},
    }
    steps = [0, 2, 5, 11]
    for name, options in models.items():
        scores, errors = recursive_scores(options, np.random.default_rng(5))
        print(f"\n{name}: at 1, 3, 6 and 12 months", np.nansum(scores, axis=0)[steps].round(2), errors[steps].round(2))
        assert np.isfinite(scores[:, steps]).sum(axis=0).tolist() == [60, 58, 55, 49]
        assert errors[steps].max() < 0.5
