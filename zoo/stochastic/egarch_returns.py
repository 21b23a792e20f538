"""The PyMC distribution of an EGARCH series. `theta` is as in `samplers.kernels.egarch`."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor.random.op import RandomVariable
from pytensor.tensor.variable import TensorVariable

from samplers.compat import draws_in_python
from samplers.graph.ops import KernelLogDensity
from samplers.kernels import egarch as kernel
from zoo.core.futures import draw_shocks
from zoo.core.tensors import draw_batch
from zoo.stochastic.distributions import autoregression, news

draws_in_python("egarch_returns")


def nu_of(theta: np.ndarray) -> float:
    return theta[4] if theta.size > 4 else np.inf


def simulate_from(theta: np.ndarray, start: float, n: int, rng: np.random.Generator) -> np.ndarray:
    (omega, alpha, gamma, beta), e = theta[:4], draw_shocks(nu_of(theta), (n,), rng)
    return np.exp(autoregression(0.0, beta, omega + beta * start, omega + news(e[:-1], gamma, alpha)) / 2) * e


class _ReturnsRV(RandomVariable):
    name, signature, dtype = "egarch_returns", "(p),(),(n)->(n)", "float64"
    _print_name = ("EGARCH", "\\operatorname{EGARCH}")

    def rng_fn(self, rng: np.random.Generator, theta: Any, start: Any, dates: Any, size: Any) -> np.ndarray:
        return draw_batch(
            lambda one, first: simulate_from(one, first, dates.shape[-1], rng), [theta, start], [1, 0], size
        )


class EGARCHReturns(pm.Continuous):
    rv_op = _ReturnsRV()

    @classmethod
    def dist(cls, theta: Any, start: float, n: int, **options: Any) -> TensorVariable:
        return super().dist([theta, np.float64(start), np.zeros(n, "int8")], **options)

    def logp(value: Any, theta: Any, start: Any, _: Any) -> TensorVariable:
        density = KernelLogDensity(kernel.log_density)(theta, pt.concatenate([start[None], value]))[0]
        return pt.switch(abs(theta[3]) < 1, density, -np.inf)
