"""A GARCH form bound to a series: its likelihood, scores and simulations, without PyMC."""

import numbers
from dataclasses import dataclass
from typing import Any

import numpy as np

from samplers.kernels import gjr
from zoo.garch.form import Form

START_UPS = ("sample", "backcast", "unconditional")
_BACKCAST_WEIGHTS = 0.94 ** np.arange(75)  # as in the arch package


def checked_start_up(value: Any) -> str | float:
    if isinstance(value, str) and value in START_UPS:
        return value
    if isinstance(value, numbers.Real) and not isinstance(value, bool) and 0 < float(value) < np.inf:
        return float(value)
    choices = ", ".join(map(repr, START_UPS))
    raise ValueError(f"initial_variance must be a positive number or one of {choices}; got {value!r}.")


def spline_basis(knots: int, span: int, n: int) -> np.ndarray:
    """Return the quadratic B-splines (knots + 2, n) on equal intervals of the first `span` dates, constant after."""
    position = np.minimum(np.arange(1, n + 1), span) * (knots / span)
    distance = np.abs(position - (np.arange(knots + 2) - 0.5)[:, None])
    return np.where(distance < 0.5, 0.75 - distance**2, 0.5 * np.maximum(1.5 - distance, 0) ** 2)


def lag_weights(form: Form, theta: np.ndarray) -> np.ndarray:
    """Return the `weights` of `gjr.continue_paths`."""
    weights = np.zeros((4, max(form.p, form.o, form.q, *form.lags)))
    for row, name in zip(weights, ("phi", "alpha", "gamma", "beta"), strict=True):
        row[np.array(form.entries[name], dtype=int) - 1] = theta[form.places[name]]
    return weights


@dataclass(frozen=True)
class Filtered:
    """The conditional moments of each observation, and the derivatives that tests need (a row for each parameter)."""

    residuals: np.ndarray
    variances: np.ndarray
    trend: np.ndarray
    scores: np.ndarray
    variance_slopes: np.ndarray  # of the log variance, without nu


