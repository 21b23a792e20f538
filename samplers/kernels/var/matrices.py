"""Small dense matrices and the inverse-Wishart distribution. A "root" is a lower Cholesky factor."""

import math

import numpy as np
from numba import njit

_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True, "fastmath": {"contract", "reassoc"}}
kernel = njit(cache=True, nogil=True, **_OPTIONS)
inner = njit(no_cpython_wrapper=True, **_OPTIONS)  # compiles faster, and only another kernel can call it


@kernel
def eliminate(matrix: np.ndarray, count: int) -> float:
    """Factor the first `count` columns of a lower triangle in place, and return the log determinant of their block.

    The remaining columns are left holding their Schur complement.
    """
    log_det = 0.0
    for j in range(matrix.shape[0]):
        known, pivot_row, inverse = min(j, count), matrix[j], 1.0
        for i in range(j, matrix.shape[0]):
            row, overlap = matrix[i], 0.0
            for k in range(known):
                overlap += row[k] * pivot_row[k]
            value = row[j] - overlap
            if i == j and j < count:
                value = max(value, 1e-15 * row[j])  # a smaller pivot is rounding error
                log_det += math.log(value)
                inverse = 1.0 / math.sqrt(value)
            row[j] = value * inverse
    return log_det


def roots_of(matrices: np.ndarray) -> np.ndarray:
    """Return the roots of covariance matrices, even of those that rounding has made singular."""
    try:
        return np.linalg.cholesky(matrices)
    except np.linalg.LinAlgError:
        roots = np.ascontiguousarray(np.tril(matrices), dtype=float)
        for root in roots.reshape(-1, *roots.shape[-2:]):
            eliminate(root, len(root))
        return roots


@inner
def invert_root(root: np.ndarray, size: int) -> np.ndarray:
    """Invert the leading lower triangle."""
    inverse = np.zeros((size, size))
    for i in range(size):
        row, reciprocal = inverse[i], 1.0 / root[i, i]
        for k in range(i):
            factor, earlier = -root[i, k] * reciprocal, inverse[k]
            for j in range(k + 1):
                row[j] += factor * earlier[j]
        row[i] = reciprocal
    return inverse


@inner
def copy_root(source: np.ndarray, target: np.ndarray) -> None:
    for i in range(source.shape[0]):
        for j in range(i + 1):
            target[i, j] = source[i, j]


@inner
def multiply_roots(left: np.ndarray, right: np.ndarray, product: np.ndarray) -> None:
    """Write the product of two lower triangles."""
    for i in range(left.shape[0]):
        row = product[i]
        for j in range(row.size):
            row[j] = 0.0
        for k in range(i + 1):
            factor, other = left[i, k], right[k]
            for j in range(k + 1):
                row[j] += factor * other[j]


@kernel
def precision_of(root: np.ndarray) -> np.ndarray:
    """Return the inverse of root root'."""
    size = root.shape[0]
    whitener, precision = invert_root(root, size), np.zeros((size, size))
    for i in range(size):
        row = precision[i]
        for k in range(i, size):
            factor, other = whitener[k, i], whitener[k]
            for j in range(i + 1):
                row[j] += factor * other[j]
        for j in range(i):
            precision[j, i] = row[j]
    return precision


@inner
def log_det_of(root: np.ndarray) -> float:
    """Return the log determinant of root root'."""
    total = 0.0
    for i in range(root.shape[0]):
        total += 2.0 * math.log(root[i, i])
    return total


@kernel
def log_multigamma(half_dof: float, size: int) -> float:
    total = size * (size - 1) / 4 * math.log(math.pi)
    for i in range(size):
        total += math.lgamma(half_dof - i / 2)
    return total


@inner
def log_inverse_wishart(root: np.ndarray, scale_root: np.ndarray, dof: float) -> float:
    size = root.shape[0]
    whitened, trace = np.empty(size), 0.0
    for column in range(size):
        for i in range(column, size):
            value = scale_root[i, column]
            for k in range(column, i):
                value -= root[i, k] * whitened[k]
            whitened[i] = value / root[i, i]
            trace += whitened[i] ** 2
    volumes = dof * (log_det_of(scale_root) - size * math.log(2.0)) - (dof + size + 1) * log_det_of(root)
    return (volumes - trace) / 2 - log_multigamma(dof / 2, size)


@inner
def draw_gamma(shape: float, rng: np.random.Generator) -> float:
    """Given NaN, numba's generator would loop for ever, deaf to Ctrl-C."""
    return rng.standard_gamma(shape) if 0 < shape < np.inf else np.nan


@inner
def draw_inverse_wishart(scale_root: np.ndarray, dof: float, root: np.ndarray, rng: np.random.Generator) -> None:
    """Write the root of a draw. Bartlett's triangle is taken in reverse order, so that its inverse is that root."""
    size = root.shape[0]
    triangle = np.zeros((size, size))
    for i in range(size):
        for j in range(i):
            triangle[i, j] = rng.standard_normal()
        triangle[i, i] = math.sqrt(max(2.0 * draw_gamma((dof - size + 1 + i) / 2, rng), 1e-100))
    multiply_roots(scale_root, invert_root(triangle, size), root)


@kernel
def unpack_roots(packed: np.ndarray, roots: np.ndarray) -> None:
    """Fill a stack of roots from their lower triangles, row after row in one vector, with logs on the diagonal."""
    at = 0
    for k in range(roots.shape[0]):
        for i in range(roots.shape[1]):
            for j in range(i + 1):
                roots[k, i, j] = math.exp(packed[at]) if i == j else packed[at]
                at += 1


@kernel
def pack_roots(roots: np.ndarray) -> np.ndarray:
    """Invert `unpack_roots`."""
    count, size, _ = roots.shape
    packed, at = np.empty(count * size * (size + 1) // 2), 0
    for k in range(count):
        for i in range(size):
            for j in range(i + 1):
                packed[at] = math.log(roots[k, i, j]) if i == j else roots[k, i, j]
                at += 1
    return packed
