"""Fit a grid of series, windows, priors and models, and rank the models in each cell."""

import os
import tempfile
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from samplers.compat import InferenceData, from_groups, groups
from zoo.core import netcdf, storage
from zoo.core.model import Model
from zoo.core.notices import ReliabilityWarning
from zoo.workflow._recipe import (
    Alternative,
    Recipe,
    check_prior_names,
    checked_fit,
    evidence_from,
    expected_cost,
    fit_quietly,
    under,
)
from zoo.workflow._tasks import Attached, Outcome, Task, describe_error, run_tasks
from zoo.workflow.compare import compare

_LEVELS = ["series", "window", "prior", "model"]
Key = tuple[Any, ...]


def _fit(
    recipe: Recipe, fit: dict[str, Any], evidence: dict[str, Any], keep: bool, rng: np.random.Generator, cores: int
) -> Attached:
    model, (sampling, estimating) = recipe.build(), rng.spawn(2)
    idata = fit_quietly(model, fit, sampling, cores)
    value = {"evidence": asdict(model.evidence(idata, **evidence, random_seed=estimating))}
    if not keep:
        return Attached(value, b"")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "fit.nc"
        try:
            storage.save(path, model, idata)
        except TypeError:  # a user's own class, which `zoo.load` could not rebuild
            netcdf.write(path, "set of draws", {}, groups(idata))
        return Attached(value, path.read_bytes())


def _named_series(series: Any) -> dict[Any, Any]:
    if isinstance(series, pd.DataFrame):
        if series.columns.has_duplicates:
            raise ValueError("The columns of series must have different names.")
        return {name: series[name] for name in series}
    if isinstance(series, Mapping):
        return dict(series)
    name = getattr(series, "name", None)
    return {"y" if name is None else name: series}


