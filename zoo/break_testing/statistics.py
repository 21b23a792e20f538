"""Every test statistic of one fit, and their distribution under a parametric bootstrap."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from zoo.break_testing import cusum, lm
from zoo.break_testing.diagnostics import wooldridge
from zoo.break_testing.limits import P_VALUES
from zoo.core.futures import draw_shocks
from zoo.garch.likelihood import Filtered, Likelihood
from zoo.garch.optimise import maximise

Key = tuple[str, str]  # the test, and what it is applied to
CUSUMS = {
    ("CUSUM", "raw"): cusum.normal_spread,
    ("CUSUM", "standardised"): cusum.normal_spread,
    ("robust CUSUM", "raw"): cusum.dependent_spread,
    ("robust CUSUM", "standardised"): cusum.independent_spread,
}


@dataclass(frozen=True)
class Statistic:
    value: float
    df: int | None = None
    position: int | None = None  # the first observation after the break


def squared_residuals(filtered: Filtered, kind: str) -> np.ndarray:
    return filtered.residuals**2 / (filtered.variances if kind == "standardised" else 1.0)


def compute(
    likelihood: Likelihood, theta: np.ndarray, filtered: Filtered, trim: float, lags: int
) -> tuple[dict[Key, Statistic], dict[str, np.ndarray]]:
    """Return the statistics, and the LM path of each group of parameters."""
    statistics, paths, first = {}, {}, lm.first_candidate(likelihood.y.size, trim)
    for group, scores in lm.group_scores(likelihood, theta, filtered.scores).items():
        path, df = lm.lm_path(scores, trim)
        if df:
            paths[group] = path
            for name, value in lm.functionals(path).items():
                statistics[name, group] = Statistic(value, df, first + int(path.argmax()))
    for key, spread in CUSUMS.items():
        value, position = cusum.cusum(squared_residuals(filtered, key[1]), spread)
        statistics[key] = Statistic(value, None, position)
    for name, (value, df) in wooldridge(likelihood, filtered, lags).items():
        if df:
            statistics["Wooldridge", name] = Statistic(value, df)
    return statistics, paths


def refit(likelihood: Likelihood, trim: float, lags: int) -> dict[Key, Statistic]:
    theta = maximise(likelihood).theta
    return compute(likelihood, theta, likelihood.filter(theta), trim, lags)[0]


def p_value(test: str, value: float, df: int | None, trim: float) -> float:
    if df is None:
        return float(special.kolmogorov(value))
    return P_VALUES[test](value, df, trim) if test in P_VALUES else float(special.chdtrc(df, value))


def bootstrap_p_values(
    likelihood: Likelihood,
    theta: np.ndarray,
    observed: dict[Key, Statistic],
    trim: float,
    lags: int,
    replications: int,
    rng: np.random.Generator,
) -> dict[Key, tuple[float, float]]:
    """Return each p-value and its Monte Carlo error, from series simulated from the fit and fitted in turn.

    A replication in which a group is not identified counts as no evidence against it.
    """
    form, exceeding = likelihood.form, dict.fromkeys(observed, 0)
    for stream in rng.spawn(replications):
        y = likelihood.replicate(theta, draw_shocks(form.nu(theta), likelihood.y.shape, stream))
        if not np.abs(y).max() < 1e12 * np.abs(likelihood.y).max():
            raise ValueError("The fitted model is explosive, so it cannot be bootstrapped.")
        for key, statistic in refit(Likelihood(form, y, likelihood.start_up), trim, lags).items():
            if key in observed:
                exceeding[key] += statistic.value >= observed[key].value
    shares = {key: float(count + 1) / (replications + 1) for key, count in exceeding.items()}
    return {key: (p, float(np.sqrt(p * (1 - p) / replications))) for key, p in shares.items()}
