"""The log variance of a stochastic-volatility model: its Gaussian approximation, and exact moves built on it.

`theta` starts with (mu, phi, sigma, psi, tilt, start_sd). `squares` are the squared returns, zeros replaced. The
approximation is an array of three rows (mean, gain, scale): h = mean + x, x[t] = scale[t] z[t] + gain[t] x[t + 1],
for standard normal z. That is a simulation smoother in precision form.
"""

import math

import numpy as np

from samplers.kernels.elementary import exp, kernel
from samplers.kernels.sv_parameters import MU, PHI, PSI, SIGMA, START_SD, TILT

MEAN_ABS = math.sqrt(2 / math.pi)
LOG_2PI = math.log(2 * math.pi)
_TOLERANCE = 0.02
_LONGEST_STEP = 2.0
_MOST_ITERATIONS = 40


@kernel
def log_joint(theta: np.ndarray, y: np.ndarray, squares: np.ndarray, h: np.ndarray, work: np.ndarray) -> float:
    """Return log p(y, h). Fills `work` with the gradient, the returns' curvature and the transitions' slope."""
    mu, phi, sigma, psi, tilt, start_sd = theta[MU], theta[PHI], theta[SIGMA], theta[PSI], theta[TILT], theta[START_SD]
    n, precision, intercept = h.size, 1 / sigma**2, mu * (1 - phi) - tilt * MEAN_ABS
    gradient, curvature, slope, pull = work[0], work[1], work[2], work[3]
    total = 0.0
    for t in range(n):
        root = exp(-0.5 * h[t])
        curvature[t] = 0.5 * squares[t] * root * root
        slope[t] = (psi * y[t] + tilt * abs(y[t])) * root
        total -= 0.5 * h[t] + curvature[t]
    for t in range(n - 1):
        error = h[t + 1] - intercept - phi * h[t] - slope[t]
        pull[t] = precision * error
        total -= 0.5 * precision * error * error
    pull[n - 1] = 0.0
    for t in range(n):
        slope[t] = phi - 0.5 * slope[t]
        gradient[t] = curvature[t] - 0.5 + pull[t] * slope[t]
    for t in range(n - 1):
        gradient[t + 1] -= pull[t]
    gradient[0] -= (h[0] - mu) / start_sd**2
    return total - 0.5 * ((h[0] - mu) / start_sd) ** 2 - np.log(start_sd) - (n - 1) * np.log(sigma) - n * LOG_2PI


@kernel
def approximate(theta: np.ndarray, y: np.ndarray, squares: np.ndarray, start: np.ndarray) -> tuple[np.ndarray, float]:
    """Return the approximation that Gauss-Newton steps from `start` reach, and the log of its volume dh / dz."""
    n, precision = y.size, 1 / theta[SIGMA] ** 2
    gaussian, work = np.empty((3, n)), np.empty((4, n))
    mean, gain, scale = gaussian[0], gaussian[1], gaussian[2]
    step, curvature, slope = work[0], work[1], work[2]
    for t in range(n):
        mean[t] = start[t]
    for _ in range(_MOST_ITERATIONS):
        log_joint(theta, y, squares, mean, work)
        slope[n - 1] = 0.0
        # Carrying the filter's precision, rather than subtracting, keeps the pivots positive when sigma is small.
        predicted, carried = 1 / theta[START_SD] ** 2, 0.0
        for t in range(n):
            filtered, link = predicted + curvature[t], precision * slope[t]
            variance = 1 / (filtered + link * slope[t])
            predicted = precision * filtered * variance
            carried += step[t]
            scale[t], gain[t], step[t] = variance, link * variance, carried * variance
            carried *= link * variance
        longest, following = 0.0, 0.0
        for t in range(n - 1, -1, -1):
            following = step[t] + gain[t] * following
            step[t] = following
            longest = max(longest, abs(following))
        damping = _LONGEST_STEP / max(longest, _LONGEST_STEP)
        for t in range(n):
            mean[t] += damping * step[t]
        if not longest > _TOLERANCE:
            break
    log_volume, product = 0.0, 1.0
    for t in range(n):
        scale[t] = np.sqrt(scale[t])
    for t in range(n):
        product *= scale[t]
        if not 1e-200 < product < 1e200:
            log_volume, product = log_volume + np.log(product), 1.0
    return gaussian, log_volume + np.log(product)


@kernel
def colour(gaussian: np.ndarray, z: np.ndarray) -> np.ndarray:
    """Return the path that the standard normals `z` stand for."""
    h, deviation = np.empty(z.size), 0.0
    for t in range(z.size - 1, -1, -1):
        deviation = gaussian[2, t] * z[t] + gaussian[1, t] * deviation
        h[t] = gaussian[0, t] + deviation
    return h


def whiten(gaussian: np.ndarray, h: np.ndarray) -> np.ndarray:
    """Invert `colour`."""
    deviation = h - gaussian[0]
    return (deviation - gaussian[1] * np.append(deviation[1:], 0.0)) / gaussian[2]


@kernel
def trajectory(
    theta: np.ndarray,
    y: np.ndarray,
    squares: np.ndarray,
    gaussian: np.ndarray,
    z: np.ndarray,
    momentum: np.ndarray,
    angle: float,
    steps: int,
) -> tuple[np.ndarray, float, float]:
    """Run Hamiltonian dynamics on `z` in place. Return the path, its log p(y, h), and the log acceptance ratio.

    The Gaussian part of the motion is an exact rotation, so only the approximation's error needs small steps.
    """
    n, cosine, sine = z.size, np.cos(angle), np.sin(angle)
    work, log_ratio, density, h = np.empty((4, n)), 0.0, 0.0, z
    for step in range(steps + 1):
        h = colour(gaussian, z)
        density = log_joint(theta, y, squares, h, work)
        kick = 0.5 * angle if step == 0 or step == steps else angle
        before, after, carried = 0.0, 0.0, 0.0
        for t in range(n):
            carried += work[0, t]
            pushed = momentum[t] + kick * (gaussian[2, t] * carried + z[t])
            carried *= gaussian[1, t]
            before += momentum[t] * momentum[t]
            after += pushed * pushed
            momentum[t] = pushed
        if step == 0:
            log_ratio = 0.5 * before - density
        if step == steps:
            log_ratio += density - 0.5 * after
        else:
            for t in range(n):
                z[t], momentum[t] = cosine * z[t] + sine * momentum[t], cosine * momentum[t] - sine * z[t]
    return h, density, log_ratio
