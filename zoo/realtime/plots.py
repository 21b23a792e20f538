"""Figures of a live filter's history."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd

from zoo.core import plotting

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def regimes(history: pd.DataFrame, arguments: Mapping[str, Any]) -> "Figure":
    jumps, dates = arguments["innovations"] == "jump", plotting.time_axis(history.index)
    suffix = " (%)" if arguments["units"] == "percent" else ""
    figure, axes = plotting.new_figure(3 + jumps)
    axes[0].plot(dates, history["return"].to_numpy(), color="0.35", linewidth=0.4)
    axes[0].set_ylabel(f"return{suffix}")
    axes[1].plot(dates, history["volatility"].to_numpy(), linewidth=0.8)
    axes[1].set(ylabel=f"volatility{suffix}", ylim=(0, None))
    plotting.regime_panel(
        axes[2], history.filter(like="regime_").rename(columns=lambda name: name.removeprefix("regime_"))
    )
    if jumps:
        axes[3].plot(dates, history["jump_probability"].to_numpy(), linewidth=0.5)
        axes[3].set(ylabel="jump probability", ylim=(0, 1))
    return figure


def learning(history: pd.DataFrame, labels: Sequence[str]) -> "Figure":
    figure, axes = plotting.new_figure(len(labels))
    figure.set_figheight(1 + 1.2 * len(labels))
    dates = plotting.time_axis(history.index)
    for panel, label in zip(axes, labels, strict=True):
        parts = [history[f"{label}_{part}"].to_numpy() for part in ("mean", "lower", "upper")]
        if label == "stay":  # too close to 1 to read
            label, parts = "1 - stay", [1 - part for part in parts]
            panel.set_yscale("log")
        panel.plot(dates, parts[0], linewidth=0.9, label="mean")
        panel.fill_between(dates, parts[1], parts[2], alpha=0.25, linewidth=0, label="95% interval")
        panel.set_ylabel(label)
    plotting.legend(axes[0])
    return figure


def bayes_factor(cumulated: pd.Series) -> "Figure":
    figure, (axes,) = plotting.new_figure(1)
    axes.axhline(0, color="0.6", linewidth=0.8)
    axes.plot(plotting.time_axis(cumulated.index), cumulated.to_numpy(), linewidth=1)
    axes.set_ylabel("cumulative log Bayes factor")
    return figure
