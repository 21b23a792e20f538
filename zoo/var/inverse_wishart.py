"""The inverse-Wishart distribution, which PyMC lacks."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters
from pymc.distributions.shape_utils import rv_size_is_none
from pymc.distributions.transforms import _default_transform
from pytensor.graph.basic import Constant
from pytensor.tensor.variable import TensorVariable

from samplers.graph.var_nodes import InverseWishartFamilyRV, LogCholesky
from zoo.core.tensors import last_length


class InverseWishartRV(InverseWishartFamilyRV):
    name = "inverse_wishart"
    _print_name = ("InverseWishart", "\\operatorname{InverseWishart}")

    def rng_fn(self, rng: np.random.Generator, nu: np.ndarray, scale: np.ndarray, size: Any) -> np.ndarray:
        width = scale.shape[-1]
        batch = np.broadcast_shapes(np.shape(nu), scale.shape[:-2]) if size is None else tuple(size)
        lengths = np.sqrt(rng.chisquare(np.asarray(nu)[..., None] - np.arange(width)[::-1], (*batch, width)))
        triangle = np.tril(rng.standard_normal((*batch, width, width)), -1) + lengths[..., None] * np.eye(width)
        root = np.linalg.cholesky(scale) @ np.linalg.inv(triangle)
        return root @ root.mT


def is_positive_definite(matrices: np.ndarray) -> bool:
    """Whether every matrix is symmetric and positive definite, whatever the units of its rows."""
    variances = matrices.diagonal(0, -2, -1)
    if not np.all((variances > 0) & np.isfinite(variances)):
        return False
    correlations = matrices / np.sqrt(variances[..., None] * variances[..., None, :])
    return np.allclose(correlations, correlations.mT) and bool(np.all(np.linalg.eigvalsh(correlations) > 0))


def log_diagonal(root: TensorVariable) -> TensorVariable:
    """Return half the log determinant of the matrices that have these Cholesky factors."""
    return pt.log(pt.diagonal(root, axis1=-2, axis2=-1)).sum(axis=-1)


class InverseWishart(pm.Continuous):
    """A positive definite m by m matrix whose inverse is Wishart with `nu` degrees of freedom and scale `scale`^-1.

    `nu` is a real number above m - 1, and the mean is `scale / (nu - m - 1)`, as in SciPy. The default transform is
    the Cholesky factor with the log of its diagonal.
    """

    rv_op = InverseWishartRV()

    @classmethod
    def dist(cls, nu: Any, scale: Any, **options: Any) -> TensorVariable:
        nu, scale = (
            pt.cast(value, "float64")
            if isinstance(value, TensorVariable)
            else pt.constant(np.array(value, dtype=float))
            for value in (nu, scale)
        )
        if scale.ndim < 2 or last_length(scale) != last_length(scale.mT):
            raise ValueError("scale must be a square matrix.")
        if isinstance(nu, Constant) and not np.all(nu.data > last_length(scale) - 1):
            raise ValueError(f"nu must exceed {last_length(scale) - 1}, one less than the matrix has rows.")
        if isinstance(scale, Constant) and not (is_positive_definite(scale.data)):
            raise ValueError("scale must be symmetric and positive definite.")
        return super().dist([nu, scale], **options)

    def support_point(rv: Any, size: Any, nu: Any, scale: Any) -> TensorVariable:
        mode = scale / (nu[..., None, None] + scale.shape[-1] + 1)
        return mode if rv_size_is_none(size) else pt.full(pt.concatenate([size, scale.shape[-2:]]), mode)

    def logp(value: Any, nu: Any, scale: Any) -> TensorVariable:
        width = last_length(scale)
        root, scale_root = (pt.linalg.cholesky(matrix, on_error="nan") for matrix in (value, scale))
        trace = (pt.linalg.solve_triangular(root, scale_root, lower=True, b_ndim=2) ** 2).sum(axis=(-2, -1))
        constant = pt.gammaln((nu[..., None] - np.arange(width)) / 2).sum(axis=-1)
        constant += width * (width - 1) / 4 * np.log(np.pi) + nu * width / 2 * np.log(2.0)
        density = nu * log_diagonal(scale_root) - (nu + width + 1) * log_diagonal(root) - trace / 2 - constant
        return check_parameters(pt.switch(pt.isnan(density), -np.inf, density), nu > width - 1, msg="nu > m - 1")


@_default_transform.register(InverseWishartRV)
def _log_cholesky(op: InverseWishartRV, rv: TensorVariable) -> LogCholesky:
    return LogCholesky(last_length(op.dist_params(rv.owner)[1]))
