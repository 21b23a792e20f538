"""Quasi-maximum likelihood estimates of a GARCH model, and the choice of its orders."""

import itertools
import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from zoo.core.estimate import Estimate
from zoo.core.notices import ReliabilityWarning
from zoo.core.series import check_choice, check_count
from zoo.garch.form import Form
from zoo.garch.likelihood import Filtered, Likelihood
from zoo.garch.optimise import NU_RANGE, Maximum, maximise, working, working_slopes


@dataclass(frozen=True, repr=False, eq=False)
class GARCHEstimate(Estimate):
    """`cov` is Bollerslev and Wooldridge's (1992) sandwich, infinite for a parameter that is not identified."""

    _likelihood: Likelihood
    _filtered: Filtered
    _index: pd.Index

    @property
    def model(self) -> str:
        return str(self._likelihood.form)

    @cached_property
    def scores(self) -> pd.DataFrame:
        """The derivatives of each observation's log density."""
        return pd.DataFrame(self._filtered.scores.T, self._index, self.params.index)

    @property
    def residuals(self) -> pd.Series:
        return pd.Series(self._filtered.residuals, self._index, name="residual")

    @property
    def volatility(self) -> pd.Series:
        """The conditional standard deviation."""
        return pd.Series(np.sqrt(self._filtered.variances), self._index, name="volatility")

    @property
    def persistence(self) -> float:
        return float(self.params.to_numpy() @ self._likelihood.form.shares)

    @property
    def unconditional_variance(self) -> float | pd.Series:
        """That of the residuals, infinite if the persistence is 1. A spline GARCH has one for each date."""
        if self._likelihood.form.knots:
            return pd.Series(self._filtered.trend, self._index, name="unconditional_variance")
        return float(self.params["omega"] / (1 - self.persistence)) if self.persistence < INTEGRATED else np.inf

    def __repr__(self) -> str:
        level = "" if self._likelihood.form.knots else f", unconditional variance {self.unconditional_variance:.4g}"
        return f"{self.model}, persistence {self.persistence:.4f}{level}\n{super().__repr__()}"


INTEGRATED = 1 - 1e-5


def unidentified(form: Form, theta: np.ndarray) -> np.ndarray:
    """Mark beta where shocks have no effect, and nu where the innovations cannot be told from normal ones."""
    shocks = theta[form.places["alpha"].start : form.places["gamma"].stop]
    return form.vector({"beta": np.abs(shocks).max() < 1e-6, "nu": form.nu(theta) > 0.99 * NU_RANGE[1]}) > 0


def boundary_problems(form: Form, theta: np.ndarray) -> list[str]:
    """Say where the estimates lie on a bound, and what follows from it."""
    problems, lost = [], unidentified(form, theta)
    if lost[form.places["beta"]].any():
        problems.append(
            "alpha is 0 (no volatility clustering was found), so beta is not identified and its standard error is "
            "infinite"
        )
    elif zeros := [name for name, value in form.responses(theta).items() if value < 1e-7]:
        problems.append(f"{' and '.join(zeros)} at the lower bound of 0, where standard errors are only a rough guide")
    if (persistence := theta @ form.shares) >= INTEGRATED:
        problems.append(
            "the persistence is at its bound of 1, so there is no unconditional variance; breaks can cause this"
        )
    elif persistence > 0.999:
        problems.append(f"the persistence is near 1 ({persistence:.5f}), so the unconditional variance is imprecise")
    if lost[form.places["nu"]].any():
        problems.append(
            f"nu is at its bound of {NU_RANGE[1]:g} (the degrees of freedom are in effect infinite), so its standard "
            'error is infinite; use innovations="normal"'
        )
    elif form.nu(theta) < NU_RANGE[0] * 1.0001:
        problems.append(
            f"nu is at its bound of {NU_RANGE[0]}: the tails are too fat for a variance, or many returns are 0"
        )
    return problems


