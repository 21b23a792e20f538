"""What a backtest's forecasts say about the models."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import xlogy

from zoo.core.arguments import check_choice, check_probability
from zoo.core.dates import name_dates
from zoo.core.plotting import open_frames, time_axis

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

JOINT = "(joint)"


def risk_column(level: float) -> str:
    return f"value_at_risk_{level:g}"


def _bernoulli(hits: np.ndarray, rate: float | None = None) -> float:
    """Return the log-likelihood of independent hits at `rate`, or at their own."""
    rate = hits.sum() / max(hits.size, 1) if rate is None else rate
    return xlogy(hits.sum(), rate) + xlogy(hits.size - hits.sum(), 1 - rate)


def coverage_tests(hits: np.ndarray, level: float) -> dict[str, float]:
    """Return the p-values of Kupiec's (1995) and Christoffersen's (1998) likelihood-ratio tests."""
    unconditional = 2 * (_bernoulli(hits) - _bernoulli(hits, level))
    before, after = hits[:-1], hits[1:]
    independence = 2 * (_bernoulli(after[before]) + _bernoulli(after[~before]) - _bernoulli(after))
    return {
        "unconditional_p": stats.chi2.sf(unconditional, 1),
        "independence_p": stats.chi2.sf(independence, 1),
        "conditional_p": stats.chi2.sf(unconditional + independence, 2),
    }


class Backtest:
    """The result of `zoo.backtest`.

    forecasts: a row for each model, step and origin (and variable, for several series).
    fits: a row for each fit, saying whether it can be trusted.

    Scores cover the origins that every model has, so a failed fit favours none.
    """

    def __init__(self, forecasts: pd.DataFrame, fits: pd.DataFrame, levels: Sequence[float]) -> None:
        self._by = [name for name in ("model", "variable", "step") if name in forecasts]
        self.forecasts = forecasts.drop(columns="log_score_variance").set_index([*self._by, "origin"]).sort_index()
        self.fits, self._levels = fits, list(levels)
        self._models = list(forecasts["model"].unique())
        rows = forecasts[forecasts.groupby("origin")["model"].transform("nunique") == len(self._models)].copy()
        # Within an origin, the rows are in the order of the steps.
        rows["squared_error"] = (rows["realised"] - rows["mean"]) ** 2
        rows["miss"] = rows["variance"] - rows["squared_error"]
        rows["total_miss"] = rows.groupby([*self._by[:-1], "origin"], sort=False)["miss"].cumsum()
        self._rows = rows

    def _groups(self) -> Iterator[tuple[dict[str, Any], pd.DataFrame]]:
        for labels, rows in self._rows.groupby(self._by, sort=False):
            yield dict(zip(self._by, labels, strict=True)), rows

    def scores(self) -> pd.DataFrame:
        """Return the mean scores by model and step. A higher `log_score` is better, and lower losses are.

        `mse` and `qlike` score the variance against the squared forecast error, `cumulative_mse` scores their sums
        up to the step, and `mean_mse` scores the mean. `pit_p` tests that the transforms are uniform.
        """
        reliable, table = self.fits["reliable"].groupby("model").all(), []
        for labels, rows in self._groups():
            apart = rows["pit"].iloc[:: labels["step"]].dropna()
            figures = {
                "forecasts": len(rows),
                "log_score": rows["log_score"].mean(skipna=False),
                "log_score_se": np.sqrt(rows["log_score_variance"].sum(skipna=False)) / len(rows),
                "mse": (rows["miss"] ** 2).mean(skipna=False),
                "cumulative_mse": (rows["total_miss"] ** 2).mean(skipna=False),
                "qlike": (np.log(rows["variance"]) + rows["squared_error"] / rows["variance"]).mean(skipna=False),
                "mean_mse": rows["squared_error"].mean(skipna=False),
                "pit_p": stats.kstest(apart, "uniform").pvalue if len(apart) else np.nan,
            }
            table.append(labels | figures | {"reliable": reliable[labels["model"]]})
        return pd.DataFrame(table).set_index(self._by)

    def coverage(self, levels: Sequence[float] | None = None) -> pd.DataFrame:
        """Count the returns below the value at risk, and test their rate and their independence.

        Forecasts of h steps overlap, so only every h-th is used.
        """
        table = []
        for labels, rows in self._groups():
            pit = rows["pit"].iloc[:: labels["step"]].dropna().to_numpy()
            for level in np.atleast_1d(self._levels if levels is None else levels) if pit.size else ():
                hits = pit < check_probability("level", level)
                counts = {"level": level, "forecasts": hits.size, "hits": hits.sum(), "rate": hits.mean()}
                table.append(labels | counts | coverage_tests(hits, level))
        return pd.DataFrame(table).set_index([*self._by, "level"])

    def _one_step(self, variable: Any) -> pd.DataFrame:
        rows = self._rows[self._rows["step"] == 1]
        return rows[rows["variable"] == variable] if "variable" in rows else rows

    def log_bayes_factors(self, against: str | None = None) -> pd.DataFrame:
        """Return each model's cumulated one-step log score less that of `against`, by default the first model."""
        against = self._models[0] if against is None else check_choice("against", against, self._models)
        totals = self._one_step(JOINT).pivot(index="target", columns="model", values="log_score").cumsum()
        return totals[self._models].sub(totals[against], axis=0)

    def plot(self, variable: Any = None) -> "Figure":
        """Draw the value at risk, the log Bayes factors, the transforms and the losses by step."""
        import matplotlib.pyplot as plt

        if "variable" in self._rows:
            names = [name for name in self._rows["variable"].unique() if name != JOINT]
            variable = names[0] if variable is None else check_choice("variable", variable, names)
        layout = [["risk"] * 2, *[["factors"] * 2] * (len(self._models) > 1), ["pit", "loss"]]
        figure, axes = plt.subplot_mosaic(layout, figsize=(10, 2.6 * len(layout)), layout="constrained")
        open_frames(figure)
        self._draw_risk(axes["risk"], self._one_step(variable))
        axes["risk"].set_ylabel("return" if variable is None else str(variable), parse_math=False)
        scores = self.scores().sort_index()
        for colour, name in enumerate(self._models):
            pit = self._one_step(variable).loc[lambda rows, name=name: rows["model"] == name, "pit"]
            axes["pit"].hist(pit, bins=10, range=(0, 1), density=True, histtype="step", color=f"C{colour}")
            loss = scores.loc[name if variable is None else (name, variable), "qlike"]
            axes["loss"].plot(loss.index, loss, marker="o", markersize=4, color=f"C{colour}")
        axes["pit"].axhspan(*1 + np.array([-1.96, 1.96]) * np.sqrt(9 / len(pit)), color="0.9", zorder=0)
        axes["pit"].set(xlabel="probability integral transform (grey: 95% band)", ylabel="density", xlim=(0, 1))
        axes["loss"].set(xlabel="steps ahead", ylabel="QLIKE")
        axes["loss"].locator_params(axis="x", integer=True, min_n_ticks=1)
        if "factors" in axes:
            factors = self.log_bayes_factors()
            axes["factors"].sharex(axes["risk"])
            axes["factors"].plot(time_axis(factors.index), factors.to_numpy(), linewidth=1)
            axes["factors"].set_ylabel(f"log Bayes factor\nagainst {self._models[0]}")
        figure.legend(*axes["risk"].get_legend_handles_labels(), loc="outside upper center", ncols=4, frameon=False)
        return figure

    def _draw_risk(self, axes: "Axes", rows: pd.DataFrame) -> None:
        for colour, (name, own) in enumerate(rows.groupby("model", sort=False)):
            dates, realised = time_axis(pd.Index(own["target"])), own["realised"].to_numpy()
            if colour == 0:
                axes.plot(dates, realised, color="0.6", linewidth=0.4)
            for level in self._levels[:1]:
                risk = own[risk_column(level)].to_numpy()
                label = f"{name}: {100 * level:g}% value at risk, {(realised < risk).sum()} hits"
                axes.plot(dates, risk, color=f"C{colour}", linewidth=0.8, label=label)
                marks = {"color": f"C{colour}", "markersize": 4 + 2.5 * colour, "fillstyle": "none"}
                axes.plot(dates[realised < risk], realised[realised < risk], "o", **marks)
        axes.margins(x=0)

    def __repr__(self) -> str:
        first, last = (name_dates([date]) for date in self._rows["target"].agg(["min", "max"]))
        return f"Backtest from {first} to {last}\n{self.scores().to_string(float_format='{:.4g}'.format)}"
