"""Cumulative sums of squares: Inclan and Tiao (1994), and the robust forms of Sanso, Arago and Carrion (2004)."""

from collections.abc import Callable

import numpy as np
from scipy import special

Spread = Callable[[np.ndarray], float]  # the long-run variance of squares that have mean 1
_SHORTEST = 10  # observations in a segment that is tested
_MOST_PASSES = 50


def normal_spread(squares: np.ndarray) -> float:
    """Assume independent normal residuals."""
    return 2.0


def independent_spread(squares: np.ndarray) -> float:
    """Allow for fat tails: the statistic kappa 1."""
    return float(squares.var())


def dependent_spread(squares: np.ndarray) -> float:
    """Allow for clustering too: kappa 2, with a Bartlett window and the bandwidth of Newey and West (1994)."""
    centred, n = squares - 1, squares.size
    lags = np.arange(min(int(4 * (n / 100) ** (2 / 9)), n - 1) + 1)
    covariances = np.array([centred[lag:] @ centred[: n - lag] for lag in lags])
    total = 2 * covariances.sum() - covariances[0]
    ratio = 2 * lags @ covariances / total if total else 0.0
    width = 1 + min(int((1.5 * ratio**2 * n) ** (1 / 3)), n - 1)
    # The Bartlett estimate is the mean square of moving sums.
    sums = np.concatenate([np.zeros(width), centred, np.zeros(width - 1)]).cumsum()
    windows = sums[width:] - sums[:-width]
    return float(windows @ windows / (width * n))


def cusum(squares: np.ndarray, spread: Spread) -> tuple[float, int]:
    """Return the statistic, and the number of observations before the break that it points to."""
    level = squares.mean()
    if not level > 0:
        return 0.0, 1
    relative = squares / level
    bridge = np.abs((relative - 1).cumsum()[:-1])
    at, variance = int(bridge.argmax()), spread(relative)
    return float(bridge[at] / np.sqrt(squares.size * variance)) if variance > 1e-20 else 0.0, at + 1


def iterated_cusum(squares: np.ndarray, spread: Spread, level: float) -> tuple[list[int], bool]:
    """Return the first position of each new regime by the ICSS algorithm, and whether its last stage settled."""
    critical = special.kolmogi(level)

    def find(start: int, stop: int) -> int | None:
        if stop - start < _SHORTEST:
            return None
        statistic, at = cusum(squares[start:stop], spread)
        return start + at if statistic > critical else None

    # Work inwards: the first and the last break of a stretch, then the stretch between them.
    breaks: set[int] = set()
    start, stop = 0, squares.size
    while (found := find(start, stop)) is not None:
        first = last = found
        while (found := find(start, first)) is not None:
            first = found
        while (found := find(last, stop)) is not None:
            last = found
        breaks |= {first, last}
        start, stop = first, last

    # Test each break again between its neighbours, until none moves by more than two observations.
    current = sorted(breaks)
    for _ in range(_MOST_PASSES):
        edges = [0, *current, squares.size]
        retested = {find(edges[i], edges[i + 2]) for i in range(len(current))}
        previous, current = current, sorted(position for position in retested if position is not None)
        if len(previous) == len(current) and all(abs(a - b) <= 2 for a, b in zip(previous, current, strict=True)):
            return current, True
    return current, False