def _covariance(likelihood: Likelihood, theta: np.ndarray, scores: np.ndarray) -> tuple[np.ndarray, list[str]]:
    form, problems = likelihood.form, []
    lost = unidentified(form, theta)
    kept, slopes, centre = np.flatnonzero(~lost), working_slopes(form, theta), working(form, theta)
    outer = (scores @ scores.T * np.outer(slopes, slopes))[np.ix_(kept, kept)]
    scales = np.sqrt(np.diag(outer)) + 1e-100
    outer /= np.outer(scales, scales)

    def gradient(i: int, step: float) -> np.ndarray:
        moved = centre.copy()
        moved[i] += step
        moved = working(form, moved)
        value, found = likelihood.log_density(moved)
        return (
            (found * working_slopes(form, moved))[kept] / scales if np.isfinite(value) else np.full(kept.size, np.nan)
        )

    steps = zip(kept, 1e-4 / scales, strict=True)
    curvature = np.array([gradient(i, -step) - gradient(i, step) for i, step in steps]) / 2e-4
    curvature = (curvature + curvature.T) / 2
    if not (np.isfinite(curvature).all() and np.linalg.eigvalsh(curvature)[0] > 1e-8):
        problems.append("the Hessian is not negative definite, so the standard errors come from the scores alone")
        curvature = outer + 1e-12 * np.eye(kept.size)
    bread = np.linalg.inv(curvature) * (slopes[kept] / scales)[:, None]
    cov = np.diag(np.where(lost, np.inf, 0.0))
    values, vectors = np.linalg.eigh(outer)
    root = bread @ vectors * np.sqrt(np.maximum(values, 1e-12))
    cov[np.ix_(kept, kept)] = root @ root.T
    return cov, problems


def describe(likelihood: Likelihood, index: pd.Index, found: Maximum) -> GARCHEstimate:
    """Return the estimate at a maximum, with its covariance and the reasons for caution."""
    form, filtered = likelihood.form, likelihood.filter(found.theta)
    cov, problems = _covariance(likelihood, found.theta, filtered.scores)
    problems = boundary_problems(form, found.theta) + problems
    if "omega" in found.bounds:
        problems.append("omega is at its lower bound of 0, as when the variance trends down or prices are stale")
    if not found.converged:
        problems.insert(0, "the optimiser did not converge")
        warnings.warn(
            f"This estimate of {form} is unreliable: {'; '.join(problems)}.", ReliabilityWarning, stacklevel=3
        )
    labels = pd.Index(form.labels)
    params, table = pd.Series(found.theta, labels, name="estimate"), pd.DataFrame(cov, labels, labels)
    return GARCHEstimate(params, found.loglik, table, len(index), tuple(problems), likelihood, filtered, index)


def estimate(form: Form, y: pd.Series, start_up: str | float = "sample") -> GARCHEstimate:
    likelihood = Likelihood(form, y.to_numpy(), start_up)
    return describe(likelihood, y.index, maximise(likelihood))


def smith_grid(max_order: int = 2, innovations: str | None = None, mean: str = "constant") -> list[Form]:
    """Return every AR(m)-GJR(p, o, q) with orders up to `max_order`, with both innovations unless one is named."""
    orders = range(check_count("max_order", max_order, 1, 4) + 1)
    kinds = ("normal", "t") if innovations is None else (innovations,)
    grid = itertools.product(orders, orders, orders, orders, kinds)
    return [Form.checked(p, o, q, ar, mean, kind) for p, o, q, ar, kind in grid if p + o]


def rank(forms: Iterable[Form], y: pd.Series, criterion: str, start_up: str | float) -> tuple[Form, pd.DataFrame]:
    """Fit the forms that the sample is long enough for. Return the best and a table of all, best first."""
    check_choice("criterion", criterion, ("bic", "aic"))
    rows, values = {}, y.to_numpy()
    for form in forms:
        if values.size >= form.fewest_observations:
            found = maximise(Likelihood(form, values, start_up))
            scores = {
                "aic": 2 * form.size - 2 * found.loglik,
                "bic": np.log(values.size) * form.size - 2 * found.loglik,
            }
            rows[form] = form.arguments | {"loglik": found.loglik} | scores | {"converged": found.converged}
    order = sorted(rows, key=lambda form: rows[form][criterion])
    table = pd.DataFrame([rows[form] for form in order], pd.Index(map(str, order), name="model"))
    return order[0], table.drop(columns="mean")
