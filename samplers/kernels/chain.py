"""Finite Markov chains that must end in a given set of states."""

import numpy as np
from numba import njit


@njit(cache=True, nogil=True)
def pick(weights: np.ndarray, uniform: float) -> int:
    """Return the index at which the running sum of the weights passes `uniform` times their total."""
    total = 0.0
    for weight in weights:
        total += weight
    left, last = uniform * total, 0
    for index in range(weights.size):
        if weights[index] > 0:
            left, last = left - weights[index], index
            if left < 0:
                break
    return last


@njit(cache=True, nogil=True)
def log_reach(transition: np.ndarray, final: np.ndarray, n: int) -> np.ndarray:
    """Return log P(the chain ends in a state where `final` is 1 | its state at t), as an array (t, state)."""
    states = final.size
    result, reach, earlier, log_scale = np.empty((n, states)), final.copy(), np.empty(states), 0.0
    for t in range(n - 1, -1, -1):
        top = 1e-300
        for i in range(states):
            result[t, i] = np.log(reach[i]) + log_scale
            earlier[i] = 0.0
            for j in range(states):
                earlier[i] += transition[i, j] * reach[j]
            top = max(top, earlier[i])
        for i in range(states):
            reach[i] = earlier[i] / top
        log_scale += np.log(top)
    return result


@njit(cache=True, nogil=True)
def draw_chain(transition: np.ndarray, initial: np.ndarray, reach: np.ndarray, uniforms: np.ndarray) -> np.ndarray:
    """Draw a path given how it ends. Each row of `reach` is proportional to the exponential of `log_reach`'s."""
    path, weights = np.empty(uniforms.size, np.int8), np.empty(initial.size)
    for t in range(path.size):
        for j in range(initial.size):
            weights[j] = (transition[path[t - 1], j] if t else initial[j]) * reach[t, j]
        path[t] = pick(weights, uniforms[t])
    return path
