"""Dates of level shifts, whose number differs from draw to draw."""

import numpy as np


def likely_shifts(steps: np.ndarray, window: int, least: float) -> list[tuple[float, np.ndarray, np.ndarray]]:
    """Find the rises that a share `least` of the draws (draw, time) of the level's steps have within `window` dates.

    Returns each one's probability, with its date and size in the draws that have it. The likeliest window goes
    first, and takes the largest rise that each draw has in it.
    """
    (count, n), (draws, dates), found = steps.shape, np.nonzero(steps > 0), []
    while draws.size:
        # Each rise adds the windows that hold it and no earlier rise of its draw.
        earlier = np.where(np.diff(draws, prepend=-1) == 0, np.roll(dates, 1), -1)
        opens = np.maximum(earlier, dates - window) + 1
        covered = np.cumsum(np.bincount(opens, minlength=n + 1) - np.bincount(dates + 1, minlength=n + 1))
        start = int(covered.argmax())
        if covered[start] < least * count:
            break
        inside = np.flatnonzero((dates >= start) & (dates < start + window))
        inside = inside[np.argsort(-steps[draws[inside], dates[inside]], kind="stable")]
        taken = inside[np.unique(draws[inside], return_index=True)[1]]
        found.append((covered[start] / count, dates[taken], steps[draws[taken], dates[taken]]))
        draws, dates = np.delete(draws, taken), np.delete(dates, taken)
    return found
