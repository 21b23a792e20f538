"""The figure of a fitted break VAR."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from zoo.core.breaks import regime_shares
from zoo.core.draws import stacked, thinned
from zoo.core.plotting import PLOTTED_DRAWS, legend, new_figure, regime_panel, time_axis
from zoo.var.parameters import stacked_coefs

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot_fit(data: pd.DataFrame, columns: np.ndarray, posterior: xr.Dataset, paths: np.ndarray) -> "Figure":
    """`columns` holds the regressors, then the variables, and `paths` is (draw, time)."""
    width, regimes, (count, n) = data.shape[1], posterior.sizes["regime"], paths.shape
    kept, dates = thinned(count, PLOTTED_DRAWS), data.index[-n:]
    intercept, coefs, cov = (stacked(posterior, name)[kept] for name in ("intercept", "coefs", "cov"))
    means, variances = [], []
    for path, matrices, covs in zip(paths[kept], stacked_coefs(intercept, coefs), cov, strict=True):
        means.append((matrices @ columns[:-width])[path, :, np.arange(n)])
        variances.append(covs.diagonal(0, 1, 2)[path])
    mean, reach = np.median(means, axis=0), 2 * np.sqrt(np.median(variances, axis=0))
    figure, panels = new_figure(width + (regimes > 1))
    for j, (name, column) in enumerate(data.items()):
        panels[j].plot(time_axis(data.index), column.to_numpy(), color="0.25", linewidth=0.7, label="observed")
        ends, label = (mean[:, j] - reach[:, j], mean[:, j] + reach[:, j]), "one-step mean\n± 2 standard deviations"
        panels[j].fill_between(time_axis(dates), *ends, color="C0", alpha=0.3, linewidth=0, label=label)
        panels[j].set_ylabel(str(name))
    legend(panels[0])
    if regimes > 1:
        regime_panel(panels[-1], regime_shares(paths, regimes, dates))
    return figure
