"""Score one fit's forecasts from each of a run of origins."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.special import logsumexp

from zoo.core.draws import thinned
from zoo.core.futures import BATCHES, Paths, batch_error, mixture_quantile
from zoo.workflow._backtest_result import risk_column

_VALUES_AT_ONCE = 2_000_000
Columns = dict[str, np.ndarray]


def _averages(paths: Paths, realised: np.ndarray) -> Columns:
    """Return arrays (origin, step) for one batch of paths, and under "first" the first step's mixture."""
    parts = paths.log_densities(realised[:, None])
    return {
        "log_score": logsumexp(parts, axis=1) - np.log(parts.shape[1]),
        "pit": paths.cdfs(realised[:, None]).mean(axis=1),
        "mean": paths.mean.mean(axis=1),
        "variance": paths.variance(),
        "first": np.stack([paths.mean[..., 0], paths.scale[..., 0], paths.nu[..., 0]], axis=1),
    }


def _pooled(batches: Sequence[Columns], levels: Sequence[float]) -> Columns:
    """Pool equal batches. "shares" (origin, batch, step) holds each batch's density over the pooled one."""
    stacks = {name: np.stack([batch[name] for batch in batches], axis=1) for name in batches[0]}
    log_score = logsumexp(stacks["log_score"], axis=1) - np.log(len(batches))
    columns = {"log_score": log_score, "shares": np.exp(stacks["log_score"] - log_score[:, None])}
    if "first" in stacks:
        variance = stacks["variance"].mean(axis=1) + stacks["mean"].var(axis=1)
        columns |= {"mean": stacks["mean"].mean(axis=1), "variance": variance, "pit": stacks["pit"].mean(axis=1)}
        for level in levels:
            columns[risk_column(level)] = risk = np.full(log_score.shape, np.nan)
            risk[:, 0] = [mixture_quantile(level, *np.hstack(mixtures)) for mixtures in stacks["first"]]
    return columns


def score_origins(
    model: Any,
    draws: Columns,
    values: np.ndarray,
    origins: np.ndarray,
    horizon: int,
    paths: int,
    levels: Sequence[float],
    rng: np.random.Generator,
) -> list[Columns]:
    """Score the forecasts of each variable, and then the joint one if there are several."""
    values = values.reshape(len(values), -1)
    values = np.vstack([values, np.full((horizon, values.shape[1]), np.nan)])
    count = len(draws[model.parameters[0]])
    batches = min(count, BATCHES)
    chosen = thinned(count, count // batches * batches).reshape(batches, -1)
    # Each part of the origins costs a pass of the filter, so the paths are split first and the origins only if need be.
    parts = -(-len(origins) * paths * max(horizon // batches, 1) // _VALUES_AT_ONCE)
    chunks = []
    for part in np.array_split(origins, min(len(origins), parts)):
        simulated = np.union1d(origins[:1], part)  # the first origin tells the model which sample was fitted
        realised, scored = values[simulated[:, None] + np.arange(horizon)], []
        for rows in chosen:
            batch = {name: value[rows] for name, value in draws.items()}
            futures = model._simulate_ahead(batch, simulated, horizon, -(-paths // batches), rng)
            if isinstance(futures, Paths):
                scored.append([_averages(futures, realised[..., 0])])
            else:
                marginals = [_averages(futures.marginal(j), realised[..., j]) for j in range(values.shape[1])]
                scored.append([*marginals, {"log_score": futures.log_density(realised)}])
        pooled = [_pooled(variable, levels) for variable in zip(*scored, strict=True)]
        chunks.append([{name: column[-len(part) :] for name, column in columns.items()} for columns in pooled])
    joined = []
    for j, pieces in enumerate(zip(*chunks, strict=True)):
        columns = {"realised": values[origins[:, None] + np.arange(horizon), j]} if j < values.shape[1] else {}
        columns |= {name: np.concatenate([piece[name] for piece in pieces]) for name in pieces[0]}
        # The origins of one fit share its draws, so the error is that of their sum, spread evenly over them.
        total = batch_error(np.nansum(columns.pop("shares"), axis=0)) ** 2
        scored_origins = np.maximum(np.isfinite(columns["log_score"]).sum(axis=0), 1)
        joined.append(columns | {"log_score_variance": np.tile(total / scored_origins, (len(origins), 1))})
    return joined
