"""The size and power of the tests, by simulation, over the designs of Smith (2008)."""

import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from samplers.kernels.gjr import continue_paths
from zoo.break_testing.limits import P_VALUES, critical_value
from zoo.break_testing.statistics import CUSUMS, Statistic, p_value, refit
from zoo.core.arguments import check_count
from zoo.core.futures import draw_shocks
from zoo.garch.form import Form
from zoo.garch.likelihood import Likelihood
from zoo.workflow._tasks import Task, run_tasks

LEVELS = (0.10, 0.05, 0.01)
TESTS = (*((test, "all") for test in P_VALUES), *CUSUMS, ("Wooldridge", "autocorrelation"), ("Wooldridge", "ARCH"))
_MEAN, _TRIM, _LAGS = 0.05, 0.05, 5
_BLOCK = 250  # replications in a task; fixed, so that results do not depend on the executor


class Regime(NamedTuple):
    """A GARCH(1,1) by its unconditional variance."""

    variance: float
    alpha: float
    beta: float
    nu: float = np.inf

    def __str__(self) -> str:
        return f"({', '.join(f'{value:g}' for value in self if np.isfinite(value))})"


class Design(NamedTuple):
    """`n` observations, of which the first `fraction` come from `before`. The fit is Student t if the data are."""

    n: int
    before: Regime
    after: Regime
    fraction: float = 0.5

    def __str__(self) -> str:
        change = f" to {self.after} at {self.fraction:g}" if self.after != self.before else ""
        return f"n={self.n}: {self.before}{change}"

    def simulate(self, rng: np.random.Generator) -> np.ndarray:
        parts, cut = [], int(self.n * self.fraction)
        square = variance = self.before.variance
        for regime, length in ((self.before, cut), (self.after, self.n - cut)):
            omega = regime.variance * (1 - regime.alpha - regime.beta)
            y, _, deviation = continue_paths(
                np.tile([[_MEAN], [omega], [1.0]], length),
                np.array([[0.0], [regime.alpha], [0.0], [regime.beta]]),
                np.array([[[0.0], [square], [0.0], [variance]]]),
                draw_shocks(regime.nu, (1, 1, length), rng),
            )[:, 0, 0]
            square, variance = (y[-1] - _MEAN) ** 2, deviation[-1] ** 2
            parts.append(y)
        return np.concatenate(parts)


_MODELS = ((0.3, 0.3), (0.1, 0.8))


def size_designs(nu: float = np.inf) -> list[Design]:
    """Tables 1 and 3, row by row."""
    return [Design(n, Regime(1, *model, nu), Regime(1, *model, nu)) for n in (500, 1000, 2500) for model in _MODELS]


def _with_breaks(changes: Sequence[tuple[Regime, Regime]]) -> list[Design]:
    return [Design(n, *change, at) for n, change, at in itertools.product((500, 2500), changes, (0.3, 0.5))]


def power_designs(nu: float = np.inf) -> list[Design]:
    """Tables 2 and 4, row by row."""
    levels = [(Regime(1, *model, nu), Regime(variance, *model, nu)) for model in _MODELS for variance in (1.4, 1.8)]
    afters = ((0.1, 0.6), (0.1, 0.8), (0.2, 0.4), (0.3, 0.3))
    return _with_breaks(levels + [(Regime(1, 0.1, 0.5, nu), Regime(1, *after, nu)) for after in afters])


def tail_designs() -> list[Design]:
    """Table 5, row by row."""
    return _with_breaks([(Regime(1, *model, 10), Regime(1, *model, 5)) for model in _MODELS])


def _rejects(test: str, found: Statistic, level: float) -> bool:
    if test in P_VALUES:
        return found.value > critical_value(test, found.df, _TRIM, level)
    return p_value(test, found.value, found.df, _TRIM) < level


def _count_rejections(design: Design, replications: int, rng: np.random.Generator, cores: int) -> np.ndarray:
    counts, form = np.zeros((len(LEVELS), len(TESTS)), int), Form(student=bool(np.isfinite(design.before.nu)))
    for _ in range(replications):
        found = refit(Likelihood(form, design.simulate(rng), "unconditional"), _TRIM, _LAGS)
        counts += [[_rejects(key[0], found[key], level) for key in TESTS] for level in LEVELS]
    return counts


def rejection_rates(designs: Sequence[Design], replications: int = 1000, **options: Any) -> pd.DataFrame:
    """Return the share of replications that each test rejects, by design and level.

    A share p has the Monte Carlo error sqrt(p (1 - p) / replications). `options` are a study's: `random_seed`,
    `executor`, `cores`, `folder` and `progressbar`.
    """
    starts = range(0, check_count("replications", replications), _BLOCK)
    tasks = [
        Task(
            ("size and power", str(design), start),
            _count_rejections,
            {"design": design, "replications": min(_BLOCK, replications - start)},
        )
        for design in designs
        for start in starts
    ]
    outcomes = run_tasks(tasks, label="Size and power", **options)
    for task, outcome in zip(tasks, outcomes, strict=True):
        if outcome.error:
            raise RuntimeError(f"The design {task.name[1]} failed: {outcome.error}")
    counts = np.reshape([outcome.value for outcome in outcomes], (len(designs), len(starts), -1)).sum(axis=1)
    index = pd.MultiIndex.from_product([list(map(str, designs)), LEVELS], names=["design", "level"])
    columns = pd.MultiIndex.from_tuples(TESTS, names=["test", "on"])
    return pd.DataFrame(counts.reshape(len(index), -1) / replications, index, columns)
