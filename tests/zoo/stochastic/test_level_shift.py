import numpy as np
import pytest
from scipy import special, stats

import zoo
from samplers.compat import from_groups, groups
from zoo.stochastic.shift_dates import likely_shifts

TRUTH = {"phi": 0.9, "sigma": 0.2, "shift_sigma": 1.0, "shift_prob": 0.05}


def test_the_shift_is_found_and_dated(shifted):
    model, idata = shifted
    (row,) = model.breaks(idata).itertuples()
    assert row.lower <= model.data.index[100] <= row.upper
    assert row.probability > 0.95
    assert row.size == pytest.approx(np.log(36), abs=1)
    assert model.shift_probabilities(idata).iloc[90:110].sum() > 0.95
    assert model.variance_shares(idata).loc["shifts", "median"] > 0.8
    assert len(model.plot(idata).axes) == 4


def test_likely_shifts_separates_neighbours_and_ignores_the_rare():
    steps = np.zeros((10, 100))
    steps[:, 20], steps[np.arange(8), 25 + np.arange(8) % 2], steps[:4, 80] = 3.0, 1.0, 2.0
    (first, first_dates, _), (second, second_dates, sizes) = likely_shifts(steps, 30, 0.5)
    assert (first, second, set(first_dates), set(second_dates), set(sizes)) == (1.0, 0.8, {20}, {25, 26}, {1.0})


def test_thinned_paths_survive_a_file(shifted, tmp_path):
    model, idata = shifted
    datasets = groups(idata)
    assert "level" not in datasets["posterior"]
    assert dict(datasets["paths"].sizes) == {"chain": 2, "draw": 80, "time": 200}
    zoo.save(tmp_path / "fit.nc", model, idata)
    loaded, fit = zoo.load(tmp_path / "fit.nc")
    assert loaded.breaks(fit).equals(model.breaks(idata))


@pytest.mark.slow
def test_thinning_keeps_the_same_draws_on_any_number_of_cores(shifted):
    options = {"tune": 20, "chains": 2, "progressbar": False, "random_seed": 1, "compute_convergence_checks": False}
    whole = groups(shifted[0].fit(20, cores=1, **options))["posterior"]
    thinned = groups(shifted[0].fit(20, cores=2, thin_paths=6, mp_ctx="spawn", **options))["paths"]
    for name in ("h", "level", "shift"):
        np.testing.assert_array_equal(thinned[name], whole[name][:, ::6])


@pytest.mark.slow
def test_evidence_is_the_prior_mean_of_the_likelihood(shifted):
    (model, idata), rng = shifted, np.random.default_rng(0)
    draws = model._prior.to_values(model._prior.draw_prior(1000, rng))
    logs = np.array(
        [model._loglik(dict(zip(draws, row, strict=True)), rng).sum() for row in zip(*draws.values(), strict=True)]
    )
    expected = special.logsumexp(logs) - np.log(logs.size)
    for method in ("bridge", "chib"):
        found = model.evidence(idata, method, random_seed=1)
        assert abs(found.log_ml - expected) < 4 * np.hypot(stats.sem(np.exp(logs - expected)), found.se) < 0.6


@pytest.mark.parametrize("future_shifts", [True, False])
def test_forecasts_against_the_closed_form(future_shifts):
    model = zoo.LevelShiftSV(zoo.LevelShiftSV.simulate(TRUTH, 80, random_seed=2), future_shifts=future_shifts)
    variances = model._ahead(TRUTH, np.array([80]), 10, 40_000, np.random.default_rng(0)).scale[0] ** 2
    growth = (1 + future_shifts * 0.05 * np.expm1(0.5)) ** np.arange(1, 11)
    closed = model.variance_without_shifts(TRUTH, 10, random_seed=1)["variance"] * growth
    assert (np.abs(variances.mean(axis=0) - closed) < 4 * stats.sem(variances)).all()


def test_forecasts_do_not_look_ahead():
    y = zoo.LevelShiftSV.simulate(TRUTH, 80, random_seed=2)
    other = y.where(y.index < 60, 30 * y)
    first, second = (
        zoo.LevelShiftSV(x)._ahead(TRUTH, np.arange(50, 70), 2, 50, np.random.default_rng(0)) for x in (y, other)
    )
    np.testing.assert_array_equal(first.scale[:11], second.scale[:11])
    assert (first.scale[11:] != second.scale[11:]).any()


def test_the_papers_settings_have_no_evidence(shifted):
    model, idata = shifted[0], from_groups({"posterior": groups(shifted[1])["posterior"].drop_attrs()})
    with pytest.raises(ValueError, match="diffuse initial state is arbitrary"):
        zoo.LevelShiftSV(model.data, initial="diffuse").evidence(idata)
    with pytest.raises(ValueError, match="not a density of the returns"):
        zoo.LevelShiftSV(model.data, likelihood="mixture").evidence(idata)


def test_a_mode_that_the_chains_miss_is_a_problem(shifted):
    model, datasets = shifted[0], groups(shifted[1])
    for phi, share, missed in ((-0.9, 0.3, True), (-0.9, 0.01, False), (0.85, 0.3, False)):
        posterior = datasets["posterior"].assign_attrs(other_start_phi=phi, other_start_share=share)
        assert any("miss a mode" in text for text in model._problems(datasets | {"posterior": posterior})) == missed


@pytest.mark.slow
def test_the_fit_starts_in_the_heavier_mode():
    y = zoo.LevelShiftSV.simulate(
        {"phi": 0.0, "sigma": 0.9, "shift_sigma": 1.3, "shift_prob": 0.015}, 2500, random_seed=1
    )
    idata = zoo.LevelShiftSV(y, units="percent").fit(
        50, tune=150, chains=1, progressbar=False, random_seed=1, compute_convergence_checks=False
    )
    posterior = groups(idata)["posterior"]
    assert posterior["phi"].mean() < 0.5
    assert posterior.attrs["other_start_share"] <= 0.5
