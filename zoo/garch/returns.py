"""The PyMC distribution of a GARCH series, with the compiled likelihood as its density."""

from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from pymc.logprob.abstract import _logprob
from pytensor.tensor.random.op import RandomVariable
from pytensor.tensor.variable import TensorVariable

from samplers.compat import draws_in_python
from samplers.graph.ops import KernelLogDensity
from samplers.kernels import gjr
from zoo.core.futures import draw_shocks
from zoo.core.tensors import draw_batch
from zoo.garch.likelihood import Likelihood


class GARCHReturnsRV(RandomVariable):
    """A series with the length and the start-up of `likelihood`, given the vector of parameters."""

    __props__ = (*RandomVariable.__props__, "likelihood")
    name = "garch_returns"
    signature = "(p),(n)->(n)"  # the second parameter only carries the length
    dtype = "float64"
    _print_name = ("GARCH", "\\operatorname{GARCH}")

    def __init__(self, likelihood: Likelihood, **properties: Any) -> None:
        self.likelihood = likelihood
        super().__init__(**properties)

    def rng_fn(self, rng: np.random.Generator, theta: np.ndarray, placeholder: np.ndarray, size: Any) -> np.ndarray:
        form, n = self.likelihood.form, self.likelihood.y.size

        def draw(theta: np.ndarray) -> np.ndarray:
            if not form.valid(theta[None])[0]:
                return np.full(n, np.nan)
            return self.likelihood.replicate(np.array(theta), draw_shocks(form.nu(theta), (n,), rng))

        return draw_batch(draw, [theta], [1], size)


draws_in_python("GARCHReturnsRV")


def garch_returns(likelihood: Likelihood, theta: TensorVariable) -> TensorVariable:
    # Calling the operation takes other arguments in PyTensor 3 than in 2; making its node does not.
    rng = pytensor.shared(np.random.default_rng())  # PyMC seeds it at each use
    return GARCHReturnsRV(likelihood).make_node(rng, None, theta, np.zeros(likelihood.y.size, "int8")).outputs[1]


@_logprob.register(GARCHReturnsRV)
def _log_density(op: GARCHReturnsRV, values: Any, rng: Any, size: Any, theta: Any, _: Any, **__: Any) -> TensorVariable:
    likelihood, form, (y,) = op.likelihood, op.likelihood.form, values
    padded, depth = pt.concatenate([likelihood.before, y]), likelihood.before.size
    rows = [np.ones(likelihood.y.size)] * form.constant + [padded[depth - lag : -lag] for lag in form.lags]
    constants = likelihood.data.size - likelihood.y.size - likelihood.design.size - likelihood.basis.size
    y = pt.specify_shape(y, likelihood.y.shape)
    data = pt.concatenate([likelihood.data[:constants], y, *rows, likelihood.basis.ravel()])
    valid = pt.all(list(form.conditions(theta).values()))
    return pt.switch(valid, KernelLogDensity(gjr.log_density)(theta, data)[0], -np.inf)
