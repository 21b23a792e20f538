import numpy as np
import pytest
from scipy.special import logsumexp

from samplers.filters.switching import SwitchingFilter, advance_lanes, member, start_lanes
from samplers.kernels.switching import COLUMNS, INNOVATIONS
from tests import enumeration
from tests.enumeration import Y

Y = Y[:8].copy()


def random_case(seed, innovations, ordered):
    """Return a filter, a batch of one system with three regimes, and the log joint density of every path."""
    rng = np.random.default_rng(seed)
    ranges = [(0.02, 1.5), (0, 0.5), (0.3, 0.95), (0, 0.3), (-0.5, 0.5), (2.5, 12), (0.02, 0.3), (0.5, 4)]
    parameters = {name: rng.uniform(*limits, 3) for name, limits in zip(COLUMNS, ranges, strict=True)}
    transition, initial, final = rng.dirichlet(np.ones(3), 3), rng.dirichlet(np.ones(3)), np.ones(3)
    if ordered:
        transition, initial, final = enumeration.ordered_transition(rng.uniform(0.5, 1, 2)), np.eye(3)[0], np.eye(3)[2]
    paths = enumeration.all_paths(3, len(Y))
    joint = enumeration.log_densities(Y, paths, 1.3, innovations, **parameters).sum(axis=1)
    joint += enumeration.log_path_prior(paths, transition, initial) + np.where(final[paths[:, -1]], 0, -np.inf)
    system = {"table": np.column_stack(list(parameters.values())), "transition": transition, "initial": initial}
    batch = {name: np.asarray(value)[None] for name, value in (system | {"first_variance": 1.3}).items()}
    return SwitchingFilter(Y, INNOVATIONS.index(innovations), final), batch, joint


cases = pytest.mark.parametrize("ordered", [False, True])
kinds = pytest.mark.parametrize("innovations", INNOVATIONS)


@cases
@kinds
def test_with_room_for_every_path_the_filter_is_exact(innovations, ordered):
    for seed in range(3):
        filter_, batch, joint = random_case(seed, innovations, ordered)
        estimate = filter_.estimate(batch, 3**7, np.random.default_rng(0))[0]
        assert estimate == pytest.approx(logsumexp(joint), abs=1e-10)


@cases
@kinds
def test_both_filters_are_unbiased_with_two_particles(innovations, ordered):
    filter_, batch, joint = random_case(3, innovations, ordered)
    rng, many = np.random.default_rng(1), member(batch, np.zeros(100_000, int))
    lanes = advance_lanes(many, start_lanes(many, 0.7, slots=2), Y, 0, filter_.kind, 0.7, rng)[0]
    few = member(many, slice(3000))
    for logs in (filter_.estimate(few, 2, rng), filter_.quick_estimate(few, rng), logsumexp(lanes, 1, filter_.final)):
        ratios = np.exp(logs - logsumexp(joint))
        assert ratios.std() > 1e-4
        assert abs(ratios.mean() - 1) < 4 * ratios.std() / np.sqrt(len(ratios))


@cases
@kinds
def test_the_guide_is_close_and_a_given_path_is_exact(innovations, ordered):
    filter_, batch, joint = random_case(4, innovations, ordered)
    assert filter_.guide(batch)[0] == pytest.approx(logsumexp(joint), abs=0.1)
    best = enumeration.all_paths(3, len(Y))[[joint.argmax()]].astype(np.int8)
    along = filter_.along(batch, best, np.zeros(1, int))[0] + np.log(batch["initial"][0, best[0, 0]])
    assert along == pytest.approx(joint.max())


def test_the_lanes_resume_where_they_stopped():
    filter_, batch, _ = random_case(5, "t", True)
    states = start_lanes(batch, 1.0)
    whole = advance_lanes(batch, states.copy(), Y, 0, filter_.kind, 1.0, None)[0]
    for t in range(len(Y)):
        stepwise = advance_lanes(batch, states, Y[t : t + 1], t, filter_.kind, 1.0, None)[0]
    np.testing.assert_array_equal(stepwise, whole)


def test_a_crash_and_wild_parameters_give_finite_agreeing_answers():
    rng = np.random.default_rng(6)
    y = rng.standard_normal(400)
    y[100:130], y[250] = 0, -20
    table = np.zeros((200, 2, len(COLUMNS)))
    table[..., 0], table[..., 1:3], table[..., 5] = rng.lognormal(-3, 2, (200, 2)), rng.random((200, 2, 2)), 10
    systems = {
        "table": table,
        "transition": enumeration.ordered_transition(1 - rng.lognormal(-9, 2, (200, 1))),
        "initial": np.tile([1.0, 0.0], (200, 1)),
        "first_variance": np.ones(200),
    }
    filter_ = SwitchingFilter(y, 0, np.array([0.0, 1.0]))
    guide, estimate = filter_.guide(systems), filter_.estimate(systems, 400, rng)
    assert np.isfinite(guide).all() and np.isfinite(estimate).all()
    assert np.median(np.abs(guide - estimate)) < 0.1


@pytest.mark.parametrize("column, value", [("omega", 0), ("beta", -0.1), ("nu", 2), ("alpha", np.nan)])
def test_parameters_out_of_range_have_no_likelihood(column, value):
    filter_, batch, _ = random_case(7, "t", False)
    batch["table"][0, 1, COLUMNS.index(column)] = value
    assert filter_.guide(batch)[0] == filter_.estimate(batch, 4, np.random.default_rng(0))[0] == -np.inf
