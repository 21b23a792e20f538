"""How the conclusions move with the priors."""

import os
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from samplers.compat import InferenceData
from samplers.threads import thread_limit
from zoo.core.model import Model
from zoo.core.notices import ReliabilityWarning
from zoo.workflow._recipe import (
    Alternative,
    Recipe,
    check_prior_names,
    checked_fit,
    expected_cost,
    fit_quietly,
    named_models,
    under,
)
from zoo.workflow._reweighting import Reweighting, Summary, summarise
from zoo.workflow._sensitivity_result import BASE, Sensitivity
from zoo.workflow._tasks import Task, repeat_warnings, run_tasks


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
