"""The logit-normal distribution, sampled on the logit scale."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.continuous import UnitContinuous
from pymc.distributions.dist_math import check_parameters
from pymc.util import UNSET
from pytensor.tensor.random.op import RandomVariable
from pytensor.tensor.variable import TensorVariable
from scipy.special import expit

from samplers.compat import draws_in_python

draws_in_python("logit_normal")


class LogitNormalRV(RandomVariable):
    name = "logit_normal"
    signature = "(),()->()"
    dtype = "float64"
    _print_name = ("LogitNormal", "\\operatorname{LogitNormal}")

    def rng_fn(self, rng: np.random.Generator, mu: Any, sigma: Any, size: Any) -> np.ndarray:
        return expit(rng.normal(mu, sigma, size))


class LogitNormal(UnitContinuous):
    """PyMC's own has no transform, and its class is made on the fly, so that a model holding it does not pickle."""

    rv_op = LogitNormalRV()

    @classmethod
    def dist(cls, mu: Any, sigma: Any, **options: Any) -> TensorVariable:
        return super().dist([pt.as_tensor(value, dtype="float64") for value in (mu, sigma)], **options)

    def support_point(rv: Any, size: Any, mu: Any, sigma: Any) -> TensorVariable:
        return pt.full_like(rv, pt.sigmoid(mu))

    def logp(value: Any, mu: Any, sigma: Any) -> TensorVariable:
        low, high = pt.log(value), pt.log1p(-value)
        density = -0.5 * ((low - high - mu) / sigma) ** 2 - pt.log(sigma * np.sqrt(2 * np.pi)) - low - high
        return check_parameters(pt.switch((value > 0) & (value < 1), density, -np.inf), sigma > 0, msg="sigma > 0")


def transform_logit_normals(model: pm.Model) -> None:
    """Give each `pm.LogitNormal` of a user's the transform it lacks. Against its bounds, no sampler mixes."""
    for variable in model.free_RVs:
        if type(variable.owner.op).__name__ == "LogitNormal" and model.rvs_to_transforms[variable] is None:
            del model.values_to_rvs[model.rvs_to_values[variable]]
            model.create_value_var(variable, default_transform=pm.distributions.transforms.logodds, transform=UNSET)
