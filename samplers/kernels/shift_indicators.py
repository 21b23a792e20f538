"""Draw the dates of level shifts with the states integrated out, in time linear in the length.

The scheme is that of Gerlach, Carter and Kohn (2000), "Efficient Bayesian inference for dynamic mixture models",
applied to windows of dates. The arrays are those of `level_shifts`.
"""

import numpy as np

from samplers.kernels.elementary import exp, kernel
from samplers.kernels.level_shifts import inform, predict
from samplers.kernels.sv_parameters import MU, SHIFT_PROB, SHIFT_SIGMA

BEFORE_SPIKE, AFTER_SPIKE = 3, 9  # the extent of a window round a large return


@kernel
def _regrow(
    theta: np.ndarray,
    observed: np.ndarray,
    shift: np.ndarray,
    moments: np.ndarray,
    future: np.ndarray,
    start: int,
    table: np.ndarray,
    logs: np.ndarray,
    redraw: bool,
    rng: np.random.Generator,
) -> float:
    """Return the log weight of a spike's window. With `redraw`, its three central dates get new components."""
    stop, parts, weight = start + BEFORE_SPIKE + AFTER_SPIKE, np.empty(table.shape[1]), 0.0
    product = 1.0
    for t in range(start, stop):
        expected = theta[MU] + moments[t, 0] + moments[t, 1]
        spread = moments[t, 2] + 2 * moments[t, 3] + moments[t, 4] + shift[t] * theta[SHIFT_SIGMA] ** 2
        if -1 <= t - start - BEFORE_SPIKE <= 1:
            total = 0.0
            for k in range(parts.size):
                precision, error = 1 / (spread + table[2, k]), logs[t] - expected - table[1, k]
                parts[k] = table[0, k] * np.sqrt(precision) * exp(-0.5 * precision * error * error)
                total += parts[k]
            weight += np.log(total)
            if redraw:
                left, k = rng.random() * total, 0
                while k < parts.size - 1 and left >= parts[k]:
                    left, k = left - parts[k], k + 1
                observed[0, t], observed[1, t] = logs[t] - table[1, k], table[2, k]
        else:
            product *= spread + observed[1, t]
            weight -= 0.5 * (observed[0, t] - expected) ** 2 / (spread + observed[1, t])
        if shift[t]:
            weight += np.log(theta[SHIFT_PROB] / (1 - theta[SHIFT_PROB]))
        predict(theta, observed, shift, moments, t, t + 1)
    # Integrate the later dates' likelihood over the predicted state.
    ah, al, phh, phl = moments[stop, 0], moments[stop, 1], moments[stop, 2], moments[stop, 3]
    pll = moments[stop, 4] + shift[stop] * theta[SHIFT_SIGMA] ** 2
    bh, bl, qhh, qhl, qll = future[stop, 0], future[stop, 1], future[stop, 2], future[stop, 3], future[stop, 4]
    gh, gl, volume = bh - qhh * ah - qhl * al, bl - qhl * ah - qll * al, phh * pll - phl * phl
    determinant = 1 + qhh * phh + 2 * qhl * phl + qll * pll + volume * (qhh * qll - qhl * qhl)
    gain = gh * gh * (phh + volume * qll) + 2 * gh * gl * (phl - volume * qhl) + gl * gl * (pll + volume * qhh)
    return weight + 0.5 * (ah * (bh + gh) + al * (bl + gl) + gain / determinant - np.log(determinant * product))


@kernel
def draw_shifts(
    theta: np.ndarray,
    observed: np.ndarray,
    shift: np.ndarray,
    edges: np.ndarray,
    toggles: np.ndarray,
    table: np.ndarray,
    logs: np.ndarray,
    forward: bool,
    rng: np.random.Generator,
) -> None:
    """Update `shift` in place, window by window. `edges` run from 1 to n; each direction is the other's reversal.

    In a window with at most one shift, the choice between none and one on any of its dates is a Gibbs draw, so a
    shift is born, dies or slides in one move. Where `toggles` asks for them, Metropolis steps toggle a shift on each
    side of a large return, together with its components of the mixture `table` for `logs`, in `observed`.
    """
    n, windows = shift.size, edges.size - 1
    jump, prior_odds = theta[SHIFT_SIGMA] ** 2, theta[SHIFT_PROB] / (1 - theta[SHIFT_PROB])
    moments, future, odds, height = np.empty((n + 1, 5)), np.empty((n, 5)), np.empty(n), np.empty(n)
    first = edges[0] - 1  # zero; a literal would compile the filters again
    predict(theta, observed, shift, moments, first, first + 1 if forward else n)
    if forward:
        inform(theta, observed, shift, future, first, n)
    for turn in range(windows):
        window = turn if forward else windows - 1 - turn
        start, stop = edges[window], edges[window + 1]
        count, old = 0, start
        if toggles[window]:
            count, weight = 2, 0.0
            for toggle in range(int(toggles[window]) + 1):
                up = start + max(BEFORE_SPIKE - int(-0.7 * np.log(1 - rng.random())), 0)
                down = min(start + BEFORE_SPIKE + 1 + int(-2.5 * np.log(1 - rng.random())), stop - 1)
                trying = toggle > 0  # the first turn weighs the current state
                shift[up], shift[down] = shift[up] != trying, shift[down] != trying
                for t in range(start, stop):
                    odds[t], height[t] = observed[0, t], observed[1, t]
                proposed = _regrow(theta, observed, shift, moments, future, start, table, logs, trying, rng)
                if not trying or np.log(rng.random()) < proposed - weight:
                    weight = proposed
                else:
                    shift[up], shift[down] = not shift[up], not shift[down]
                    for t in range(start, stop):
                        observed[0, t], observed[1, t] = odds[t], height[t]
        else:
            for t in range(start, stop):
                if shift[t]:
                    count, old = count + 1, t
        if count == 1:
            shift[old] = False
        if forward or count == 1:
            predict(theta, observed, shift, moments, start, stop)
        if not forward or count == 1:
            inform(theta, observed, shift, future, start, stop)
        if count > 1:
            continue
        top = 0.0
        for i in range(stop - start):
            t = start + i
            ah, al, phh, phl, pll = moments[t, 0], moments[t, 1], moments[t, 2], moments[t, 3], moments[t, 4]
            bh, bl, qhh, qhl, qll = future[t, 0], future[t, 1], future[t, 2], future[t, 3], future[t, 4]
            # As a function of a shift u here, the likelihood is exp((score u - information u^2 / 2) / determinant).
            mhh, mlh = 1 + qhh * phh + qhl * phl, qhl * phh + qll * phl
            determinant = mhh * (1 + qhl * phl + qll * pll) - mlh * (qhh * phl + qhl * pll)
            score = mhh * (bl - qhl * ah - qll * al) - mlh * (bh - qhh * ah - qhl * al)
            shared = 1 / (determinant * (determinant + jump * (mhh * qll - mlh * qhl)))
            odds[i], height[i] = 0.5 * jump * score * score * shared, determinant * determinant * shared
            top = max(top, odds[i])
        total = 0.0
        for i in range(stop - start):
            odds[i] = prior_odds * np.sqrt(height[i]) * exp(odds[i] - top)
            total += odds[i]
        left = rng.random() * (total + exp(-top))
        if left < total:
            new = start
            while new < stop - 1 and left >= odds[new - start]:
                left, new = left - odds[new - start], new + 1
            shift[new] = True
            if forward:
                predict(theta, observed, shift, moments, new, stop)
            else:
                inform(theta, observed, shift, future, start, new)
