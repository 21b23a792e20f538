"""The tables and the figure of a prior sensitivity analysis."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from zoo.core.arguments import check_choice
from zoo.core.plotting import open_frames, time_axis
from zoo.workflow._recipe import evidence_from
from zoo.workflow._reweighting import Summary
from zoo.workflow.compare import compare

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

BASE = "base"
_PLOTTED_PARAMETERS = 14


class Sensitivity:
    """The result of `zoo.sensitivity`. The prior named "base" is the models' own.

    table: the evidence and rank of each model under each prior, and how it was obtained.
    parameters: posterior means and standard deviations, and each mean's `shift` in the base's standard deviations.
    breaks: the break dates, for models that have them.
    """

    def __init__(self, summaries: Mapping[str, Mapping[str, Summary]], index: pd.Index) -> None:
        rows, parameters, breaks = [], [], []
        for prior, models in summaries.items():
            evidences = {name: evidence_from(s["evidence"]) for name, s in models.items() if "evidence" in s}
            ranking = compare(evidences) if evidences else pd.DataFrame()
            for name in dict.fromkeys([*ranking.index, *models]):
                own, base, labels = models[name], summaries[BASE][name], {"prior": prior, "model": name}
                row = labels | {key: own.get(key, "") for key in ("method", "reason", "error")}
                row |= {"pareto_k": own.get("pareto_k", np.nan), "reliable": False, "problems": ""}
                if name in evidences:
                    now, before = evidences[name], evidence_from(base["evidence"])
                    row |= ranking.loc[name].to_dict() | {"rank": ranking.index.get_loc(name) + 1}
                    row["change"] = now.log_ml - before.log_ml
                    row["change_se"] = own.get("change_se", np.hypot(now.se, before.se))
                rows.append(row)
                for parameter, (mean, error, sd) in own.get("moments", {}).items():
                    centre, _, spread = base["moments"].get(parameter, (np.nan,) * 3)
                    shift = (mean - centre) / spread if spread > 0 else np.nan
                    parameters.append((name, parameter, prior, mean, error, sd, shift))
                breaks += [(name, prior, k, *index[positions]) for k, positions in enumerate(own.get("breaks", []))]
        columns = ["rank", "log_ml", "se", "change", "change_se", "probability", "method", "pareto_k", "reason"]
        columns += ["reliable", "problems", "error"]
        self.table = pd.DataFrame(rows, columns=["prior", "model", *columns]).set_index(["prior", "model"])
        keys = ["model", "parameter", "prior"]
        self.parameters = _indexed(pd.DataFrame(parameters, columns=[*keys, "mean", "mean_se", "sd", "shift"]), keys)
        keys = ["model", "prior", "break"]
        self.breaks = _indexed(pd.DataFrame(breaks, columns=[*keys, "median", "lower", "upper"]), keys)
        self._priors, self._models = list(summaries), list(summaries[BASE])

    def plot(self, model: str | None = None) -> "Figure":
        """Draw every model's evidence, and the parameters and breaks of `model`: by default, the base's best."""
        import matplotlib.pyplot as plt

        model = self.table.index[0][1] if model is None else check_choice("model", model, self._models)
        dated = model in self.breaks.index.get_level_values("model")
        layout = [["evidence", "parameters"], *[["breaks"] * 2] * dated]
        heights = [3.8, 0.9 + 0.3 * len(self._priors)][: len(layout)]
        figure, axes = plt.subplot_mosaic(
            layout, figsize=(10, 0.4 + sum(heights)), height_ratios=heights, layout="constrained"
        )
        open_frames(figure)
        for panel in axes.values():
            panel.invert_yaxis()
        shifts = self.parameters.xs(model)["shift"].unstack(sort=False).dropna(how="all")
        shifts = shifts[shifts.abs().max(axis=1).rank(ascending=False, method="first") <= _PLOTTED_PARAMETERS]
        for number, prior in enumerate(self._priors):
            colour, offset = f"C{number}", 0.5 * ((number + 0.5) / len(self._priors) - 0.5)
            rows = self.table.xs(prior).reindex(self._models)
            places = np.arange(len(rows)) + offset
            axes["evidence"].errorbar(rows["log_ml"], places, xerr=2 * rows["se"], fmt="o", color=colour, label=prior)
            if prior != BASE and prior in shifts:
                axes["parameters"].plot(shifts[prior], np.arange(len(shifts)) + offset, "o", color=colour, markersize=4)
            if dated:
                self._draw_breaks(axes["breaks"], model, number)
        axes["evidence"].set_yticks(range(len(self._models)), self._models)
        axes["evidence"].set(xlabel="log marginal likelihood, within 2 errors", ylim=(len(self._models) - 0.5, -0.5))
        axes["evidence"].ticklabel_format(axis="x", useOffset=False)
        axes["evidence"].locator_params(axis="x", nbins=5)
        axes["parameters"].axvline(0, color="C0", linewidth=1)
        axes["parameters"].set_yticks(range(len(shifts)), shifts.index)
        axes["parameters"].set_xlabel(f"shift of the mean, in base standard deviations\n({model})")
        figure.legend(loc="outside upper center", ncols=min(len(self._priors), 4), frameon=False)
        return figure

    def _draw_breaks(self, axes: "Axes", model: str, number: int) -> None:
        labels = self.breaks.index
        own = (labels.get_level_values("model") == model) & (labels.get_level_values("prior") == self._priors[number])
        rows = self.breaks[own]
        median, lower, upper = (time_axis(pd.Index(rows[name])) for name in ("median", "lower", "upper"))
        places = number + 0.16 * (np.arange(len(rows)) % 2 - 0.5)  # so that neighbouring intervals stay apart
        if len(rows):
            axes.hlines(places, lower, upper, color=f"C{number}")
            axes.plot(median, places, "o", color=f"C{number}", markersize=4)
        axes.set_yticks(range(len(self._priors)), self._priors)
        axes.set(xlabel=f"break dates and their intervals ({model})", ylim=(len(self._priors) - 0.5, -0.5))

    def __repr__(self) -> str:
        shown = self.table.loc[:, (self.table != "").any()]
        return shown.to_string(float_format="{:.2f}".format, na_rep="")


def _indexed(frame: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """Group the rows by the keys, each in its order of appearance."""
    levels = [pd.factorize(frame[key]) for key in keys]
    index = pd.MultiIndex([labels for _, labels in levels], [codes for codes, _ in levels], names=keys)
    return frame.drop(columns=keys).set_axis(index).iloc[np.lexsort([codes for codes, _ in levels[::-1]])]
