"""The limiting distributions of supLM, aveLM and expLM (Andrews 1993; Andrews and Ploberger 1994).

With no break, LM at the fraction f of the sample tends to |B(f)|^2 / (f (1 - f)), for a Brownian bridge B with a
dimension for each parameter. In the time s = logit(f) / 2 this is the squared radius of a stationary
Ornstein-Uhlenbeck process, a diffusion in one dimension. Each p-value is computed from that, without simulation.
"""

import math
from functools import lru_cache

import numpy as np
from scipy import optimize, special

from samplers.kernels.radial import stopped_by

# The path is seen at this many fractions, the convention of Hansen's (1997) p-values, which other software reports.
FRACTIONS = 1000
_NEGLIGIBLE = 1e-30
_SUP_SPACING, _EXP_SPACING = 0.025, 0.07  # of the radius
_NODES, _EIGENVALUES = 120, 15


def _stehfest(terms: int) -> np.ndarray:
    """Return w such that P(A > x) is about the sum over j of w[j - 1] E[1 - exp(-j log(2) A / x)] (Stehfest 1970)."""
    half = terms // 2
    return np.array(
        [
            (-1) ** (half + j)
            * sum(
                i ** (half + 1) * math.comb(half, i) * math.comb(2 * i, i) * math.comb(i, j - i)
                for i in range((j + 1) // 2, min(j, half) + 1)
            )
            / (j * math.factorial(half))
            for j in range(1, terms + 1)
        ]
    )


_STEHFEST = _stehfest(12)


def _gaps(trim: float, fractions: int) -> np.ndarray:
    """Return the times between the fractions from `trim` to one half. The other half mirrors them."""
    count = max(1, round((0.5 - trim) * fractions))
    return np.diff(special.logit(np.linspace(trim, 0.5, count + 1))) / 2


class _Radius:
    """The radius in `df` dimensions as a chain on cells of width `spacing` from `lowest`."""

    def __init__(self, df: int, lowest: float, highest: float, spacing: float) -> None:
        self.radii = np.arange(lowest + spacing / 2, highest, spacing)
        log_density = (df - 1) * np.log(self.radii) - self.radii**2 / 2
        self.mass = special.softmax(log_density)
        rates = 2 * special.expit(np.diff(log_density)) / spacing**2
        self._up, self._down = np.append(rates, 0.0), np.append(0.0, 2 / spacing**2 - rates)
        self._step = spacing**2 / 4

    def stopped(self, stop: np.ndarray, gaps: np.ndarray) -> float:
        """Return the probability of a stop at any fraction. The two halves are independent given the middle."""
        half = stopped_by(self._up, self._down, stop, gaps, self._step)
        return float(self.mass @ (stop + (1 - stop) * half * (2 - half)))


def _usual_radii(df: int) -> tuple[float, float]:
    lowest, highest = np.sqrt(special.chdtri(df, [1 - 1e-9, 1e-9]))
    return lowest if lowest > 0.5 else 0.0, highest


def sup_p_value(statistic: float, df: int, trim: float, fractions: int = FRACTIONS) -> float:
    lowest, highest = _usual_radii(df)
    barrier = math.sqrt(statistic)
    if barrier < lowest + _SUP_SPACING:
        return 1.0
    if special.chdtrc(df, statistic) < _NEGLIGIBLE:
        return 0.0
    spacing = (barrier - lowest) / math.ceil((barrier - lowest) / _SUP_SPACING)  # the barrier is the edge of a cell
    radius = _Radius(df, lowest, max(barrier + 1.5, highest), spacing)
    return min(radius.stopped(1.0 * (radius.radii > barrier), _gaps(trim, fractions)), 1.0)


def exp_p_value(statistic: float, df: int, trim: float, fractions: int = FRACTIONS) -> float:
    """Invert the Laplace transform of A, the mean of exp(LM / 2) - 1, which is a probability of not being stopped."""
    if statistic < 1e-6:
        return 1.0
    if special.chdtrc(df, 2 * statistic) < _NEGLIGIBLE:
        return 0.0
    (lowest, highest), gaps = _usual_radii(df), _gaps(trim, fractions)
    # A short window leaves little mixing between the cells, so they must be finer.
    spacing = _EXP_SPACING * float(np.clip(math.sqrt(gaps.sum()), 0.25, 1.0))
    radius = _Radius(df, lowest, max(math.sqrt(2 * statistic + 24), highest), spacing)
    halves = radius.radii**2 / 2
    shares = np.exp(np.minimum(halves - statistic, 100)) * np.expm1(-halves) / math.expm1(-statistic)
    rate = math.log(2) * shares / (2 * gaps.size + 1)
    transforms = [radius.stopped(-np.expm1(-j * rate), gaps) for j in range(1, _STEHFEST.size + 1)]
    return float(np.clip(_STEHFEST @ transforms, 0.0, 1.0))


@lru_cache(64)
def _eigenvalues(trim: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the weights, rising, and the degrees of freedom that make aveLM of one parameter a sum of chi-squares."""
    edges = np.linspace(1, -1, _NODES + 1) * special.logit(trim) / 2
    times, roots = (edges[1:] + edges[:-1]) / 2, np.sqrt(np.diff(special.expit(2 * edges)) / (1 - 2 * trim))
    values = np.linalg.eigvalsh(np.exp(-np.abs(times - times[:, None])) * np.outer(roots, roots)).clip(1e-18)
    # The small ones are merged into one term with their mean and variance.
    small, large = values[:-_EIGENVALUES], values[-_EIGENVALUES:]
    merged = small @ small / small.sum()
    return np.append(merged, large), np.append(small.sum() / merged, np.ones(_EIGENVALUES))


def ave_p_value(statistic: float, df: int, trim: float) -> float:
    """Invert the moment generating function along a parabola through its saddle point."""
    weights, counts = _eigenvalues(trim)
    counts = df * counts
    if statistic < 1e-6:
        return 1.0
    if special.chdtrc(df, statistic) < _NEGLIGIBLE:
        return 0.0
    pole = 0.5 / weights[-1]

    def slope(t: float) -> float:  # of the log of exp(-t x) M(t) / t
        return counts @ (weights / (1 - 2 * t * weights)) - statistic - 1 / t

    upper = statistic > df  # integrate for the smaller tail
    bracket = (1e-12, pole * (1 - 1e-12)) if upper else (-(counts.sum() + 2) / statistic, -1e-12)
    saddle = optimize.brentq(slope, *bracket, rtol=1e-4)
    width = (2 * counts @ (weights / (1 - 2 * saddle * weights)) ** 2 + saddle**-2) ** -0.5
    bend, y = 0.25 / (pole - saddle), width * np.arange(0.125, 16, 0.25)
    t = saddle + bend * y**2 + 1j * y
    exponent = -0.5 * np.log(1 - 2 * t[:, None] * weights) @ counts - t * statistic
    tail = np.sum((np.exp(exponent) / t * (2 * bend * y + 1j)).imag) * 0.25 * width / np.pi
    return float(np.clip(tail if upper else 1 + tail, 0.0, 1.0))


P_VALUES = {"supLM": sup_p_value, "aveLM": ave_p_value, "expLM": exp_p_value}


@lru_cache(256)
def critical_value(test: str, df: int, trim: float, level: float) -> float:
    highest = special.chdtri(df, level / FRACTIONS)
    return optimize.brentq(lambda value: P_VALUES[test](value, df, trim) - level, 0.0, highest, xtol=1e-4)
