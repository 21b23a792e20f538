"""Out-of-sample forecasts from a moving origin."""

import numbers
import os
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from samplers.compat import groups
from zoo.core.arguments import check_count, check_probability
from zoo.core.dates import name_dates
from zoo.core.futures import BATCHES
from zoo.core.model import Model
from zoo.core.notices import ReliabilityWarning
from zoo.workflow._backtest_result import JOINT, Backtest
from zoo.workflow._recipe import Recipe, checked_fit, expected_cost, fit_quietly, named_models
from zoo.workflow._scores import score_origins
from zoo.workflow._tasks import Task, repeat_warnings, run_tasks

# Each fit in a task starts from the one before. The number is fixed so that results do not depend on the executor.
_FITS_IN_A_TASK = 6
_PATHS_A_DRAW = 20


def _run(
    recipe: Recipe,
    spans: Sequence[tuple[int, int, int]],
    fit: dict[str, Any],
    settings: dict[str, Any],
    rng: np.random.Generator,
    cores: int,
) -> list[dict[str, Any]]:
    """For each span (first, end, stop), fit the rows from first to end and forecast from every origin up to stop."""
    results = []
    for (first, end, stop), stream in zip(spans, rng.spawn(len(spans)), strict=True):
        fitted, (sampling, forecasting) = recipe.rows(first, end).build(), stream.spawn(2)
        datasets = groups(fit_quietly(fitted, fit, sampling, cores))
        posterior = datasets["posterior"]
        draws = fitted._origin_draws(posterior, max(settings["paths"] // _PATHS_A_DRAW, BATCHES), forecasting)
        longer, values = recipe.rows(first, stop - 1).build(), recipe.data.to_numpy()[first:]
        scores = score_origins(longer, draws, values, np.arange(end, stop) - first, rng=forecasting, **settings)
        results.append({"scores": scores, "problems": fitted._problems(datasets)})
        static = [rv.name for rv in fitted.model.free_RVs if rv.name not in fitted._latent and rv.name in posterior]
        last = [posterior.isel(chain=chain, draw=-1) for chain in range(posterior.sizes["chain"])]
        fit = fit | {"initvals": [{name: draw[name].to_numpy() for name in static} for draw in last]}
    return results


def _first_origin(index: pd.Index, start: Any) -> int:
    if isinstance(start, numbers.Integral) and not isinstance(start, bool):
        origin = int(start)
    else:
        try:
            origin = int(index.get_slice_bound(start, "left"))
        except (KeyError, TypeError, ValueError):
            origin = 0
        origin *= isinstance(index, pd.DatetimeIndex | pd.PeriodIndex)
    if not 0 < origin < len(index):
        raise ValueError(
            f"start must be a date after {name_dates(index[:1])} and up to {name_dates(index[-1:])}, or a number of "
            f"observations below {len(index)}; got {start!r}."
        )
    return origin


def _frames(data: pd.Series | pd.DataFrame, name: str, end: int, scores: list[dict[str, Any]]) -> list[pd.DataFrame]:
    frames = []
    for variable, columns in zip([*data.columns, JOINT] if data.ndim == 2 else [None], scores, strict=False):
        row, step = np.indices(np.shape(columns["log_score"])).reshape(2, -1)
        seen = end + row + step < len(data)
        row, step = end + row[seen], step[seen]
        labels = {"model": name} | ({"variable": variable} if data.ndim == 2 else {})
        labels |= {"step": step + 1, "origin": data.index[row - 1], "target": data.index[row + step]}  # type: ignore[dict-item]
        frames.append(pd.DataFrame(labels | {key: np.ravel(values)[seen] for key, values in columns.items()}))
    return frames


def backtest(
    models: Model | Mapping[str, Model],
    start: Any,
    *,
    horizon: int = 1,
    refit_every: int = 250,
    window: int | None = None,
    levels: Sequence[float] = (0.01, 0.05),
    paths: int = 4000,
    fit: Mapping[str, Any] | None = None,
    random_seed: Any = None,
    folder: str | os.PathLike[str] | None = None,
    executor: Any = None,
    cores: int | None = None,
    progressbar: bool = True,
) -> Backtest:
    """Forecast every observation from `start` on, each from the data before it alone, and score the forecasts.

    models: a model of the whole series, or a dictionary of them.
    start: the first date to forecast, or the number of observations before it.
    refit_every: the number of observations between fits. In between, the states are filtered under the last fit.
    window: the number of observations in each fit. None uses all so far.
    levels: those of the value at risk.
    paths: the futures simulated from each origin.
    fit: arguments for `fit`. The remaining arguments are as for a `Study`.
    """
    named, fit = named_models(models), checked_fit(fit)
    data = next(iter(named.values())).data
    origin, refit_every = _first_origin(data.index, start), check_count("refit_every", refit_every)
    if window is not None and check_count("window", window) > origin:
        raise ValueError(f"A window of {window} does not fit into the {origin} observations before start.")
    horizon = check_count("horizon", horizon, most=len(data) - origin)
    levels = [check_probability("level", level) for level in np.atleast_1d(levels)]
    settings = {"horizon": horizon, "paths": check_count("paths", paths, 20), "levels": levels}
    spans = [
        (end - (window or end), end, min(end + refit_every, len(data))) for end in range(origin, len(data), refit_every)
    ]
    tasks = []
    for name, model in named.items():
        Recipe.of(model).rows(*spans[0][:2]).build()  # too short a first sample is refused before any sampling
        for first in range(0, len(spans), _FITS_IN_A_TASK):
            own = spans[first : first + _FITS_IN_A_TASK]
            recipe = Recipe.of(model).rows(0, own[-1][2] - 1 + horizon)
            arguments = {"recipe": recipe, "spans": own, "fit": fit, "settings": settings}
            tasks.append(Task(("backtest", name, first), _run, arguments, expected_cost(recipe) * len(own)))
    options = {"folder": folder, "executor": executor, "cores": cores, "progressbar": progressbar}
    outcomes = run_tasks(tasks, random_seed=random_seed, label="Backtest", **options)
    repeat_warnings(outcomes)
    frames, fits = [], []
    for task, outcome in zip(tasks, outcomes, strict=True):
        name = task.name[1]
        for position, (first, end, _) in enumerate(task.arguments["spans"]):
            problems = [] if outcome.error else outcome.value[position]["problems"]
            reliable = not (problems or outcome.error)
            fits.append((name, data.index[end - 1], end - first, reliable, "; ".join(problems), outcome.error))
            if not outcome.error:
                frames += _frames(data, name, end, outcome.value[position]["scores"])
    table = pd.DataFrame(fits, columns=["model", "origin", "observations", "reliable", "problems", "error"])
    if not frames:
        raise ValueError(f"Every fit failed. The first: {table['error'].iloc[0]}")
    if not table["reliable"].all():
        example = table[~table["reliable"]].sort_values("error", ascending=False, kind="stable").iloc[0]
        warnings.warn(
            f"{(~table['reliable']).sum()} of {len(table)} fits failed or are unreliable; see .fits. For "
            f"{example['model']!r} at {name_dates([example['origin']])}: {example['error'] or example['problems']}",
            ReliabilityWarning,
            stacklevel=2,
        )
    return Backtest(pd.concat(frames, ignore_index=True), table.set_index(["model", "origin"]), levels)