class Likelihood:
    """`y` under `form`.

    The start-up, the values of y before the sample (its mean, unless `before` gives them, oldest first) and the
    spline's knots are constants taken from the first `known` observations, by default all.
    """

    def __init__(
        self,
        form: Form,
        y: np.ndarray,
        start_up: str | float = "sample",
        *,
        known: int | None = None,
        before: np.ndarray | None = None,
    ) -> None:
        self.form, self.y, self.start_up = form, y, start_up
        known = known or y.size
        self.before = np.full(max(form.lags, default=0), y[:known].mean()) if before is None else before
        padded, depth = np.concatenate([self.before, y]), self.before.size
        rows = [np.ones(y.size)] * form.constant + [padded[depth - lag : -lag] for lag in form.lags]
        self.design = np.reshape(rows, (form.means, y.size))
        self.basis = spline_basis(form.knots, known, y.size) if form.knots else np.empty((0, y.size))

        moments = np.zeros((form.means + 1, form.means + 1))
        if start_up == "backcast":
            squares = self.least_squares(known)[1][: _BACKCAST_WEIGHTS.size] ** 2
            moments[0, 0] = np.average(squares, weights=_BACKCAST_WEIGHTS[: squares.size])
        elif isinstance(start_up, str):
            both = np.vstack([y, self.design])[:, :known]
            moments = both @ both.T / known
        else:
            moments[0, 0] = start_up
        self._moments, orders = moments, (form.p, form.o, form.q)
        self.data = gjr.pack(y, self.design, self.basis, orders, form.student, moments, start_up == "unconditional")

    def least_squares(self, known: int | None = None) -> tuple[np.ndarray, np.ndarray]:
        """Return the mean's coefficients and the residuals."""
        design, y = self.design[:, :known], self.y[:known]
        norms = np.sqrt(np.einsum("it,it->i", design, design)) + 1e-300
        gram = design @ design.T / np.outer(norms, norms)
        coefficients = np.linalg.lstsq(gram, design @ y / norms)[0] / norms if len(design) else norms
        return coefficients, y - coefficients @ design

    def log_density(self, theta: np.ndarray) -> tuple[float, np.ndarray]:
        return gjr.log_density(theta, self.data)

    def moments(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the residuals and the conditional variances."""
        u, h, log_trend = gjr.expand(theta, self.data)[:3]
        return (u * np.exp(log_trend / 2), h * np.exp(log_trend)) if self.form.knots else (u, h)

    def pointwise(self, theta: np.ndarray) -> np.ndarray:
        residuals, variances = self.moments(theta)
        squares, nu = residuals**2 / variances, self.form.nu(theta)
        if np.isinf(nu):
            return -0.5 * (np.log(2 * np.pi * variances) + squares)
        return gjr.student_constant(nu)[0] - 0.5 * (np.log(variances) + (nu + 1) * np.log1p(squares / (nu - 2)))

    def filter(self, theta: np.ndarray) -> Filtered:
        form, nu = self.form, self.form.nu(theta)
        u, h, log_trend, du, slopes = gjr.expand(theta, self.data)
        for row in slopes:
            row[:] = gjr.feed_back(row, theta[form.places["beta"]])
        slopes /= h
        squares = u * u / h
        weights = (nu + 1) / (nu - 2 + squares) if form.student else 1.0
        scores = np.empty((form.size, u.size))
        np.multiply(slopes, 0.5 * (weights * squares - 1), out=scores[: len(slopes)])
        scores[: len(du)] -= du * (weights * u / h)
        if form.student:
            tails = weights * squares / (nu - 2) - np.log1p(squares / (nu - 2))
            scores[-1] = gjr.student_constant(nu)[1] + 0.5 * tails
        if not form.knots:
            return Filtered(u, h, np.ones(u.size), scores, slopes)
        scores[form.places["spline"]] -= 0.5 * self.basis
        slopes[form.places["spline"]] += self.basis
        trend = np.exp(log_trend)
        return Filtered(u * np.sqrt(trend), h * trend, trend, scores, slopes)

    def _start(self, theta: np.ndarray) -> float:
        """Return the value of u^2 and of h before the sample."""
        form, persistence = self.form, theta @ self.form.shares
        if form.knots:
            return 1.0
        if self.start_up == "unconditional" and persistence < 1:
            return theta[form.means] / (1 - persistence)
        contrast = np.append(1.0, -theta[: form.means])
        return contrast @ self._moments @ contrast

    def _continue(self, theta: np.ndarray, past: np.ndarray, trend: np.ndarray, shocks: np.ndarray) -> np.ndarray:
        form, constants = self.form, np.empty((3, shocks.shape[-1]))
        constants[0] = theta[0] if form.constant else 0.0
        constants[1] = 1 - theta @ form.shares if form.knots else theta[form.means]
        constants[2] = trend
        return gjr.continue_paths(constants, lag_weights(form, theta), np.ascontiguousarray(past), shocks)

    def _history(self, theta: np.ndarray) -> np.ndarray:
        """Return y, u^2, its negative part and h before the sample: (4, lag), oldest first."""
        start = self._start(theta)
        history = np.tile([[0.0], [start], [start / 2], [start]], lag_weights(self.form, theta).shape[1])
        history[0, history.shape[1] - self.before.size :] = self.before
        return history

    def replicate(self, theta: np.ndarray, shocks: np.ndarray) -> np.ndarray:
        """Return the series that `shocks` make from this one's start-up."""
        trend = np.exp(theta[self.form.places["spline"]] @ self.basis / 2)
        return self._continue(theta, self._history(theta)[None, :, ::-1], trend, shocks[None, None])[0, 0, 0]

    def ahead(self, theta: np.ndarray, origins: np.ndarray, shocks: np.ndarray) -> np.ndarray:
        """Return `gjr.continue_paths` from each origin. A spline stays at its last value."""
        u, h, log_trend = gjr.expand(theta, self.data)[:3]
        opening = self._history(theta)
        history = np.hstack([opening, [self.y, u * u, np.minimum(u, 0) ** 2, h]])
        past = history[:, origins[:, None] + np.arange(opening.shape[1])[::-1]].transpose(1, 0, 2)
        return self._continue(theta, past, np.exp(log_trend[-1] / 2), shocks)
