"""The vector `theta` of stochastic volatility, and small steps on rows of it that NumPy would take longer over."""

import numpy as np

from samplers.kernels.elementary import kernel

THETA = ("mu", "phi", "sigma", "psi", "tilt", "start_sd", "shift_sigma", "shift_prob", "level_mean", "level_sd")
MU, PHI, SIGMA, PSI, TILT, START_SD, SHIFT_SIGMA, SHIFT_PROB, LEVEL_MEAN, LEVEL_SD = range(len(THETA))


@kernel
def restrict(log_prior: np.ndarray, thetas: np.ndarray) -> np.ndarray:
    """Return the log prior, with no mass where it is not finite or where theta is outside the model's domain."""
    inside = np.empty(len(thetas))
    for i in range(len(thetas)):
        stable = abs(thetas[i, PHI]) < 1 and thetas[i, SIGMA] > 0 and thetas[i, START_SD] > 0
        valid = stable and thetas[i, SHIFT_SIGMA] >= 0 and 0 <= thetas[i, SHIFT_PROB] < 1 and log_prior[i] < np.inf
        inside[i] = log_prior[i] if valid else -np.inf
    return inside


@kernel
def choose_row(weights: np.ndarray, thetas: np.ndarray, shifts: int, dates: int, uniform: float, mirror: bool) -> int:
    """Add the log probability of the shifts to the log `weights`, normalise them in place, and draw a row.

    With `mirror`, the row lies opposite the first in the distribution of `shift_prob`: an overrelaxed, reversible draw.
    """
    top, total = -np.inf, 0.0
    for i in range(weights.size):
        chance = thetas[i, SHIFT_PROB]
        weights[i] += (dates - 1 - shifts) * np.log1p(-chance) + (shifts * np.log(chance) if shifts else 0)
        weights[i] = weights[i] if weights[i] < np.inf else -np.inf
        top = max(top, weights[i])
    for i in range(weights.size):
        weights[i] = np.exp(weights[i] - top) if top > -np.inf else 1.0 * (i == 0)
        total += weights[i]
    for i in range(weights.size):
        weights[i] /= total
    below = np.zeros(weights.size)  # the weight of the rows before each, in the order of shift_prob
    for i in range(weights.size):
        for j in range(weights.size):
            own, other = thetas[i, SHIFT_PROB], thetas[j, SHIFT_PROB]
            below[i] += weights[j] * (other < own or (other == own and j < i))
    target, chosen = 1 - below[0] - uniform * weights[0] if mirror else uniform, 0
    for i in range(weights.size):
        if weights[i] > 0 and below[i] <= target < below[i] + weights[i]:
            chosen = i
    return chosen
