"""Dates of switches between recurring regimes, whose number differs from draw to draw."""

import numpy as np
import pandas as pd

from zoo.core.breaks import break_table, regime_shares

_LEAD = 0.2  # by which a regime must overtake the present one, so that a near tie makes no run of switches


def switch_table(paths: np.ndarray, regimes: int, index: pd.Index, prob: float) -> pd.DataFrame:
    shares = regime_shares(paths, regimes, index).to_numpy()
    spells = [(0, int(shares[0].argmax()))]
    for t, today in enumerate(shares):
        if today.max() > today[spells[-1][1]] + _LEAD:
            spells.append((t, int(today.argmax())))
    starts, labels = [start for start, _ in spells] + [len(index)], [regime for _, regime in spells]
    positions = []
    for k in range(1, len(spells)):
        window = paths[:, starts[k - 1] : starts[k + 1]]
        entering = window[:, 1:] == labels[k]
        leaving = window[:, :-1] == labels[k - 1]
        dates = np.arange(starts[k - 1] + 1, starts[k + 1])
        # A regime can also be overtaken because paths leave it for a third.
        switched = entering & (window[:, :-1] != labels[k])
        switched = switched if switched.any() else leaving & (window[:, 1:] != labels[k - 1])
        distances = np.where(switched, np.abs(dates - starts[k]).astype(np.int32), len(index))
        positions.append(dates[distances.argmin(axis=1)][switched.any(axis=1)])
    return break_table(index, positions, prob).assign(
        old_regime=np.array(labels[:-1], dtype=int),
        new_regime=np.array(labels[1:], dtype=int),
        probability=np.array([len(found) / len(paths) for found in positions]),
    )
