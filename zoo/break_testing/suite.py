"""`break_tests`: every test of Smith (2008) in one call."""

import numbers
from typing import Any

import numpy as np
import pandas as pd

from zoo.break_testing import statistics
from zoo.break_testing.from_arch import from_arch
from zoo.break_testing.lm import first_candidate
from zoo.break_testing.result import BreakTests
from zoo.core.arguments import check_count
from zoo.core.estimate import Estimate
from zoo.core.series import as_returns, looks_like_prices
from zoo.garch.form import Form
from zoo.garch.likelihood import Likelihood, checked_start_up
from zoo.garch.qmle import GARCHEstimate, estimate, rank, smith_grid

_FEWEST_OBSERVATIONS = 50
_ACCEPTED = "break_tests takes zoo.GARCH(y, ...).mle(), a fitted GARCH or GJR model of arch, or a series of returns"


def checked_returns(y: Any, least: int = _FEWEST_OBSERVATIONS) -> pd.Series:
    """The tests do not depend on the units, so these need not be recognised."""
    return as_returns(y, least=max(least, _FEWEST_OBSERVATIONS), purpose="the break tests", units="percent")[0]


def _model_and_sample(fit: Any, start_up: str | float) -> tuple[Form, pd.Series, np.ndarray | None]:
    if isinstance(fit, GARCHEstimate):
        if fit._likelihood.form.knots:
            raise ValueError("The tests assume constant parameters, and a spline GARCH has a trend. Test a zoo.GARCH.")
        return fit._likelihood.form, pd.Series(fit._likelihood.y, fit._index), None
    if any(kind.__module__.startswith("arch.") for kind in type(fit).__mro__):
        return from_arch(fit)
    if isinstance(fit, Estimate) or hasattr(type(fit), "fit") or hasattr(fit, "posterior"):
        raise TypeError(f"{_ACCEPTED}; got a {type(fit).__name__}.")
    y = checked_returns(fit)
    if looks_like_prices(y.to_numpy()):
        raise ValueError(
            "The series looks like prices or other levels, not returns. Pass 100 * np.log(prices).diff(). If these "
            'are returns, pass zoo.GARCH(y, units="percent").mle().'
        )
    return rank(smith_grid(), y, "bic", start_up)[0], y, None


def checked_settings(n: int, trim: Any, lags: Any, bootstrap: Any) -> tuple[float, int, int]:
    if isinstance(trim, bool) or not isinstance(trim, numbers.Real) or not 0 < float(trim) < 0.5:
        raise ValueError(f"trim is the share left out at each end, above 0 and below 0.5; got {trim!r}.")
    if first_candidate(n, float(trim)) < 2:
        raise ValueError(f"trim={trim:g} leaves fewer than 2 of the {n} observations at each end. Raise it.")
    trim, lags, bootstrap = float(trim), check_count("lags", lags, 1, n // 10), check_count("bootstrap", bootstrap, 0)
    if 0 < bootstrap < 19:
        raise ValueError(f"bootstrap counts replications, and needs at least 19 (999 is usual); got {bootstrap}.")
    return trim, lags, bootstrap


def run_tests(
    likelihood: Likelihood, index: pd.Index, trim: float, lags: int, bootstrap: int, random_seed: Any
) -> BreakTests:
    fit = estimate(likelihood, index)
    theta, simulated = fit.params.to_numpy(copy=True), None
    found, paths = statistics.compute(likelihood, theta, fit._filtered, trim, lags)
    if bootstrap:
        rng = np.random.default_rng(random_seed)
        simulated = statistics.bootstrap_p_values(likelihood, theta, found, trim, lags, bootstrap, rng)
    return BreakTests(fit, found, paths, simulated, trim, lags)


def break_tests(
    fit: Any,
    *,
    trim: float = 0.05,
    lags: int = 5,
    bootstrap: int = 0,
    initial_variance: str | float = "unconditional",
    random_seed: Any = None,
) -> BreakTests:
    """Test a GARCH model for structural breaks at unknown dates.

    `fit` is `zoo.GARCH(...).mle()`, a fitted GARCH or GJR model of `arch`, or a series of returns, whose model is then
    chosen by BIC. The model is estimated again with `initial_variance` (see `zoo.GARCH`; the default is Smith's),
    so that the statistics do not depend on who fitted it.

    `trim` is the share of the sample at each end in which no break is sought, and `lags` the order of the tests for
    autocorrelation and ARCH. `bootstrap` is a number of replications for parametric bootstrap p-values.
    """
    start_up = checked_start_up(initial_variance)
    form, y, before = _model_and_sample(fit, start_up)
    if not isinstance(fit, GARCHEstimate) or len(y) < _FEWEST_OBSERVATIONS:
        y = checked_returns(y, form.fewest_observations)
    settings = checked_settings(len(y), trim, lags, bootstrap)
    return run_tests(Likelihood(form, y.to_numpy(), start_up, before=before), y.index, *settings, random_seed)