class Study:
    """Every model, under every set of priors, on every window of every series.

    series: a Series, a DataFrame with a series in each column, or a dictionary from names to data.
    models: a dictionary from names to functions of the data, such as `lambda y: zoo.MSGARCH(y, regimes=2)`.
    priors: a dictionary from names to dictionaries of priors. Each model takes those that it has.
    windows: a dictionary from names to (first, last) dates, where None leaves an end open.
    fit, evidence: arguments for those two methods.
    folder: where finished tasks are kept, so that a rerun skips them.
    keep_fits: whether to keep the draws for `load`, and not the evidence alone.
    """

    def __init__(
        self,
        series: Any,
        models: Mapping[str, Callable[[Any], Model]],
        *,
        priors: Mapping[str, Alternative] | None = None,
        windows: Mapping[str, tuple[Any, Any]] | None = None,
        fit: Mapping[str, Any] | None = None,
        evidence: Mapping[str, Any] | None = None,
        folder: str | os.PathLike[str] | None = None,
        keep_fits: bool = True,
        random_seed: Any = None,
    ) -> None:
        if not isinstance(models, Mapping) or not models or not all(map(callable, models.values())):
            raise TypeError('models maps names to functions of the data: {"MS": lambda y: zoo.MSGARCH(y, regimes=2)}.')
        if windows and not (
            isinstance(windows, Mapping) and all(isinstance(w, tuple | list) and len(w) == 2 for w in windows.values())
        ):
            raise TypeError('windows maps names to (first, last) dates: {"crisis": ("2007", "2009")}.')
        if not (named := _named_series(series)):
            raise ValueError("There is no series to study.")
        self._settings = {"fit": checked_fit(fit), "evidence": dict(evidence or {}), "keep": bool(keep_fits)}
        self._seed = None if random_seed is None else int(np.random.default_rng(random_seed).integers(2**63))
        self._scratch = tempfile.TemporaryDirectory() if folder is None else None
        self._folder = self._scratch.name if self._scratch else folder
        self._recipes: dict[Key, Recipe] = {}
        self._outcomes: dict[Key, Outcome] = {}
        self._keys: list[Key] = []
        self._plan(named, windows or {"all": (None, None)}, priors or {"default": {}}, models)

    def _plan(self, series: Mapping, windows: Mapping, priors: Mapping, models: Mapping) -> None:
        """Build every model once, so that bad data show before any sampling. They fail their own tasks only."""
        examples = {}
        for name, window, label in product(series, windows, models):
            data, (first, last) = series[name], windows[window]
            try:
                model = models[label](data if first is None and last is None else data.loc[first:last])
            except Exception as error:
                failure = Outcome(error=describe_error(error))
                self._outcomes |= {(name, window, prior, label): failure for prior in priors}
                continue
            examples[label] = model
            for prior, alternative in priors.items():
                self._recipes[name, window, prior, label] = under(model, alternative)[0]
        if len(examples) == len(models):
            check_prior_names(list(examples.values()), priors)
        self._keys = list(product(series, windows, priors, models))

    def __repr__(self) -> str:
        done = sum(not outcome.error for outcome in self._outcomes.values())
        return f"Study({len(self._keys)} tasks: {done} done, {len(self._outcomes) - done} failed)"

    def run(self, executor: Any = None, *, cores: int | None = None, progressbar: bool = True) -> pd.DataFrame:
        """Run what is not yet done, and return `zoo.compare`'s table for each series, window and prior.

        `executor` is a `concurrent.futures` executor, a Dask client or a Dask scheduler's address. Without one the
        tasks run in local processes, on `cores` cores. A task that fails has its cause under `error`.
        """
        tasks = []
        for key, recipe in self._recipes.items():
            try:
                _ = recipe.identity
            except (TypeError, ValueError) as error:  # priors that do not fit this model
                self._outcomes[key] = Outcome(error=describe_error(error))
            else:
                tasks.append(Task(key, _fit, {"recipe": recipe} | self._settings, expected_cost(recipe)))
        options = {"executor": executor, "cores": cores, "progressbar": progressbar, "label": "Fits"}
        outcomes = run_tasks(tasks, random_seed=self._seed, folder=self._folder, **options)
        self._outcomes |= {task.name: outcome for task, outcome in zip(tasks, outcomes, strict=True)}
        if failed := [key for key in self._keys if self._outcomes[key].error]:
            warnings.warn(
                f"{len(failed)} of {len(self._keys)} tasks failed; see the column 'error'. The first, {failed[0]}: "
                f"{self._outcomes[failed[0]].error}",
                ReliabilityWarning,
                stacklevel=2,
            )
        cells: dict[Key, list[Key]] = {}
        for key in self._keys:
            cells.setdefault(key[:3], []).append(key)
        rows = {key: row for keys in cells.values() for key, row in self._ranked(keys).items()}
        columns = dict.fromkeys([*_ranking_columns(), "warnings", "error"])
        return pd.DataFrame(list(rows.values()), pd.MultiIndex.from_tuples(list(rows), names=_LEVELS), list(columns))

    def _ranked(self, keys: Sequence[Key]) -> dict[Key, dict[str, Any]]:
        outcomes = {key[3]: self._outcomes[key] for key in keys}
        evidences = {name: evidence_from(o.value["evidence"]) for name, o in outcomes.items() if not o.error}
        try:
            rows = compare(evidences).to_dict("index") if evidences else {}
        except ValueError as error:  # such as models whose lags drop different observations
            rows = {n: {"log_ml": e.log_ml, "se": e.se, "problems": str(error)} for n, e in evidences.items()}
        blank = {"reading": "", "reliable": False, "problems": ""}
        return {
            (*keys[0][:3], name): blank
            | rows.get(name, {})
            | {"warnings": " ".join(outcomes[name].warnings), "error": outcomes[name].error}
            for name in dict.fromkeys([*rows, *outcomes])
        }

    def _key(self, *labels: Any) -> Key:
        found = [k for k in self._keys if all(w is None or w == own for w, own in zip(labels, k, strict=True))]
        if len(found) != 1:
            choices = {level: list(dict.fromkeys(k[i] for k in self._keys)) for i, level in enumerate(_LEVELS)}
            raise ValueError(f"{len(found)} tasks match. Name one from {choices}.")
        return found[0]

    def _path(self, key: Key) -> Path:
        outcome = self._outcomes.get(key, Outcome(error="Call run() first."))
        if outcome.attachment is None:
            raise ValueError(f"There is no fit for {key}. {outcome.error or 'The study has keep_fits=False.'}")
        return outcome.attachment

    def load(
        self, series: Any = None, window: Any = None, prior: Any = None, model: Any = None
    ) -> tuple[Any, InferenceData]:
        """Return one task's model and fit. A name can be left out where the study has only one."""
        key = self._key(series, window, prior, model)
        datasets = netcdf.read(self._path(key))[2]
        datasets.pop(storage._DATA_GROUP, None)
        return self._recipes[key].build(), from_groups(datasets)


def _ranking_columns() -> list[str]:
    return list(compare({"": evidence_from({"log_ml": 0.0, "se": 0.0, "method": "", "problems": ()})}))
