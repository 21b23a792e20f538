"""Parameter values that a user gives, and series simulated from them."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from samplers.graph.regime_path import draw_path
from samplers.graph.space import Arrays
from zoo.core.model import checked_parameters
from zoo.switching.paths import change_point_transition
from zoo.var.inverse_wishart import is_positive_definite
from zoo.var.observations import draw_rows

_BURN_IN = 200


def checked(given: Mapping[str, Any], regimes: int, lags: int, width: int, partial: bool) -> Arrays:
    """Return the parameters with all their axes. Those of length one may be left out."""
    square = (width, width)
    shapes = {"intercept": (regimes, width), "coefs": (regimes, lags, *square)[partial:], "cov": (regimes, *square)}
    shapes |= {"stay": (regimes - 1,)} if regimes > 1 else {}
    given = dict(given)
    for name, shape in shapes.items():
        if name in given and np.squeeze(given[name]).shape == tuple(length for length in shape if length > 1):
            given[name] = np.reshape(np.asarray(given[name]), shape)
    values = checked_parameters(given, shapes)
    if not is_positive_definite(values["cov"]):
        raise ValueError("Each regime's cov must be a symmetric, positive definite matrix.")
    if not np.all(np.abs(values.get("stay", 0.5) - 0.5) <= 0.5):
        raise ValueError(f"stay must hold probabilities; got {values['stay']}.")
    return values


def _path_through(breaks: Sequence[int], n: int) -> np.ndarray:
    bounds = np.array([0, *breaks, n])
    if bounds.dtype.kind != "i" or np.diff(bounds).min() < 1:
        raise ValueError(f"breaks must be rising whole numbers between 1 and {n - 1}; got {list(breaks)}.")
    return np.arange(len(breaks) + 1).repeat(np.diff(bounds))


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
    values = checked(given, regimes, lags, width, partial)
    ends, coefs = np.eye(regimes), np.broadcast_to(values["coefs"], (regimes, lags, width, width))
    transition = change_point_transition(values.get("stay", np.zeros(0)))
    path = draw_path(transition, ends[0], ends[-1], n, rng) if breaks is None else _path_through(breaks, n)
    start, whole = np.zeros((lags, width)), np.append(np.zeros(_BURN_IN, dtype=int), path)
    if (
        np.abs(np.linalg.eigvals(coefs[0].sum(axis=0))).max() < 1
    ):  # a persistent series would not reach its mean in time
        start += np.linalg.solve(np.eye(width) - coefs[0].sum(axis=0), values["intercept"][0])
    rows = draw_rows(whole, values["intercept"], coefs, values["cov"], start, rng)[_BURN_IN:]
    if not np.abs(rows).max() < 1e40:
        raise ValueError("The series explodes: a regime's coefs have a root too far outside the unit circle.")
    return pd.DataFrame(rows, columns=[f"y{j}" for j in range(width)]), path
