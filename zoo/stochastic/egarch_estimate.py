"""Quasi-maximum likelihood estimates of EGARCH."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import optimize

from samplers.kernels import egarch as kernel
from zoo.core.estimate import Estimate

_STARTS = ((0.12, 0.0, 0.97), (0.1, -0.1, 0.98), (0.3, 0.0, 0.8), (0.05, 0.0, 0.3))  # alpha, gamma, beta
_BOUNDS = [(None, None), (-2, 3), (-2, 2), (-1 + 1e-6, 1 - 1e-6), (1 / 500, 1 / 2.05)]  # with 1 / nu


@dataclass(frozen=True, repr=False, eq=False)
class EGARCHEstimate(Estimate):
    """`cov` is Bollerslev and Wooldridge's (1992) sandwich, and `volatility` the conditional standard deviation."""

    volatility: pd.Series


def estimate(returns: pd.Series, names: list[str], start: float) -> EGARCHEstimate:
    """Climb from several guesses. `start` is the log variance before the sample."""
    y, size, n = returns.to_numpy(copy=True), len(names), len(returns)
    data = np.append(0.0, y * np.exp(-start / 2))  # on the scale of the data, omega is near zero

    def natural(x: np.ndarray) -> np.ndarray:
        return np.append(x[:4], 1 / x[4:])

    def loss(x: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = kernel.log_density(natural(x), data)
        gradient[4:] /= -(x[4:] ** 2)
        return (-value / n, -gradient / n) if np.isfinite(gradient).all() and value > -np.inf else (1e6, 0 * x)

    settings = {
        "jac": True,
        "method": "SLSQP",
        "bounds": _BOUNDS[:size],
        "options": {"ftol": 1e-13, "maxiter": 300},
    }
    climbs = [optimize.minimize(loss, [0.0, *guess, 0.125][:size], **settings) for guess in _STARTS]
    found = min(climbs, key=lambda climb: climb.fun - 1e-9 * climb.success)
    theta = natural(found.x)
    theta[0] += (1 - theta[3]) * start
    rows, data = kernel.recursion(theta, start, y)[:-1], np.append(start, y)
    differences = [
        kernel.log_density(theta - step, data)[1] - kernel.log_density(theta + step, data)[1]
        for step in 1e-6 * np.eye(size)
    ]
    hessian, scores = (differences + np.transpose(differences)) / 4e-6, rows[:, 2 : 2 + size]
    problems = [] if found.success else ["the optimiser did not converge"]
    for name, x, bounds in zip(names[1:], found.x[1:], _BOUNDS[1:], strict=False):
        problems += [f"{name} is at the edge of its range"] * bool(np.isclose(x, bounds, rtol=0, atol=1e-7).any())
    if theta[1] < 0:
        problems.append("alpha is negative, so the recursion may amplify its errors and the likelihood be erratic")
    cov = np.full((size, size), np.nan)
    if np.isfinite(hessian).all() and np.linalg.eigvalsh(hessian)[0] > 0:
        cov = (root := np.linalg.solve(hessian, scores.T)) @ root.T
    else:
        problems.append("the Hessian is not negative definite, so there are no standard errors")
    volatility = pd.Series(np.exp(rows[:, 0] / 2), returns.index, name="volatility")
    params, loglik = pd.Series(theta, names, name="estimate"), float(rows[:, 1].sum())
    return EGARCHEstimate(params, loglik, pd.DataFrame(cov, names, names), n, tuple(problems), volatility)
