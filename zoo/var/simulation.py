"""Simulate a VAR with breaks from given parameters."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from samplers.graph.regime_path import draw_path
from zoo.core.breaks import path_with_breaks
from zoo.core.paths import change_point_transition
from zoo.var.observations import draw_rows
from zoo.var.parameters import checked_values

_BURN_IN = 200


def simulate(
    given: Mapping[str, Any], n: int, breaks: Sequence[int] | None, rng: np.random.Generator
) -> tuple[pd.DataFrame, np.ndarray]:
    """Return the rows and their regimes. The sizes follow from `stay` or `breaks`, `intercept` and `coefs`."""
    if breaks is not None and len(breaks):
        given = {"stay": np.ones(len(breaks))} | dict(given)
    regimes = (np.size(given.get("stay", ())) if breaks is None else len(breaks)) + 1
    if np.ndim(given.get("intercept")) == 2 and (found := len(given["intercept"])) != regimes:
        raise ValueError(f"intercept has {found} regimes, so stay or breaks needs {found - 1} entries.")
    width = max(np.size(given.get("intercept")) // regimes, 1)
    slopes = np.shape(given.get("coefs"))
    # A leading axis that could be the regimes' is taken for theirs.
    partial = regimes > 1 and len(slopes) < 4 and (slopes[:1] != (regimes,) or (len(slopes) == 2 and width > 1))
    lags = max(int(np.prod(slopes)) // width**2 // (1 if partial else regimes), 1)
    values = checked_values(given, regimes, lags, width, partial)
    ends, coefs = np.eye(regimes), np.broadcast_to(values["coefs"], (regimes, lags, width, width))
    transition = change_point_transition(values.get("stay", np.zeros(0)))
    path = draw_path(transition, ends[0], ends[-1], n, rng) if breaks is None else path_with_breaks(breaks, n)
    start, whole = np.zeros((lags, width)), np.append(np.zeros(_BURN_IN, dtype=int), path)
    # A persistent series would not reach its mean in time.
    if np.abs(np.linalg.eigvals(coefs[0].sum(axis=0))).max() < 1:
        start += np.linalg.solve(np.eye(width) - coefs[0].sum(axis=0), values["intercept"][0])
    rows = draw_rows(whole, values["intercept"], coefs, values["cov"], start, rng)[_BURN_IN:]
    if not np.abs(rows).max() < 1e40:
        raise ValueError("The series explodes: a regime's coefs have a root too far outside the unit circle.")
    return pd.DataFrame(rows, columns=[f"y{j}" for j in range(width)]), path
