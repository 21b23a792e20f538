"""Tables and figures about fitted volatility."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import fft, special

from zoo.core.series import as_series, check_count, check_finite

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def intervals(draws: np.ndarray, index: Any, prob: float) -> pd.DataFrame:
    """Return a row for each column of `draws`: the median and a central `prob` interval."""
    if not 0 < prob < 1:
        raise ValueError(f"prob must lie between 0 and 1; got {prob!r}.")
    quantiles = np.quantile(draws, [0.5, (1 - prob) / 2, (1 + prob) / 2], axis=0)
    return pd.DataFrame(quantiles.T, index, ["median", "lower", "upper"])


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


def side_by_side(rows: int, columns: int) -> tuple["Figure", list["Axes"]]:
    import matplotlib.pyplot as plt

    figure, axes = plt.subplots(rows, columns, figsize=(10, 0.6 + 3 * rows), layout="constrained")
    for panel in axes.flat:
        panel.spines[["top", "right"]].set_visible(False)
    return figure, list(axes.flat)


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


def _mean_and_error(values: np.ndarray, lags: int) -> tuple[float, float]:
    from statsmodels.stats.sandwich_covariance import S_hac_simple

    return float(values.mean()), float(np.sqrt(S_hac_simple(values - values.mean(), lags).item()) / values.size)


def compare_volatility(y: Any, volatilities: Mapping[str, Any], lags: int | None = None) -> pd.DataFrame:
    """Score estimates of the volatility (standard deviations, by name) against the squared returns, best first.

    `bias` is the mean of estimated variance less squared return and `mse` its mean square; `mse_difference` is the
    excess over the best. Errors are Newey and West's (1987), by default with 4 (n / 100)^(2/9) `lags`. The dates of `y`
    choose the sample. A smoothed estimate has seen the return that it is scored on, so this measures fit; for
    forecasts use `zoo.backtest`.
    """
    y, errors = as_series(y), {}
    check_finite(y)
    if not volatilities or len(y) < 2:
        raise ValueError("Give at least two returns, and a dictionary from names to volatilities.")
    lags = int(4 * (len(y) / 100) ** (2 / 9)) if lags is None else check_count("lags", lags, 0)
    for name, given in volatilities.items():
        series = as_series(given)
        dated = isinstance(given, pd.Series | pd.DataFrame)
        values = (series.reindex(y.index) if dated else series).to_numpy()
        if values.size != len(y) or not (np.isfinite(values) & (values >= 0)).all():
            raise ValueError(f"{name!r} must give a standard deviation for each of the {len(y)} dates of the returns.")
        errors[name] = values**2 - y.to_numpy() ** 2
    best = min(errors.values(), key=lambda error: error @ error)
    rows = {
        name: (*_mean_and_error(error, lags), np.mean(error**2), *_mean_and_error(error**2 - best**2, lags))
        for name, error in errors.items()
    }
    columns = ["bias", "bias_se", "mse", "mse_difference", "mse_difference_se"]
    return pd.DataFrame.from_dict(rows, orient="index", columns=columns).sort_values("mse", kind="stable")
