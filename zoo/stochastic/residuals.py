"""Autocorrelations of returns and residuals, and their figure."""

from typing import TYPE_CHECKING

import numpy as np
from scipy import fft, special

from zoo.core.plotting import side_by_side

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def autocorrelations(series: np.ndarray) -> np.ndarray:
    """Return the sample autocorrelations of each row, at lags 1 to n - 1."""
    n = series.shape[-1]
    size = fft.next_fast_len(2 * n, real=True)
    products = fft.irfft(np.abs(fft.rfft(series - series.mean(axis=-1, keepdims=True), size)) ** 2, size)
    return products[..., 1:n] / products[..., :1]


def log_squares(values: np.ndarray) -> np.ndarray:
    """Return the log squares, with a zero taken as the smallest other value in its row."""
    squares = values**2
    return np.log(np.maximum(squares, np.where(squares > 0, squares, np.inf).min(axis=-1, keepdims=True)))


def residual_figure(draws: np.ndarray, lags: int) -> "Figure":
    """Draw diagnostics of standardised returns (draw, time), each statistic averaged over the draws.

    A single draw is independent noise under the model, whereas residuals from the mean volatility are not.
    """
    n = draws.shape[1]
    figure, (quantiles, *panels) = side_by_side(2, 2)
    normal = special.ndtri((np.arange(n) + 0.5) / n)
    quantiles.axline((0, 0), slope=1, color="0.6", linewidth=0.8)
    quantiles.plot(normal, np.sort(draws, axis=1).mean(axis=0), ".", markersize=3)
    quantiles.set(xlabel="normal quantile", ylabel="standardised return", title="QQ plot")
    transforms = {"absolute values": np.abs(draws), "squares": draws**2, "log squares": log_squares(draws)}
    for panel, (name, values) in zip(panels, transforms.items(), strict=True):
        panel.axhspan(-1.96 / np.sqrt(n), 1.96 / np.sqrt(n), color="0.88", label="95% band of noise")
        panel.vlines(np.arange(1, lags + 1), 0, autocorrelations(values)[:, :lags].mean(axis=0))
        panel.set(xlabel="lag", ylabel="autocorrelation", title=name.capitalize())
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower right", frameon=False)
    return figure
