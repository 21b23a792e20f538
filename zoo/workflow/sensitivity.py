"""How the conclusions move with the priors."""

import os
import warnings
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from samplers.compat import InferenceData
from samplers.threads import thread_limit
from zoo.core.model import Model
from zoo.core.notices import ReliabilityWarning
from zoo.core.plotting import time_axis
from zoo.core.series import check_choice
from zoo.workflow._recipe import (
    Alternative,
    Recipe,
    check_prior_names,
    checked_fit,
    evidence_from,
    expected_cost,
    fit_quietly,
    named_models,
    under,
)
from zoo.workflow._reweighting import Reweighting, Summary, summarise
from zoo.workflow._tasks import Task, repeat_warnings, run_tasks
from zoo.workflow.compare import compare

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

BASE = "base"
_PLOTTED_PARAMETERS = 14


def _reweighted(
    model: Model, idata: InferenceData, others: Mapping[str, Recipe], rng: np.random.Generator
) -> dict[str, Summary]:
    evidence = model.evidence(idata, random_seed=rng)
    summaries = {BASE: summarise(model, idata, evidence)}
    if others:
        reweighting = Reweighting(model, idata, evidence, rng)
        summaries |= {label: reweighting.to(recipe.build()) for label, recipe in others.items()}
    return summaries


def _fit(
    recipe: Recipe, others: Mapping[str, Recipe], fit: Mapping[str, Any], rng: np.random.Generator, cores: int
) -> dict[str, Summary]:
    model, (sampling, estimating) = recipe.build(), rng.spawn(2)
    return _reweighted(model, fit_quietly(model, fit, sampling, cores), others, estimating)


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
        for panel in axes.values():
            panel.spines[["top", "right"]].set_visible(False)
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


def sensitivity(
    models: Model | Mapping[str, Model],
    priors: Mapping[str, Alternative],
    idata: InferenceData | Mapping[str, InferenceData] | None = None,
    *,
    refit: bool = False,
    fit: Mapping[str, Any] | None = None,
    random_seed: Any = None,
    folder: str | os.PathLike[str] | None = None,
    executor: Any = None,
    cores: int | None = None,
    progressbar: bool = True,
) -> Sensitivity:
    """Show how the evidence, the ranking, the parameters and the break dates move under other priors.

    models: a model, or a dictionary of models of the same data.
    priors: a dictionary from names to dictionaries of priors, or `zoo.prior_presets(...)`.
    idata: the model's fit, or a dictionary of fits. A model without one is fitted.
    refit: refit under every prior. By default the draws are reweighted wherever that can be trusted.
    fit: arguments for `fit`. The remaining arguments are as for a `Study`.
    """
    named, fit = named_models(models), checked_fit(fit)
    if not isinstance(priors, Mapping) or not priors or not all(isinstance(k, str) and k != BASE for k in priors):
        raise ValueError(f'priors maps names other than {BASE!r} to dictionaries of priors: {{"wide": {{...}}}}.')
    fits = idata if isinstance(idata, dict) else {} if idata is None else {next(iter(named)): idata}
    if set(fits) - set(named) or (len(named) > 1 and fits and not isinstance(idata, dict)):
        raise ValueError(f"idata must be a dictionary with the models' names: {list(named)}.")
    check_prior_names(list(named.values()), priors)
    changed: dict[str, dict[str, Recipe]] = {}
    for name, model in named.items():
        own = Recipe.of(model)
        recipes = {label: under(model, alternative)[0] for label, alternative in priors.items()}
        if not all(recipe.data.equals(model.data) for recipe in recipes.values()):
            raise ValueError("An alternative must keep the model's data.")
        changed[name] = {label: r for label, r in recipes.items() if not r.is_same_model(own)}
    tried = {name: {} if refit else recipes for name, recipes in changed.items()}

    rng = np.random.default_rng(random_seed)
    seed = None if random_seed is None else int(rng.integers(2**63))
    options = {"random_seed": seed, "folder": folder, "executor": executor, "cores": cores, "progressbar": progressbar}
    with thread_limit(cores):
        found = {name: _reweighted(named[name], fits[name], tried[name], rng) for name in named if name in fits}

    def task(name: str, label: str, recipe: Recipe, others: Mapping[str, Recipe]) -> Task:
        sizes = named[name]._groups(fits[name])["posterior"].sizes if name in fits else None
        settings = ({"draws": sizes["draw"], "chains": sizes["chain"]} if sizes else {}) | fit
        arguments = {"recipe": recipe, "others": others, "fit": settings}
        return Task(("sensitivity", name, label), _fit, arguments, expected_cost(recipe))

    tasks = [task(name, BASE, Recipe.of(model), tried[name]) for name, model in named.items() if name not in fits]
    fitted = run_tasks(tasks, label="Fits", **options)
    for first, outcome in zip(tasks, fitted, strict=True):
        if outcome.error:
            raise ValueError(f"The fit of {first.name[1]!r} failed: {outcome.error}")
        found[first.name[1]] = outcome.value

    summaries: dict[str, dict[str, Summary]] = {label: {} for label in (BASE, *priors)}
    tasks = []
    for name in named:
        summaries[BASE][name] = base = found[name][BASE] | {"method": "fit", "change_se": 0.0}
        for label in priors:
            summary = found[name].get(label, {}) if label in changed[name] else base | {"method": "unchanged"}
            summaries[label][name] = {"method": "reweighted" if "evidence" in summary else "refit"} | summary
            if "evidence" not in summary:
                tasks.append(task(name, label, changed[name][label], {}))
    refitted = run_tasks(tasks, label="Refits", **options)
    repeat_warnings(fitted + refitted)
    for second, outcome in zip(tasks, refitted, strict=True):
        _, name, label = second.name
        summaries[label][name] |= {"error": outcome.error} if outcome.error else outcome.value[BASE]
    result = Sensitivity(summaries, next(iter(named.values())).data.index)
    if doubtful := result.table.index[~result.table["reliable"]].tolist():
        warnings.warn(f"These rows failed or are unreliable; see .table: {doubtful}.", ReliabilityWarning, stacklevel=2)
    return result
