import pickle

import cloudpickle
import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from pymc.sampling.mcmc import assign_step_methods
from scipy import special, stats

import zoo
from samplers import VARGibbs
from samplers.compat import groups
from samplers.evidence.posterior import effective_size
from samplers.graph.batched import BatchedSpace, draw_given
from samplers.graph.var_structure import VARStructure
from samplers.kernels.var.state import sample_of
from tests.support import z_scores
from tests.zoo.var import twins
from tests.zoo.var.hierarchies import prior_draws, prior_path, tame_priors
from zoo.core.paths import change_point_transition
from zoo.var.observations import draw_rows

ROWS = twins.short_series(10, 2).to_numpy()


def largest_error(sampled, paths, log_weights):
    """Compare the probability of each regime on each date with the exact one, in standard errors."""
    exact = np.tensordot(special.softmax(log_weights), paths[..., None] == np.arange(paths.max() + 1), 1).ravel()
    hits = (np.array(sampled)[..., None] == np.arange(paths.max() + 1)).reshape(len(sampled), -1).astype(float)
    uncertain = np.flatnonzero((exact > 0.005) & (exact < 0.995))
    errors = [np.sqrt(exact[i] * (1 - exact[i]) / effective_size(hits[None, :, i])) for i in uncertain]
    return np.abs((hits.mean(axis=0) - exact)[uncertain] / errors).max()


def known_parameters():
    rng = np.random.default_rng(1)
    cov = np.array([0.4, 1.0, 2.0])[:, None, None] * np.array([[1.0, 0.3], [0.3, 0.8]])
    return rng.normal(0.4, 0.4, (3, 2)), rng.normal(0, 0.2, (3, 2, 2, 2)), cov


@pytest.mark.parametrize(("all_occur", "moves"), [(True, 0), (False, 0), (False, 10)])
def test_path_step_matches_enumeration(all_occur, moves):
    parameters, stay = known_parameters(), np.array([0.8, 0.6])
    with pm.Model() as model:
        if all_occur:
            path = zoo.ChangePointPath("path", stay, n=8)
        else:
            path = zoo.MarkovPath("path", change_point_transition(stay), np.eye(3)[0], n=8)
        zoo.SwitchingVAR("y", path, *parameters, ROWS[:2], observed=ROWS[2:])
    paths = twins.all_paths(8, [3] if all_occur else [1, 2, 3])
    densities = twins.log_densities(ROWS, *parameters)
    sampled = [p["path"] for p in twins.sweeps(twins.started(model, 2, moves=moves), {"path": paths[-1]}, 3000)]
    assert largest_error(sampled, paths, [twins.log_joint(path, densities, stay) for path in paths]) < 4
    assert largest_error(sampled, paths, [twins.log_joint(path, densities, stay**2) for path in paths]) > 6


def joint_distribution_errors(m, length, seed, sabotage=None):
    """Geweke's (2004) test: alternate a sweep with new data, and compare the draws with the prior's."""
    rng, lags = np.random.default_rng(seed), m.arguments["lags"]
    space = BatchedSpace(m.model, ["regime_path", "y"])
    prior = prior_draws(m, length, rng)
    paths = np.array([prior_path(m, stay, rng) for stay in prior["stay"]])
    statics, step, chain = space.from_values(prior), twins.started(m.model, seed), []
    point, initial = space.to_point(statics[0]) | {"regime_path": paths[0]}, m.data.to_numpy()[:lags]
    step._fill_given(point)
    if sabotage:
        sabotage(step)
    for index in range(length + 100):
        step.tune = index < 100
        point = step.step(point)[0]
        coefs, roots = step._regimes.coefs, step._regimes.roots
        slopes = coefs[..., 1:].reshape(*roots.shape[:2], lags, -1).swapaxes(1, 2)
        rows = draw_rows(point["regime_path"], coefs[..., 0], slopes, roots @ roots.mT, initial, rng)
        step._sample = sample_of(np.vstack([initial, rows]), lags)
        chain.append(np.append(space.from_point(point), point["regime_path"][1:].cumsum()[1::3]))
    independent = np.hstack([statics, paths[:, 1:].cumsum(axis=1)[:, 1::3]])
    centre, spread = np.nanmedian(independent, axis=0), stats.iqr(independent, axis=0, rng=(2, 98)) / 4
    located = [np.tanh((draws - centre) / spread) for draws in (np.array(chain[100:]), independent)]
    return np.abs(z_scores(*(np.hstack([values, (values + 0.1) ** 2]) for values in located)))


def model_for(case):
    frame = twins.short_series(20, 2).iloc[: 17 if case == "partial" else 12]
    if case == "average":
        return zoo.BreakVAR(frame, max_regimes=3, priors=tame_priors(2, 6))
    if case == "fixed":
        return zoo.BreakVAR(frame, regimes=3, priors=tame_priors(2, 6))
    if case == "partial":
        priors = tame_priors(2, 2) | {"coefs": pm.Normal.dist(0.05, 0.15)}
        return zoo.BreakVAR(frame, regimes=2, lags=2, breaks="partial", priors=priors)
    return zoo.BreakVAR(frame, max_regimes=2, priors=tame_priors(2, 4) | {"intercept": pm.Normal.dist([0, 1], 0.5)})


