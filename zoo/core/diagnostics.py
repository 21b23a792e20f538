"""Whether the chains of a fit can be trusted."""

import warnings
from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr

from samplers.compat import diagnostic

LARGEST_RHAT = 1.05
SMALLEST_ESS = 100


def convergence(posterior: xr.Dataset, names: Sequence[str]) -> tuple[dict[str, float], dict[str, float]]:
    """Return the largest R-hat and the smallest bulk ESS of each named variable."""
    draws = posterior[[name for name in names if name in posterior]]
    # One chain is checked against itself, cut in two.
    half = draws.sizes["draw"] // 2
    compared = draws
    if draws.sizes["chain"] == 1:
        bare = draws.drop_vars(["chain", "draw"], errors="ignore")
        compared = xr.concat([bare.isel(draw=slice(half)), bare.isel(draw=slice(half, 2 * half))], "chain")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # entries that the model holds constant have neither
        rhat, ess = diagnostic("rhat", compared), diagnostic("ess", draws, method="bulk")
        return (
            {str(name): float(np.nanmax(value)) for name, value in rhat.items()},
            {str(name): float(np.nanmin(value)) for name, value in ess.items()},
        )


def chain_problems(datasets: Mapping[str, xr.Dataset], names: Sequence[str]) -> list[str]:
    """Return the reasons, if any, to distrust the draws of the named variables."""
    posterior = datasets["posterior"]
    if posterior.sizes["draw"] < 8:
        return ["too few draws to check convergence"]
    if not any(name in posterior for name in names):
        return ["no parameter was stored, so convergence is unchecked"]
    rhat, ess = convergence(posterior, names)
    problems = []
    if stuck := [name for name, value in rhat.items() if np.isnan(value)]:
        problems.append(f"{stuck[0]} never moves")
    worst = max(rhat, key=lambda name: np.nan_to_num(rhat[name]))
    if rhat[worst] > LARGEST_RHAT:
        problems.append(f"R-hat of {worst} is {rhat[worst]:.2f}")
    worst = min(ess, key=lambda name: ess[name])
    if ess[worst] < SMALLEST_ESS:
        problems.append(f"bulk ESS of {worst} is {ess[worst]:.0f}")
    diverging = datasets.get("sample_stats", xr.Dataset()).get("diverging")
    if diverging is not None and diverging.mean() > 0.01:
        problems.append(f"{int(diverging.sum())} divergent transitions")
    return problems
