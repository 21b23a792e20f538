"""Maximise a GARCH likelihood under its constraints."""

from dataclasses import dataclass
from functools import lru_cache
from itertools import compress

import numpy as np
from scipy import optimize

from samplers.kernels.gjr_search import ascend
from zoo.garch.form import Form
from zoo.garch.likelihood import Likelihood

NU_RANGE = (2.05, 500.0)
_SMALLEST_OMEGA = 1e-8  # as a share of the variance
_LARGEST_PERSISTENCE = 1 - 1e-6
_ON_BOUND = 1e-8
_RUNS = 8
# The share of shocks in the variance, and the persistence.
_STARTS = ((0.07, 0.98), (0.12, 0.9), (0.2, 0.6), (0.02, 0.997), (0.1, 0.15))
# A smaller gain over the best constant variance leaves the likelihood flat enough for several maxima.
_CLEAR_GAIN = 50.0
_MEDIAN_SQUARE = 0.455  # of a standard normal
_CRASH = 100.0  # a squared standardised residual that can make a maximum of its own


@dataclass(frozen=True)
class Maximum:
    theta: np.ndarray
    loglik: float
    converged: bool
    bounds: tuple[str, ...]  # the margins that are zero


def working(form: Form, theta: np.ndarray) -> np.ndarray:
    """Swap nu and 1 / nu, in which the likelihood is nearly quadratic. This is its own inverse."""
    theta = theta.copy()
    if form.student:
        theta[-1] = 1 / theta[-1]
    return theta


def working_slopes(form: Form, theta: np.ndarray) -> np.ndarray:
    """Return the derivative of each parameter in its working form."""
    slopes = np.ones(form.size)
    if form.student:
        slopes[-1] = -(theta[-1] ** 2)
    return slopes


class _Margins:
    """The constraints on the working parameters x, as `offset + (linear + quadratic x / 2) x >= 0`."""

    def __init__(self, form: Form) -> None:
        def margins(x: np.ndarray) -> dict[str, np.ndarray]:
            found = form.responses(x) | {"persistence": _LARGEST_PERSISTENCE - form.shares @ x}
            if form.student:
                found |= {"largest nu": x[-1] - 1 / NU_RANGE[1], "smallest nu": 1 / NU_RANGE[0] - x[-1]}
            return found if form.knots else found | {"omega": x[form.means] - _SMALLEST_OMEGA}

        # No margin has a square in it, so these points give the coefficients.
        size = form.size
        units = np.eye(size + 1)[:size]
        pairs = margins((units[:, :, None] + units[:, None, :]).reshape(size, -1))
        values = np.reshape(list(pairs.values()), (-1, size + 1, size + 1))
        self.names, self.offset = list(pairs), values[:, -1, -1]
        self.linear = (values[:, :-1, -1] - self.offset[:, None]).round(9)
        products = values[:, :-1, :-1] - values[:, :-1, -1:] - values[:, -1:, :-1] + values[:, -1:, -1:]
        self.quadratic = products.round(9)
        self.forms = np.zeros_like(values)
        self.forms[:, :-1, :-1], self.forms[:, -1, -1] = self.quadratic / 2, self.offset
        self.forms[:, :-1, -1] = self.forms[:, -1, :-1] = self.linear / 2

    def values(self, x: np.ndarray) -> np.ndarray:
        return self.offset + (self.linear + 0.5 * (self.quadratic @ x)) @ x

    def slopes(self, x: np.ndarray) -> np.ndarray:
        return self.linear + self.quadratic @ x


_margins = lru_cache(256)(_Margins)