def test_joint_distribution():
    assert joint_distribution_errors(model_for("average"), 2500, 3).max() < 4.5


@pytest.mark.slow
@pytest.mark.parametrize("case", ["average", "fixed", "partial", "separate intercept"])
def test_joint_distribution_at_length(case):
    errors = joint_distribution_errors(model_for(case), 30_000, 4)
    print(f"{case}: the largest of {errors.size} z-scores is {errors.max():.2f}")
    assert errors.max() < 4.5


@pytest.mark.slow
@pytest.mark.parametrize("level", ["spread", "scale"])
def test_joint_distribution_notices_one_degree_of_freedom(level):
    def sabotage(step):
        prior = getattr(step._priors, level)
        step._priors = step._priors._replace(**{level: prior._replace(dof=prior.dof + 1)})

    assert joint_distribution_errors(model_for("average"), 6000, 5, sabotage).max() > 4.5


def users_model(extra=None):
    with pm.Model() as model:
        path = zoo.ChangePointPath("path", pm.Beta("stay", 8, 1, shape=1), joint=True, n=9)
        level = pm.StudentT("level", 4, mu=0, sigma=1, shape=(2, 2))
        slopes = pm.Normal("slopes", 0, pm.LogNormal("shrinkage", -1.5, 0.3), shape=(2, 1, 2, 2))
        cov = zoo.InverseWishart("cov", 5, np.eye(2), shape=(2, 2, 2))
        zoo.SwitchingVAR("y", path, level, slopes, cov, ROWS[:1], observed=ROWS[1:])
        if extra:
            extra(model)
    return model


def test_pm_sample_assigns_what_is_conjugate_and_leaves_the_rest_to_nuts():
    assigned = {step: {v.name for v in values} for step, values in assign_step_methods(users_model())[1].items()}
    assert assigned == {
        VARGibbs: {"path", "stay_logodds__", "slopes", "cov_cholesky__"},
        pm.NUTS: {"level", "shrinkage_log__"},
    }


@pytest.mark.parametrize(
    ("extra", "lost"),
    [
        (lambda model: pm.Potential("stable", -pt.sum(model["slopes"] ** 4)), "slopes"),
        (lambda model: pm.Normal("survey", model["cov"][0, 0, 0], 1, observed=1.0), "cov"),
        (lambda model: pm.Potential("tilt", model["stay"].sum()), "stay"),
    ],
)
def test_a_variable_that_something_else_reads_is_not_conjugate(extra, lost):
    model = users_model(extra)
    assert {rv.name for rv in VARStructure(model, model["y"]).owned} == {"path", "stay", "slopes", "cov"} - {lost}


def test_lookalikes_are_not_conjugate():
    with pm.Model() as model:
        path = zoo.ChangePointPath("path", pm.Beta("stay", 8, 1, shape=1), n=9)  # divided by P(reach | stay)
        level = pm.Normal("level", np.array([[0.0], [1.0]]), 1, shape=(2, 2))  # the regimes' priors differ
        slopes = 0.5 * pm.Normal("slopes", shape=(2, 1, 2, 2))
        cov = zoo.InverseWishart("cov", np.array([4.0, 9.0]), np.eye(2))
        zoo.SwitchingVAR("y", path, level, slopes, cov, ROWS[:1], observed=ROWS[1:])
    assert VARStructure(model, model["y"]).owned == [path]


def test_a_pickled_step_continues_alike():
    model = zoo.BreakVAR(
        ROWS, 2, priors={"cov": zoo.InverseWishart.dist(4, np.eye(2)), "stay": pm.Beta.dist(5, 1)}
    ).model
    step, point = twins.started(model, 6), model.initial_point()
    point = twins.sweeps(step, point, 1, tune=0)[0]
    copy = pickle.loads(cloudpickle.dumps(step))
    first, second = (twins.sweeps(each, point, 5, tune=0)[-1] for each in (step, copy))
    assert list(first) == list(point)
    assert all(np.array_equal(first[name], second[name]) for name in point)


@pytest.mark.slow
def test_beside_nuts_the_posterior_is_that_of_importance_sampling():
    model = users_model(lambda model: pm.Potential("tilt", -3 * model["stay"].sum()))
    names, rng = ["level", "slopes", "cov", "stay", "shrinkage"], np.random.default_rng(7)
    prior = dict(zip(names, draw_given(model, [model[name] for name in names], {}, 400_000, rng), strict=True))
    densities = twins.log_densities(ROWS, prior["level"], prior["slopes"], prior["cov"])
    weights = twins.ending_probabilities(densities, prior["stay"])[:, -1] * np.exp(-3 * prior["stay"][:, 0])
    weights /= weights.sum()
    fit = pm.sample(4000, chains=1, model=model, random_seed=8, progressbar=False, compute_convergence_checks=False)
    for name in names:
        chain, draws = (np.tanh(v).reshape(len(v), -1) for v in (groups(fit)["posterior"][name].values[0], prior[name]))
        mean = weights @ draws
        variance = weights**2 @ (draws - mean) ** 2 + [c.var() / effective_size(c[None]) for c in chain.T]
        assert np.abs((chain.mean(axis=0) - mean) / np.sqrt(variance)).max() < 4, name
