"""The default priors of the log variance's parameters, on the parameters themselves."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions import transforms
from pymc.distributions.continuous import PositiveContinuous
from pytensor.tensor.random.op import RandomVariable
from pytensor.tensor.variable import TensorVariable

from samplers.compat import draws_in_python

draws_in_python("(signed_beta|root_inverse_gamma)")
LEVEL_SD = float(np.sqrt(10))
NEWS_SD = 0.2


class _SignedBetaRV(RandomVariable):
    name, signature, dtype = "signed_beta", "(),()->()", "float64"
    _print_name = ("SignedBeta", "\\operatorname{SignedBeta}")

    def rng_fn(self, rng: np.random.Generator, alpha: Any, beta: Any, size: Any) -> np.ndarray:
        return np.asarray(2 * rng.beta(alpha, beta, size) - 1)


class SignedBeta(pm.Continuous):
    """(x + 1) / 2 ~ Beta(alpha, beta)."""

    rv_op = _SignedBetaRV()

    @classmethod
    def dist(cls, alpha: float, beta: float, **options: Any) -> TensorVariable:
        return super().dist([np.float64(alpha), np.float64(beta)], **options)

    def support_point(rv: Any, size: Any, alpha: Any, beta: Any) -> TensorVariable:
        # The mode, if there is one: from the lower mean, a level-shift chain can settle where h has no memory.
        return pt.full_like(rv, (alpha - beta) / (alpha + beta - 2 * ((alpha > 1) & (beta > 1))))

    def logp(value: Any, alpha: Any, beta: Any) -> TensorVariable:
        return pm.logp(pm.Beta.dist(alpha, beta), (value + 1) / 2) - np.log(2)


@transforms._default_transform.register(_SignedBetaRV)
def _within_one(op: _SignedBetaRV, rv: TensorVariable) -> Any:
    return transforms.Interval(-1.0, 1.0)


class _RootInverseGammaRV(RandomVariable):
    name, signature, dtype = "root_inverse_gamma", "(),()->()", "float64"
    _print_name = ("RootInverseGamma", "\\operatorname{RootInverseGamma}")

    def rng_fn(self, rng: np.random.Generator, alpha: Any, beta: Any, size: Any) -> np.ndarray:
        return np.asarray(rng.gamma(alpha, 1 / beta, size) ** -0.5)


class RootInverseGamma(PositiveContinuous):
    """x^2 ~ InverseGamma(alpha, beta)."""

    rv_op = _RootInverseGammaRV()

    @classmethod
    def dist(cls, alpha: float, beta: float, **options: Any) -> TensorVariable:
        return super().dist([np.float64(alpha), np.float64(beta)], **options)

    def support_point(rv: Any, size: Any, alpha: Any, beta: Any) -> TensorVariable:
        return pt.full_like(rv, pt.sqrt(beta / alpha))

    def logp(value: Any, alpha: Any, beta: Any) -> TensorVariable:
        density = np.log(2) + alpha * pt.log(beta) - pt.gammaln(alpha) - (2 * alpha + 1) * pt.log(value)
        return pt.switch(value > 0, density - beta / value**2, -np.inf)


def autoregression_priors() -> dict[str, TensorVariable]:
    """Those of Kim, Shephard and Chib (1998)."""
    return {"phi": SignedBeta.dist(20, 1.5), "sigma": RootInverseGamma.dist(2.5, 0.025)}
