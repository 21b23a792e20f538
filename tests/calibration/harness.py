"""Simulation-based calibration (Talts, Betancourt, Simpson, Vehtari and Gelman 2018).

If the parameters come from the prior and the data from the model, the rank of the truth among posterior draws is
uniform. Write `replicate(rng)`, which simulates once, fits with the default sampler, and returns
{label: (true value, draws)}. Then, in a slow test, call `assert_calibrated("family-name", replicate, replications)`.
With ZOO_WRITE_FIGURES=1 it also writes docs/figures/calibration-family-name.png.
"""

import os
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy import stats

DRAWS = 39  # thinned evenly from each fit, which must leave them nearly independent
BINS = 10
FIGURES = Path(__file__).parents[2] / "docs" / "figures"


def rank(truth, draws, rng):
    kept = np.ravel(draws)[np.linspace(0, np.size(draws) - 1, DRAWS).astype(int)]
    return (kept < truth).sum() + rng.integers((kept == truth).sum() + 1)


def p_values(ranks):
    """Test each column by chi-square, for a shift and for a wrong spread, with Bonferroni's correction."""
    levels = np.arange(DRAWS + 1)

    def smallest(column):
        found = [stats.chisquare(np.bincount(column * BINS // (DRAWS + 1), minlength=BINS)).pvalue]
        for score in (levels, (levels - DRAWS / 2) ** 2):
            found.append(2 * stats.norm.sf(abs(score[column].mean() - score.mean()) * len(column) ** 0.5 / score.std()))
        return min(1.0, 3 * min(found))

    return ranks.apply(lambda column: smallest(column.to_numpy()))


def plot_ranks(name, ranks):
    columns = min(4, ranks.shape[1])
    rows = -(-ranks.shape[1] // columns)
    figure, axes = plt.subplots(
        rows, columns, figsize=(2.3 * columns, 0.6 + 1.6 * rows), sharey=True, squeeze=False, layout="constrained"
    )
    for panel, label in zip(axes.flat, ranks, strict=False):
        panel.axhspan(*stats.binom.interval(0.99, len(ranks), 1 / BINS), color="0.88")
        panel.hist(ranks[label], np.linspace(0, DRAWS + 1, BINS + 1), rwidth=0.85, zorder=2)
        panel.set_title(label, fontsize="medium")
    for panel in axes.flat[ranks.shape[1] :]:
        panel.set_visible(False)
    figure.suptitle(f"{name}: {len(ranks)} replications, 99% band in grey", fontsize="medium")
    figure.supxlabel(f"rank of the true value among {DRAWS} draws", fontsize="medium")
    FIGURES.mkdir(exist_ok=True)
    figure.savefig(FIGURES / f"calibration-{name}.png", dpi=80)
    plt.close(figure)


def assert_calibrated(name, replicate, replications):
    rows = []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # short chains are flagged, and the ranks are the judge here
        for rng in np.random.default_rng(0).spawn(replications):
            rows.append({label: rank(truth, draws, rng) for label, (truth, draws) in replicate(rng).items()})
    ranks = pd.DataFrame(rows)
    if os.environ.get("ZOO_WRITE_FIGURES"):
        plot_ranks(name, ranks)
    found = p_values(ranks)
    print(f"{name}: p-values {found.round(3).to_dict()}")
    assert found.min() > 0.01 / len(found), found
