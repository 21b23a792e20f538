"""Normal mixtures for the log of a squared standard normal. A table has the rows (weight, mean, variance)."""

import numpy as np

from samplers.kernels.elementary import exp, kernel

# Kim, Shephard and Chib (1998), "Stochastic volatility: likelihood inference and comparison with ARCH models".
SEVEN_NORMALS = np.array(
    [
        [0.00730, 0.10556, 0.00002, 0.04395, 0.34001, 0.24566, 0.25750],
        np.array([-10.12999, -3.97281, -8.56686, 2.77786, 0.61942, 1.79518, -1.08819]) - 1.2704,
        [5.79596, 2.61369, 5.17950, 0.16735, 0.64009, 0.34023, 1.26261],
    ]
)
# A least-squares fit to the log density and its slope on [-11, 4], weighted by the density and on the right tail,
# where published mixtures are too heavy and so have a proposal rejected at every large outlier.
PROPOSAL_NORMALS = np.array(
    [
        [3.4059e-05, 2.705, 0.050084],
        [0.0018535, 2.2262, 0.071495],
        [0.016633, 1.7504, 0.099799],
        [0.061638, 1.2412, 0.13889],
        [0.13043, 0.66792, 0.19445],
        [0.18539, 0.001836, 0.27484],
        [0.19701, -0.79049, 0.3932],
        [0.168, -1.7513, 0.57085],
        [0.11948, -2.936, 0.84327],
        [0.071251, -4.4227, 1.2725],
        [0.034491, -6.347, 1.9774],
        [0.012321, -9.0805, 3.2654],
    ]
).T.copy()


@kernel
def log_exact(squares: np.ndarray, x: np.ndarray) -> float:
    """Return the log density of the returns at the log variance `x`, less a constant."""
    total = 0.0
    for t in range(x.size):
        total -= 0.5 * (x[t] + squares[t] * exp(-x[t]))
    return total


@kernel
def weigh(table: np.ndarray, errors: np.ndarray) -> tuple[np.ndarray, float]:
    """Return the components' cumulated densities at each error, and the mixture's log density less a constant."""
    n, components = errors.size, table.shape[1]
    cumulated = np.empty((components, n))
    for k in range(components):
        height, centre, spread = table[0, k] / np.sqrt(table[2, k]), table[1, k], -0.5 / table[2, k]
        row, previous = cumulated[k], cumulated[max(k - 1, 0)]
        for t in range(n):
            row[t] = height * exp(spread * (errors[t] - centre) ** 2)
        if k:
            for t in range(n):
                row[t] += previous[t]
    total, product = 0.0, 1.0
    for t in range(n):
        product *= row[t]
        if not product > 1e-100:
            total, product = total + np.log(product), 1.0
    return cumulated, total + np.log(product)


@kernel
def linearise(table: np.ndarray, logs: np.ndarray, cumulated: np.ndarray, uniforms: np.ndarray) -> np.ndarray:
    """Draw each date's component. Return the rows (observation, variance) of the Gaussian model that results."""
    n, last = logs.size, table.shape[1] - 1
    chosen, observed, total = np.zeros(n, np.uint64), np.empty((2, n)), cumulated[last]
    for k in range(last):
        row = cumulated[k]
        for t in range(n):
            chosen[t] += np.uint64(row[t] < uniforms[t] * total[t])
    for t in range(n):
        observed[0, t], observed[1, t] = logs[t] - table[1, chosen[t]], table[2, chosen[t]]
    return observed
