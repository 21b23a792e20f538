"""Trial paths of regimes, each a start from which to look for a mode of the posterior. They need not be probable."""

import numpy as np
from scipy.ndimage import uniform_filter1d


class Segmentations:
    """Makes paths for the returns `y` that end where `final` is 1. An `ordered` chain never returns to a regime."""

    def __init__(self, y: np.ndarray, final: np.ndarray, ordered: bool, rng: np.random.Generator) -> None:
        self._squares, self._final, self._ordered, self._rng = (y - y.mean()) ** 2, final, ordered, rng
        self._n, self._regimes = len(y), len(final)
        recent = np.convolve(self._squares, np.r_[0, np.full(30, 1 / 30)])[: self._n] + 0.05 * self._squares.mean()
        surprise = (self._squares / (recent + 1e-300) * (np.arange(self._n) >= min(10, self._n // 2))) ** 3 + 1e-300
        self._surprise = surprise / surprise.sum()

    def _breaks(self) -> int:
        return int(self._rng.choice(np.flatnonzero(self._final)))

    def _path(self, breaks: np.ndarray) -> np.ndarray:
        return np.searchsorted(np.sort(breaks), np.arange(self._n), side="right").astype(np.int8)

    def _spell(self) -> tuple[int, int]:
        """Return the ends of a long spell anywhere, or of a short one that opens with a surprising return."""
        if self._rng.random() < 0.5:
            start, end = np.sort(self._rng.integers(self._n, size=2))
            return int(start), int(end) + 1
        start = int(self._rng.choice(self._n, p=self._surprise))
        return start, start + int(np.exp(self._rng.uniform(0.5, 4.0)))

    def _beside(self, breaks: np.ndarray) -> int:
        """Return a break that leaves a short regime at either end of the sample, or next to one of `breaks`."""
        length = int(max(self._n / 10, 2) ** self._rng.random())
        places = [length, self._n - length, *(breaks + length * self._rng.choice([-1, 1]))]
        return int(np.clip(self._rng.choice(places), 1, self._n - 1))

    def fresh(self) -> np.ndarray:
        if self._ordered:
            breaks = self._rng.integers(self._n, size=self._breaks())
            if self._rng.random() < 0.25:
                breaks[:1] = self._beside(breaks[1:])
            return self._path(breaks)
        # Recurring regimes: rank the dates by their volatility, smoothed over anything from days to years.
        width = int(np.exp(self._rng.uniform(np.log(5), np.log(max(self._n / 4, 6)))))
        level = uniform_filter1d(np.sqrt(self._squares), width)
        return np.searchsorted(
            np.quantile(level, np.sort(self._rng.uniform(0.1, 0.95, self._regimes - 1))), level
        ).astype(np.int8)

    def varied(self, path: np.ndarray) -> np.ndarray:
        """Spend a regime, or a break or two, somewhere else."""
        start, end = self._spell()
        if self._ordered:
            kept = self._rng.permutation(np.flatnonzero(np.diff(path)) + 1)
            added = [[start], [start, end], [self._beside(kept[:-1])]][self._rng.choice(3, p=[0.25, 0.25, 0.5])]
            return self._path(
                np.concatenate([added, kept, self._rng.integers(self._n, size=self._regimes)])[: self._breaks()]
            )
        freed, heir = self._rng.choice(self._regimes, 2, replace=False)
        path = np.where(path == freed, heir, path).astype(np.int8) if self._rng.random() < 0.5 else path.copy()
        path[start:end] = freed
        return path
