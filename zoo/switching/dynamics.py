"""Run a switching system forward: along given returns, into the future, or from scratch."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from samplers.filters.switching import System, admissible
from samplers.graph.regime_path import draw_path
from samplers.graph.space import Arrays
from samplers.kernels import switching as kernel
from samplers.kernels.recursion import linear_recursion
from zoo.core.arguments import check_count, checked_parameters
from zoo.core.breaks import path_with_breaks
from zoo.core.futures import Paths
from zoo.core.paths import change_point_transition
from zoo.switching.returns import NEEDED, UNUSED, draw_returns


def checked_system(system: System, kind: int) -> System:
    transition = system["transition"]
    if transition.min() < 0 or not np.allclose(transition.sum(axis=1), 1, rtol=0, atol=1e-6):
        raise ValueError(f"Each row of the transition matrix must be probabilities that sum to 1; got {transition}.")
    if not admissible(system, kind):
        raise ValueError(
            "The parameters are out of range. These must hold: omega > 0; alpha, beta, alpha + gamma and jump_variance "
            f">= 0; 0 <= jump_prob <= 1; nu > {2 * (kind == kernel.STUDENT)}; initial_variance > 0."
        )
    return system


def _intercepts(table: np.ndarray, regimes: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """Return the variance that follows each error in the given regime, less beta times the variance before."""
    slopes = table[regimes, kernel.ALPHA] + table[regimes, kernel.GAMMA] * (errors < 0)
    return table[regimes, kernel.OMEGA] + slopes * errors**2


def path_variances(system: System, path: np.ndarray, y: np.ndarray) -> np.ndarray:
    table = system["table"]
    shifts = _intercepts(table, path[1:], (y - table[path, kernel.MU])[:-1])
    return linear_recursion(np.concatenate([[system["first_variance"]], shifts]), table[path, kernel.BETA])


def return_variance(rows: np.ndarray, kind: int, h: np.ndarray) -> np.ndarray:
    """Return the variance of a return given h and its row of the table. Where nu <= 2, nu = 2.1 stands in."""
    if kind == kernel.SCALED_STUDENT:
        return h / (1 - 2 / np.maximum(rows[..., kernel.NU], 2.1))
    return h + rows[..., kernel.JUMP_PROB] * rows[..., kernel.JUMP_VARIANCE]


def _draw_next(transition: np.ndarray, regimes: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    return (transition.cumsum(axis=1)[regimes, :-1] < rng.random((len(regimes), 1))).sum(axis=1)


def futures_after(
    system: System,
    kind: int,
    regimes: np.ndarray,
    variances: np.ndarray,
    latest: np.ndarray,
    shape: tuple[int, ...],
    rng: np.random.Generator,
) -> Paths:
    """Simulate on from each of today's regimes, variances and returns. `shape` is (origin, path, step)."""
    table, steps = system["table"], [_draw_next(system["transition"], regimes, rng)]
    variances = (
        _intercepts(table, steps[0], latest - table[regimes, kernel.MU]) + table[steps[0], kernel.BETA] * variances
    )
    for _ in range(shape[-1] - 1):
        steps.append(_draw_next(system["transition"], steps[-1], rng))
    paths = np.column_stack(steps).astype(np.int8)
    returns, h, added = draw_returns(table, kind, paths, variances, rng)
    nu = table[paths, kernel.NU] if kind in (kernel.STUDENT, kernel.SCALED_STUDENT) else np.full(paths.shape, np.inf)
    scale = np.sqrt((h + added) * (1 - 2 / nu if kind == kernel.STUDENT else 1))
    return Paths(*(values.reshape(shape) for values in (returns, table[paths, kernel.MU], scale, nu, paths)))


def simulation_parameters(given: Mapping[str, Any], chain: str, innovations: str, regimes: int | None = None) -> Arrays:
    """Check a user's parameters, with the chain's if it is named, and give each an entry for every regime."""
    if regimes is None:
        regimes = max((np.size(given[name]) for name in kernel.COLUMNS if name in given), default=1)
    names = ["omega", "alpha", "beta", *NEEDED[innovations], *(name for name in ("gamma", "mu") if name in given)]
    shapes: dict[str, tuple[int, ...]] = dict.fromkeys(names, (regimes,))
    if chain and regimes > 1:
        shapes[chain] = (regimes, regimes) if chain == "transition" else (regimes - 1,)
    unused = () if chain and regimes > 1 else ("transition", "stay")
    return checked_parameters({name: value for name, value in given.items() if name not in unused}, shapes)


def simulate(
    values: Arrays,
    innovations: str,
    n: int,
    *,
    path: np.ndarray | None,
    all_regimes: bool,
    initial_variance: float | None,
    latent: bool,
    random_seed: Any,
) -> pd.Series | pd.DataFrame:
    """Simulate from `simulation_parameters`, along `path` or else along a draw of the chain."""
    rng, kind, regimes = np.random.default_rng(random_seed), kernel.INNOVATIONS.index(innovations), len(values["omega"])
    table = np.column_stack([np.broadcast_to((UNUSED | values)[name], regimes) for name in kernel.COLUMNS])
    transition, initial = values.get("transition", np.eye(regimes)), np.full(regimes, 1 / regimes)
    if "stay" in values:
        transition, initial = change_point_transition(values["stay"]), np.eye(regimes)[0]
    first = np.array(1.0 if initial_variance is None else initial_variance)
    checked_system({"table": table, "transition": transition, "initial": initial, "first_variance": first}, kind)
    if path is None:
        path = draw_path(transition, initial, np.eye(regimes)[-1] if all_regimes else np.ones(regimes), n, rng)
    if path.shape != (n,) or path.dtype.kind not in "iu" or path.min() < 0 or path.max() >= regimes:
        raise ValueError(f"The path must hold {n} whole numbers, each one of the {regimes} regimes counted from 0.")
    if initial_variance is None:  # the first regime's long-run variance, or a large one where it has none
        omega, alpha, beta, gamma = table[path[0], [kernel.OMEGA, kernel.ALPHA, kernel.BETA, kernel.GAMMA]]
        first = omega / max(1 - alpha - beta - gamma / 2, 0.005)
    returns, variances, _ = draw_returns(table, kind, path[None], first, rng)
    frame = pd.DataFrame({"y": returns[0], "regime_path": path.astype(np.int8), "variance": variances[0]})
    return frame if latent else frame["y"]


def simulate_breaks(
    parameters: Mapping[str, Any], innovations: str, n: int, breaks: Sequence[int] | None, **options: Any
) -> pd.Series | pd.DataFrame:
    """Simulate regimes that never return: at the given `breaks`, or else by `stay`."""
    n = check_count("n", n)
    chain, regimes = ("stay", None) if breaks is None else ("", len(breaks) + 1)
    values = simulation_parameters(parameters, chain, innovations, regimes)
    return simulate(values, innovations, n, path=None if breaks is None else path_with_breaks(breaks, n), **options)
