"""What the steps need to know of a switching VAR's random variables."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform
from pytensor.tensor.random.op import RandomVariable
from pytensor.tensor.variable import TensorVariable


class VARObservationsRV(RandomVariable):
    """Rows of a VAR, given (path, intercept, coefs, cov, initial). `coefs` is (regime, lag, equation, variable)."""

    signature = "(n),(k,m),(k,p,m,m),(k,m,m),(p,m)->(n,m)"
    dtype = "float64"


class InverseWishartFamilyRV(RandomVariable):
    """An inverse-Wishart matrix, given (degrees of freedom, scale)."""

    signature = "(),(m,m)->(m,m)"
    dtype = "float64"


class LogCholesky(Transform):
    """A positive definite matrix as the rows of its lower Cholesky factor, with the log of the diagonal."""

    name = "cholesky"
    ndim_supp = 2

    def __init__(self, size: int) -> None:
        self.size = size

    def forward(self, value: TensorVariable, *inputs: Any) -> TensorVariable:
        rows, columns = np.tril_indices(self.size)
        root = pt.linalg.cholesky(value, on_error="nan")
        packed = root.reshape((*tuple(root.shape)[:-2], self.size**2))[..., rows * self.size + columns]
        return pt.switch(rows == columns, pt.log(pt.switch(rows == columns, packed, 1.0)), packed)

    def backward(self, value: TensorVariable, *inputs: Any) -> TensorVariable:
        places = np.zeros((self.size, self.size), dtype=int)
        places[np.tril_indices(self.size)] = np.arange(self.size * (self.size + 1) // 2)
        square, diagonal = value[..., places], np.eye(self.size)
        root = pt.exp(square * diagonal) * diagonal + square * np.tri(self.size, k=-1)
        return root @ root.mT

    def log_jac_det(self, value: TensorVariable, *inputs: Any) -> TensorVariable:
        rows, columns = np.tril_indices(self.size)
        powers = np.where(rows == columns, self.size + 1.0 - rows, 0.0)
        return self.size * np.log(2.0) + (value * powers).sum(axis=-1)
