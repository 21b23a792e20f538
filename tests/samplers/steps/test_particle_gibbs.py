import cloudpickle
import numpy as np
import pymc as pm
import pytest
from scipy import stats
from scipy.special import softmax

import samplers
import zoo
from samplers.compat import groups
from samplers.filters.switching import SwitchingFilter
from tests import enumeration
from tests.enumeration import Y

PARAMETERS = {"omega": [0.03, 1.2, 0.3], "alpha": [0.02, 0.4, 0.1], "beta": [0.8, 0.9, 0.5], "mu": [0.1, -0.3, 0]}
TRANSITION, STAY = np.array([[0.8, 0.2], [0.3, 0.7]]), np.array([0.8, 0.7])


def fixed_model(ordered):
    """Return a model in which only the path is unknown, every path, and its exact posterior probability."""
    parameters = {name: np.array(values[: 2 + ordered]) for name, values in PARAMETERS.items()}
    with pm.Model() as model:
        path = zoo.ChangePointPath("path", STAY, n=12) if ordered else zoo.MarkovPath("path", TRANSITION, n=12)
        zoo.SwitchingGARCH("y", path, **parameters, initial_variance=0.2, observed=Y)
    paths = enumeration.all_paths(2 + ordered, 12, ordered)
    paths = paths[paths[:, -1] == 2] if ordered else paths
    chain = (enumeration.ordered_transition(STAY), np.eye(3)[0]) if ordered else (TRANSITION, np.ones(2))
    joint = enumeration.log_densities(Y, paths, 0.2, **parameters).sum(axis=1)
    return model, paths, softmax(joint + enumeration.log_path_prior(paths, *chain))


def invariance(ordered, count=12_000):
    """Start from exact draws and step once. Return the p-value that the results are exact too, and how many moved."""
    model, paths, exact = fixed_model(ordered)
    step, rng = samplers.ParticleGibbs([model["path"]], particles=2, model=model, rng=1), np.random.default_rng(2)
    starts = paths[rng.choice(len(paths), count, p=exact)].astype(np.int8)
    ends = np.array([step.step({"path": start})[0]["path"] for start in starts])
    assert ends.dtype == np.int8
    codes = 3 ** np.arange(12)
    counts, common = np.bincount(ends @ codes, minlength=3**12)[paths @ codes], exact * count > 10
    assert counts.sum() == count
    observed, expected = (np.append(x[common], x[~common].sum()) for x in (counts, exact * count))
    return stats.chisquare(observed[expected > 0], expected[expected > 0]).pvalue, (starts != ends).any(axis=1).mean()


@pytest.mark.parametrize("ordered", [False, True])
def test_the_step_keeps_the_enumerated_posterior(ordered):
    p_value, moved = invariance(ordered)
    assert p_value > 1e-3
    assert moved > 0.4


def test_backward_weights_that_ignore_the_future_do_not(monkeypatch):
    honest = SwitchingFilter.path

    def forgetful(self, system, *arguments, **options):
        return honest(self, system | {"table": system["table"] * (np.arange(8) != 2)}, *arguments, **options)

    monkeypatch.setattr(SwitchingFilter, "path", forgetful)
    assert invariance(False, 4000)[0] < 1e-6


def test_the_step_survives_pickling():
    model, paths, _ = fixed_model(False)
    step, point = samplers.ParticleGibbs([model["path"]], model=model, rng=1), {"path": paths[5].astype(np.int8)}
    step.step(point)
    copy = cloudpickle.loads(cloudpickle.dumps(step))
    np.testing.assert_array_equal(copy.step(point)[0]["path"], step.step(point)[0]["path"])


def test_plain_pm_sample_runs_it_beside_nuts_in_a_users_model():
    with pm.Model():
        path = zoo.MarkovPath("path", TRANSITION, n=12)
        omega = pm.LogNormal("omega", [-2, 0], 0.5)
        zoo.SwitchingGARCH("y", path, omega, 0.1, 0.5, initial_variance=0.2, observed=Y)
        fit = groups(
            pm.sample(1500, tune=300, chains=1, random_seed=1, progressbar=False, compute_convergence_checks=False)
        )
    assert {"switches", "dates_changed", "diverging"} <= set(fit["sample_stats"])
    assert fit["posterior"]["path"].dtype == np.int8
    draws, paths = np.random.default_rng(1).lognormal([-2, 0], 0.5, (600, 2)), enumeration.all_paths(2, 12)
    joint = enumeration.log_densities(Y, paths, 0.2, omega=draws, alpha=0.1, beta=0.5).sum(axis=-1)
    exact = softmax(joint + enumeration.log_path_prior(paths, TRANSITION, np.ones(2))).sum(axis=0) @ paths
    # Four standard errors of a share, from 1000 effective draws and 400 effective importance draws.
    np.testing.assert_allclose(fit["posterior"]["path"].mean(("chain", "draw")), exact, atol=0.07)


def test_a_path_that_drives_something_else_too_is_refused():
    model, _, _ = fixed_model(False)
    with model:
        pm.Normal("volume", model["path"], observed=Y)
        with pytest.raises(ValueError, match="volume"):
            samplers.ParticleGibbs([model["path"]])
