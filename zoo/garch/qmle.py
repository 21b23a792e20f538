"""Quasi-maximum likelihood estimates of a GARCH model, and the choice of its orders."""

import itertools
import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from zoo.core.arguments import check_choice, check_count
from zoo.core.estimate import Estimate
from zoo.core.notices import ReliabilityWarning
from zoo.garch.form import Form
from zoo.garch.likelihood import Filtered, Likelihood
from zoo.garch.optimise import NU_RANGE, maximise, working, working_slopes

_INTEGRATED = 1 - 1e-5
_STEP = 1e-4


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
        return float(self.params["omega"] / (1 - self.persistence)) if self.persistence < _INTEGRATED else np.inf

    def __repr__(self) -> str:
        level = "" if self._likelihood.form.knots else f", unconditional variance {self.unconditional_variance:.4g}"
        return f"{self.model}, persistence {self.persistence:.4f}{level}\n{super().__repr__()}"


def unidentified(form: Form, theta: np.ndarray) -> np.ndarray:
    """Mark beta where shocks have no effect, and nu where the innovations cannot be told from normal ones."""
    shocks = theta[form.places["alpha"].start : form.places["gamma"].stop]
    return form.vector({"beta": np.abs(shocks).max() < 1e-6, "nu": form.nu(theta) > 0.99 * NU_RANGE[1]}) > 0


def _boundary_problems(form: Form, theta: np.ndarray) -> list[str]:
    """Say where the estimates lie on a bound, and what follows from it."""
    problems, lost = [], unidentified(form, theta)
    if lost[form.places["beta"]].any():
        problems.append(
            "alpha is 0 (no volatility clustering was found), so beta is not identified and its standard error is "
            "infinite"
        )
    elif zeros := [name for name, value in form.responses(theta).items() if value < 1e-7]:
        problems.append(f"{' and '.join(zeros)} at the lower bound of 0, where standard errors are only a rough guide")
    if (persistence := theta @ form.shares) >= _INTEGRATED:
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


class Information:
    """The outer product of the scores and minus the Hessian, of the identified parameters in units of `scales`.

    Where the Hessian is not negative definite, as can happen on a bound, the outer product stands in for it.
    """

    def __init__(self, likelihood: Likelihood, theta: np.ndarray, scores: np.ndarray) -> None:
        form, centre = likelihood.form, working(likelihood.form, theta)
        self.kept = kept = np.flatnonzero(~unidentified(form, theta))
        outer = (scores @ scores.T)[np.ix_(kept, kept)]
        self.scales = np.sqrt(np.diag(outer)) + 1e-100
        self.outer = outer / np.outer(self.scales, self.scales) + 1e-12 * np.eye(kept.size)
        # The Hessian is a difference of exact gradients in the working parameters.
        units = self.scales * working_slopes(form, theta)[kept]

        def gradient(step: np.ndarray) -> np.ndarray:
            moved = working(form, centre + step)
            value, found = likelihood.log_density(moved)
            return (found * working_slopes(form, moved))[kept] / units + (0.0 if np.isfinite(value) else np.nan)

        steps = _STEP * np.eye(form.size)[kept] / units[:, None]
        with np.errstate(all="ignore"):
            curvature = np.array([gradient(-step) - gradient(step) for step in steps]) / (2 * _STEP)
            curvature = (curvature + curvature.T) / 2
        self.definite = bool(np.isfinite(curvature).all() and np.linalg.eigvalsh(curvature)[0] > 1e-8)
        self.curvature = curvature if self.definite else self.outer

    def sandwich(self, size: int) -> np.ndarray:
        root = np.linalg.solve(self.curvature, np.linalg.cholesky(self.outer)) / self.scales[:, None]
        cov = np.diag(np.full(size, np.inf))
        cov[np.ix_(self.kept, self.kept)] = root @ root.T
        return cov


def estimate(likelihood: Likelihood, index: pd.Index) -> GARCHEstimate:
    """Return the estimate, with its covariance and the reasons for caution."""
    form, found = likelihood.form, maximise(likelihood)
    filtered = likelihood.filter(found.theta)
    information, problems = Information(likelihood, found.theta, filtered.scores), _boundary_problems(form, found.theta)
    if not information.definite:
        problems.append("the Hessian is not negative definite, so the standard errors come from the scores alone")
    if "omega" in found.bounds:
        problems.append("omega is at its lower bound of 0, as when the variance trends down or prices are stale")
    if not found.converged:
        problems.insert(0, "the optimiser did not converge")
        warnings.warn(
            f"This estimate of {form} is unreliable: {'; '.join(problems)}.", ReliabilityWarning, stacklevel=3
        )
    labels = pd.Index(form.labels)
    params = pd.Series(found.theta, labels, name="estimate")
    table = pd.DataFrame(information.sandwich(form.size), labels, labels)
    return GARCHEstimate(params, found.loglik, table, len(index), tuple(problems), likelihood, filtered, index)


def smith_grid(max_order: int = 2, innovations: str | None = None, mean: str = "constant") -> list[Form]:
    """Return every AR(m)-GJR(p, o, q) with p >= 1 and orders up to `max_order`, with either or both innovations."""
    orders = range(check_count("max_order", max_order, 1, 4) + 1)
    kinds = ("normal", "t") if innovations is None else (innovations,)
    grid = itertools.product(orders[1:], orders, orders, orders, kinds)
    return [Form.checked(p, o, q, ar, mean, kind) for p, o, q, ar, kind in grid]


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
