"""Whether a model reproduces the apparent long memory of volatility (Qu and Perron's check)."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from zoo.core.plotting import side_by_side
from zoo.stochastic.residuals import autocorrelations, log_squares

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FEWEST_FREQUENCIES = 10


def memory_estimates(series: np.ndarray) -> np.ndarray:
    """Return each row's log-periodogram estimates of d (Geweke and Porter-Hudak 1983), from 10 frequencies up."""
    n = series.shape[-1]
    counts = np.arange(1, min(int(n**0.8), (n - 1) // 2) + 1)
    x = -2 * np.log(2 * np.sin(np.pi * counts / n))
    logs = 2 * np.log(np.abs(np.fft.rfft(series)[..., counts]))
    products = (x * logs).cumsum(axis=-1) - x.cumsum() * logs.cumsum(axis=-1) / counts
    spread = (x**2).cumsum() - x.cumsum() ** 2 / counts
    return products[..., _FEWEST_FREQUENCIES - 1 :] / spread[_FEWEST_FREQUENCIES - 1 :]


def _beside(values: np.ndarray, first: int, name: str) -> pd.DataFrame:
    lower, upper = np.quantile(values[1:], [0.05, 0.95], axis=0)
    columns = {"data": values[0], "simulated": values[1:].mean(axis=0), "lower": lower, "upper": upper}
    return pd.DataFrame(columns, pd.RangeIndex(first, first + values.shape[1], name=name))


@dataclass(frozen=True, eq=False)
class LongMemoryCheck:
    """Statistics of the log squared returns: the `data`'s, and the `simulated` series' mean with its 90% range.

    d: the log-periodogram estimate by the number of frequencies. Long memory leaves it flat; shifts make it fall.
    autocorrelation: by lag.
    """

    d: pd.DataFrame
    autocorrelation: pd.DataFrame

    def plot(self) -> "Figure":
        figure, axes = side_by_side(1, 2)
        for panel, table, label in zip(axes, (self.d, self.autocorrelation), ("d", "autocorrelation"), strict=True):
            panel.fill_between(table.index, table["lower"], table["upper"], alpha=0.25, label="90% of simulations")
            panel.plot(table["data"], color="0.2", linewidth=0.6, label="data")
            panel.plot(table["simulated"], color="C1", label="mean of simulations")
            panel.set(xlabel=table.index.name, ylabel=f"{label} of log squared returns")
        axes[0].set_xscale("log")
        axes[1].legend(frameon=False, fontsize="small")
        return figure


def check_long_memory(y: np.ndarray, simulated: np.ndarray) -> LongMemoryCheck:
    logs = log_squares(np.vstack([y, simulated]))
    d = _beside(memory_estimates(logs), _FEWEST_FREQUENCIES, "frequencies")
    return LongMemoryCheck(d, _beside(autocorrelations(logs), 1, "lag"))