class _Problem:
    """The likelihood in working parameters, with mu and omega on the scale of the residuals."""

    def __init__(self, likelihood: Likelihood) -> None:
        self.likelihood, self.form, self.margins = likelihood, likelihood.form, _margins(likelihood.form)
        self.coefficients, residuals = likelihood.least_squares()
        self.variance = float(np.mean(residuals**2))
        if not self.variance > 1e-20 * np.mean(likelihood.y**2):
            raise ValueError("The mean equation fits the series exactly, so it has no volatility to model.")
        # A few wild values can dominate least squares, and not a Student t fit.
        centre = np.median(likelihood.y) if self.form.constant else 0.0
        typical = np.median((likelihood.y - centre) ** 2) / _MEDIAN_SQUARE
        if self.form.student and 1e-20 * self.variance < typical < self.variance / 20:
            self.coefficients, self.variance = self.form.vector({"mu": centre})[: self.form.means], float(typical)
        self.units = np.ones(self.form.size)
        self.units[self.form.places["mu"]] = np.sqrt(self.variance)
        self.units[self.form.places["omega"]] = self.variance

    def theta(self, x: np.ndarray) -> np.ndarray:
        return working(self.form, x * self.units)

    def start(self, shocks: float, persistence: float, nu: float = 8.0) -> np.ndarray:
        form = self.form
        shocks = shocks if form.q else min(persistence, 0.8)
        persistence = persistence if form.q else shocks
        values = {"omega": 1 - persistence, "spline": np.log(self.variance), "nu": 1 / nu}
        totals = {"alpha": shocks / (1 + bool(form.o)), "gamma": shocks * (1 + (not form.p))}
        for name, total in (totals | {"beta": persistence - shocks}).items():
            decay = 0.3 ** np.arange(len(form.entries[name]))
            values[name] = total * decay / decay.sum()
        x = form.vector(values)
        x[: form.means] = self.coefficients / self.units[: form.means]
        return x

    def loglik(self, x: np.ndarray) -> float:
        return self.likelihood.log_density(self.theta(x))[0]

    def _whitener(self, x: np.ndarray) -> np.ndarray:
        """Return a square root of the inverse of the scores' outer product, kept from allowing steps far above 1."""
        theta, unit = self.theta(x), np.eye(x.size)
        slopes, scores = self.units * working_slopes(self.form, theta), self.likelihood.filter(theta).scores
        information = scores @ scores.T * np.outer(slopes, slopes) + unit
        scales = np.sqrt(np.diag(information))
        return (
            np.linalg.inv(np.linalg.cholesky(information / np.outer(scales, scales) + 1e-4 * unit)).T / scales[:, None]
        )

    def climb(self, x: np.ndarray) -> Maximum:
        """Search from x, afresh as often as it takes, until no feasible direction climbs."""
        form, margins, height, reach = self.form, self.margins, self.loglik(x), 1.0
        for _ in range(_RUNS):
            basis, previous = self._whitener(x), height
            found = ascend(x, reach * basis @ basis.T, self.units, form.student, margins.forms, self.likelihood.data)
            found = self._on_bounds(found)
            if margins.values(found).min() > -_ON_BOUND and (value := self.loglik(found)) >= height:
                x, height = found, value
            theta, active = self.theta(x), margins.values(x) < _ON_BOUND
            gradient = (self.likelihood.log_density(theta)[1] * self.units * working_slopes(form, theta)) @ basis
            walls = margins.slopes(x)[active] @ basis
            slope = optimize.nnls(walls.T, -gradient)[1] if len(walls) else np.linalg.norm(gradient)
            stalled = height - previous < 1e-7
            if converged := bool(slope < (0.05 if stalled else 1e-3)):
                break
            reach = reach / 100 if stalled else 1.0
        return Maximum(theta, height, converged, tuple(compress(margins.names, active)))

    def _on_bounds(self, x: np.ndarray) -> np.ndarray:
        """Remove rounding errors from the active constraints."""
        for _ in range(3):
            gaps = self.margins.values(x)
            if not np.any(np.abs(gaps[active := gaps < _ON_BOUND]) > 1e-15):
                break
            x = x - np.linalg.lstsq(self.margins.slopes(x)[active], gaps[active])[0]
        dynamics = self.form.shares > 0
        return np.where(dynamics & (np.abs(x) < 1e-12), 0.0, x)

    def is_clear(self, found: Maximum) -> bool:
        """Whether the likelihood is so peaked that other starts would not find a higher maximum."""
        form = self.form
        if not found.converged or max(form.p, form.o, form.q) > 1 or set(found.bounds) - {"alpha[1]"}:
            return False
        residuals, variances = self.likelihood.moments(found.theta)
        if not form.student and (residuals**2 / variances).max() > _CRASH:
            return False
        flat = np.where(form.shares > 0, 0.0, found.theta)
        flat[form.places["omega"]] = self.variance
        return found.loglik - self.likelihood.log_density(flat)[0] > _CLEAR_GAIN


def maximise(likelihood: Likelihood) -> Maximum:
    """Climb from the best of several starts, and from all of them where the likelihood may have several maxima."""
    problem = _Problem(likelihood)
    first, *others = sorted((problem.start(*start) for start in _STARTS), key=problem.loglik, reverse=True)
    found = problem.climb(first)
    if problem.is_clear(found):
        return found
    return max([found, *map(problem.climb, others)], key=lambda maximum: maximum.loglik + 1e-6 * maximum.converged)


def starting_point(likelihood: Likelihood) -> np.ndarray:
    """Return typical parameters on the data's scale, well inside every bound."""
    problem = _Problem(likelihood)
    return problem.theta(problem.start(*_STARTS[1]))
