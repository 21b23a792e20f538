"""Pieces of figures that several models draw. Matplotlib is imported on first use."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

PLOTTED_DRAWS = 400


def open_frames(figure: "Figure") -> None:
    for panel in figure.axes:
        panel.spines[["top", "right"]].set_visible(False)


def new_figure(panels: int) -> tuple["Figure", list["Axes"]]:
    """Return a figure with stacked panels that share their horizontal axis."""
    import matplotlib.pyplot as plt

    size = (10, 1.4 + 2.0 * panels)
    figure, axes = plt.subplots(panels, sharex=True, squeeze=False, figsize=size, layout="constrained")
    open_frames(figure)
    for panel in axes[:, 0]:
        panel.margins(x=0)
    return figure, list(axes[:, 0])


def time_axis(index: pd.Index) -> pd.Index:
    """Return the index in a form that matplotlib draws as dates."""
    return index.to_timestamp() if isinstance(index, pd.PeriodIndex) else index


def legend(axes: "Axes") -> None:
    """Put the legend beside the panel, where it hides nothing."""
    axes.legend(loc="upper left", bbox_to_anchor=(1.0, 1.0), frameon=False, fontsize="small")


def band(axes: "Axes", index: pd.Index, draws: np.ndarray, label: str, colour: str = "C0") -> None:
    """Draw the median and the 90% interval of `draws`, an array (draw, time)."""
    lower, median, upper = np.quantile(draws, [0.05, 0.5, 0.95], axis=0)
    axes.fill_between(time_axis(index), lower, upper, color=colour, alpha=0.3, linewidth=0, label="90% interval")
    axes.plot(time_axis(index), median, color=colour, linewidth=0.8, label=label)


def returns_and_volatility(axes: Sequence["Axes"], returns: pd.Series, volatility: np.ndarray, units: str) -> None:
    """Fill two panels: the returns within two standard deviations, and the draws (draw, time) of that deviation."""
    dates, suffix = time_axis(returns.index), " (%)" if units == "percent" else ""
    reach = 2 * np.median(volatility, axis=0)
    axes[0].plot(dates, returns.to_numpy(), color="0.35", linewidth=0.4, label="return")
    axes[0].fill_between(dates, -reach, reach, color="C0", alpha=0.25, linewidth=0, label="2 standard deviations")
    axes[0].set_ylabel(f"return{suffix}")
    band(axes[1], returns.index, volatility, "median")
    axes[1].set(ylabel=f"volatility{suffix}", ylim=(0, None))
    legend(axes[0])
    legend(axes[1])


def regime_panel(axes: "Axes", probabilities: pd.DataFrame) -> None:
    """Stack the probabilities of the regimes, a column each."""
    labels = [f"regime {name}" for name in probabilities.columns]
    axes.stackplot(time_axis(probabilities.index), probabilities.to_numpy().T, labels=labels, alpha=0.75, linewidth=0)
    axes.set(ylabel="probability", ylim=(0, 1))
    legend(axes)


def fan_chart(axes: "Axes", history: pd.Series, centre: pd.Series, bands: Mapping[float, tuple[Any, Any]]) -> None:
    """Draw the history, then a forecast's centre within its intervals, given by their coverage."""
    future = time_axis(centre.index)
    axes.plot(time_axis(history.index), history.to_numpy(), color="0.35", linewidth=0.8, label="observed")
    for rank, (coverage, (lower, upper)) in enumerate(sorted(bands.items(), reverse=True)):
        shade = 0.15 + 0.15 * rank
        axes.fill_between(future, lower, upper, color="C0", alpha=shade, linewidth=0, label=f"{coverage:.0%} interval")
    axes.plot(future, centre.to_numpy(), color="C0", marker="o" if len(centre) == 1 else None, label="forecast")
    legend(axes)


def side_by_side(rows: int, columns: int) -> tuple["Figure", list["Axes"]]:
    import matplotlib.pyplot as plt

    figure, axes = plt.subplots(rows, columns, figsize=(10, 0.6 + 3 * rows), layout="constrained")
    open_frames(figure)
    return figure, list(axes.flat)
