"""An autoregression plus a shifting level, seen through Gaussian noise.

`theta` is laid out as `sv_parameters.THETA`, `observed` has the rows (observation, variance), and
`shift[t]` says that the level moves between t - 1 and t. The state is (h - mu, level), "h" and "l" in the names.
"""

import numpy as np

from samplers.kernels.elementary import kernel
from samplers.kernels.sv_parameters import LEVEL_MEAN, LEVEL_SD, MU, PHI, SHIFT_SIGMA, SIGMA, START_SD

LANES = 16
_LOG_EVERY = 32


@kernel
def predict(
    theta: np.ndarray, observed: np.ndarray, shift: np.ndarray, moments: np.ndarray, start: int, stop: int
) -> None:
    """Take the Kalman filter through the dates from `start` to `stop`.

    Row t of `moments` holds the state's mean and covariance given the dates before t, before any shift at t.
    """
    mu, phi, noise, jump = theta[MU], theta[PHI], theta[SIGMA] ** 2, theta[SHIFT_SIGMA] ** 2
    if start == 0:
        moments[0, 0], moments[0, 1], moments[0, 3] = 0.0, theta[LEVEL_MEAN], 0.0
        moments[0, 2], moments[0, 4] = theta[START_SD] ** 2, theta[LEVEL_SD] ** 2
    ah, al, phh = moments[start, 0], moments[start, 1], moments[start, 2]
    phl, pll = moments[start, 3], moments[start, 4]
    for t in range(start, stop):
        if shift[t]:
            pll += jump
        ch, cl = phh + phl, phl + pll
        weight = 1 / (ch + cl + observed[1, t])
        error = (observed[0, t] - mu - ah - al) * weight
        ah, al = phi * (ah + ch * error), al + cl * error
        phh, phl = phi**2 * (phh - ch * ch * weight) + noise, phi * (phl - ch * cl * weight)
        pll = pll - cl * cl * weight
        row = t + 1
        moments[row, 0], moments[row, 1], moments[row, 2], moments[row, 3], moments[row, 4] = ah, al, phh, phl, pll


@kernel
def inform(
    theta: np.ndarray, observed: np.ndarray, shift: np.ndarray, future: np.ndarray, start: int, stop: int
) -> None:
    """Take the backward information filter through the dates from `stop - 1` down to `start`.

    Row t of `future` holds the linear and quadratic terms of the likelihood of the dates from t on, given the state.
    """
    mu, phi, noise, jump, n = theta[MU], theta[PHI], theta[SIGMA] ** 2, theta[SHIFT_SIGMA] ** 2, shift.size
    bh = bl = qhh = qhl = qll = 0.0
    if stop < n:
        bh, bl, qhh, qhl, qll = future[stop, 0], future[stop, 1], future[stop, 2], future[stop, 3], future[stop, 4]
    for t in range(stop - 1, start - 1, -1):
        if t + 1 < n and shift[t + 1]:
            kept = 1 / (1 + jump * qll)
            bh, qhh = bh - jump * kept * qhl * bl, qhh - jump * kept * qhl * qhl
            bl, qhl, qll = bl * kept, qhl * kept, qll * kept
        kept, weight = 1 / (1 + noise * qhh), 1 / observed[1, t]
        seen = (observed[0, t] - mu) * weight
        bl, qll = bl - noise * kept * qhl * bh + seen, qll - noise * kept * qhl * qhl + weight
        bh, qhl, qhh = phi * bh * kept + seen, phi * qhl * kept + weight, phi**2 * qhh * kept + weight
        future[t, 0], future[t, 1], future[t, 2], future[t, 3], future[t, 4] = bh, bl, qhh, qhl, qll


@kernel
def smooth(
    theta: np.ndarray, observed: np.ndarray, shift: np.ndarray, normals: np.ndarray, states: np.ndarray, invert: bool
) -> None:
    """The simulation smoother: fill `states` (h, level) from standard `normals`, or with `invert` the reverse.

    Both have two rows. The level's normals are used on the first date and at the shifts.
    """
    n, mu, phi = shift.size, theta[MU], theta[PHI]
    future = np.empty((n, 5))
    inform(theta, observed, shift, future, n - n, n)
    expected, level = 0.0, theta[LEVEL_MEAN]
    own, moved = 1 / theta[START_SD] ** 2, 1 / theta[LEVEL_SD] ** 2
    for t in range(n):
        bh, bl, qhh, qhl, qll = future[t, 0], future[t, 1], future[t, 2], future[t, 3], future[t, 4]
        variance = 1 / (qhh + own)
        if t == 0 or shift[t]:
            precision = qll + moved - qhl * qhl * variance
            level = (bl + moved * level - qhl * variance * (bh + own * expected)) / precision
            if invert:
                normals[1, t] = (states[1, t] - level) * np.sqrt(precision)
            level += normals[1, t] / np.sqrt(precision)
        h = (bh - qhl * level) * variance + own * variance * expected
        if invert:
            normals[0, t] = (states[0, t] - mu - h) / np.sqrt(variance)
            h = states[0, t] - mu
        else:
            h += np.sqrt(variance) * normals[0, t]
            states[0, t], states[1, t] = mu + h, level
        expected, own, moved = phi * h, 1 / theta[SIGMA] ** 2, 1 / theta[SHIFT_SIGMA] ** 2


@kernel
def log_likelihoods(thetas: np.ndarray, observed: np.ndarray, shift: np.ndarray) -> np.ndarray:
    """Return log p(observations | shift, theta) for `LANES` rows of `thetas`, filtered side by side in SIMD lanes."""
    # One buffer at fixed offsets lets the compiler see that the rows do not overlap.
    mu, phi, noise, ah, al, phh, phl, pll, product, misfit = 0, 16, 32, 48, 64, 80, 96, 112, 128, 144
    s, total = np.zeros(10 * LANES), np.zeros(LANES)
    for i in range(LANES):
        s[mu + i], s[phi + i] = thetas[i, MU], thetas[i, PHI]
        s[noise + i], s[al + i] = thetas[i, SIGMA] ** 2, thetas[i, LEVEL_MEAN]
        s[phh + i], s[pll + i], s[product + i] = thetas[i, START_SD] ** 2, thetas[i, LEVEL_SD] ** 2, 1.0
    for t in range(shift.size):
        if shift[t]:
            for i in range(LANES):
                s[pll + i] += thetas[i, SHIFT_SIGMA] ** 2
        value, variance = observed[0, t], observed[1, t]
        for i in range(total.size):
            ch, cl = s[phh + i] + s[phl + i], s[phl + i] + s[pll + i]
            weight, error = 1 / (ch + cl + variance), value - s[mu + i] - s[ah + i] - s[al + i]
            s[product + i] *= weight
            s[misfit + i] += error * error * weight
            s[ah + i] = s[phi + i] * (s[ah + i] + ch * error * weight)
            s[al + i] += cl * error * weight
            s[phh + i] = s[phi + i] ** 2 * (s[phh + i] - ch * ch * weight) + s[noise + i]
            s[phl + i] = s[phi + i] * (s[phl + i] - ch * cl * weight)
            s[pll + i] -= cl * cl * weight
        if t % _LOG_EVERY == 0 or t == shift.size - 1:
            for i in range(LANES):
                total[i] += 0.5 * (np.log(s[product + i]) - s[misfit + i])
                s[product + i], s[misfit + i] = 1.0, 0.0
    for i in range(LANES):
        total[i] -= 0.5 * shift.size * np.log(2 * np.pi)
    return total
