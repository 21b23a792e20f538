"""The PyMC distribution of GARCH returns given a path of regimes."""

from importlib import import_module
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters
from pymc.distributions.distribution import _support_point
from pymc.logprob.abstract import _logprob
from pytensor.tensor.variable import TensorVariable

from samplers.compat import draws_in_python
from samplers.graph.ops import LinearRecursion
from samplers.graph.regime_path import RegimePathRV
from samplers.graph.switching import SwitchingReturnsRV
from samplers.kernels import switching as kernel
from zoo.core.arguments import check_choice
from zoo.core.tensors import draw_batch, last_length

import_module("samplers.steps.particle_gibbs")  # which offers itself to pm.sample
draws_in_python("switching_garch")

UNUSED = {"gamma": 0.0, "mu": 0.0, "nu": 10.0, "jump_prob": 0.0, "jump_variance": 0.0}
NEEDED = {"normal": (), "t": ("nu",), "scaled-t": ("nu",), "jump": ("jump_prob", "jump_variance")}


def draw_returns(
    table: np.ndarray, kind: int, paths: np.ndarray, first_variance: Any, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Simulate along paths (path, time). Return the returns, h, and the variance that a jump added on each date."""
    if paths.min() < 0 or paths.max() >= len(table):
        raise ValueError(f"The regimes of a path must lie between 0 and {len(table) - 1}.")
    variances, added, shocks = np.empty(paths.shape), np.zeros(paths.shape), rng.standard_normal(paths.shape)
    variances[:, 0], jumps = first_variance, added
    if kind == kernel.JUMP:
        added = (rng.random(paths.shape) < table[paths, kernel.JUMP_PROB]) * table[paths, kernel.JUMP_VARIANCE]
        jumps = np.sqrt(added) * rng.standard_normal(paths.shape)
    elif kind != kernel.NORMAL:
        nu = table[paths, kernel.NU]
        shocks *= np.sqrt((nu - 2 * (kind == kernel.STUDENT)) / np.maximum(rng.chisquare(nu), 1e-100))
    table, paths = np.array(table, dtype=float), np.array(paths, dtype=np.int8, order="C")
    return kernel.simulate_returns(table, paths, variances, shocks, jumps), variances, added


class SwitchingGARCHRV(SwitchingReturnsRV):
    """The operation's name is that of its innovations, so that PyTensor keeps them apart."""

    _print_name = ("SwitchingGARCH", "\\operatorname{SwitchingGARCH}")

    @property
    def kind(self) -> int:
        return kernel.INNOVATIONS.index(self.name.removeprefix("switching_garch_"))

    def rng_fn(self, rng: np.random.Generator, *parameters_and_size: Any) -> np.ndarray:
        def draw(path: np.ndarray, table: np.ndarray, first_variance: np.ndarray) -> np.ndarray:
            return draw_returns(table, self.kind, path[None], first_variance, rng)[0][0]

        return draw_batch(draw, parameters_and_size[:-1], (1, 2, 0), parameters_and_size[-1])


_BY_INNOVATIONS: dict[str, Any] = {
    name: type(pm.Continuous)(
        "SwitchingGARCH", (pm.Continuous,), {"rv_op": SwitchingGARCHRV(name=f"switching_garch_{name}")}
    )
    for name in NEEDED
}


class SwitchingGARCH(pm.Continuous):
    """Returns y = mu + e whose GARCH parameters are those of the regime `path[t]`.

        h[0] = initial_variance
        h[t] = omega + (alpha + gamma [e[t-1] < 0]) e[t-1]^2 + beta h[t-1]

    Each parameter is a number, or has an entry for each regime. Given the past, e[t] is, by `innovations`:
    "normal", normal with variance h; "t", Student t with `nu` degrees of freedom and variance h; "scaled-t", Student t
    with scale sqrt(h); "jump", normal with variance h or, with probability `jump_prob`, h + `jump_variance`.
    """

    @classmethod
    def dist(
        cls,
        path: Any,
        omega: Any,
        alpha: Any,
        beta: Any,
        *,
        initial_variance: Any,
        innovations: str = "normal",
        gamma: Any = None,
        mu: Any = None,
        nu: Any = None,
        jump_prob: Any = None,
        jump_variance: Any = None,
        **options: Any,
    ) -> TensorVariable:
        check_choice("innovations", innovations, NEEDED)
        shapes = {"nu": nu, "jump_prob": jump_prob, "jump_variance": jump_variance}
        if {name for name, value in shapes.items() if value is not None} != set(NEEDED[innovations]):
            wanted = " and ".join(NEEDED[innovations]) or "none"
            raise ValueError(f"Of nu, jump_prob and jump_variance, innovations={innovations!r} takes {wanted}.")
        given = {"omega": omega, "alpha": alpha, "beta": beta, "gamma": gamma, "mu": mu} | shapes
        values = UNUSED | {name: value for name, value in given.items() if value is not None}
        columns = [pt.as_tensor(values[name]).astype("float64") for name in kernel.COLUMNS]
        path = pt.as_tensor(path)
        if path.ndim != 1 or not path.dtype.startswith(("int", "uint")) or any(c.ndim > 1 for c in columns):
            raise ValueError("path must be a vector of whole numbers, and each parameter a number or a vector.")
        lengths = [last_length(column) if column.ndim else 1 for column in columns]
        regimes = max(lengths)
        if isinstance(getattr(path.owner, "op", None), RegimePathRV):
            regimes, path.tag.drives_returns = len(path.owner.op.chain(path.owner)[2]), True
        for name, length in zip(kernel.COLUMNS, lengths, strict=True):
            if length not in (1, regimes):
                raise ValueError(f"{name} has {length} entries for {regimes} regimes.")
        entries = (c.sum() if length == 1 else c for c, length in zip(columns, lengths, strict=True))
        table = pt.specify_shape(pt.stack([c + np.zeros(regimes) for c in entries], axis=1), (regimes, len(columns)))
        return _BY_INNOVATIONS[innovations].dist(
            [path, table, pt.as_tensor(initial_variance).astype("float64")], **options
        )


@_support_point.register(SwitchingGARCHRV)
def _start(op: SwitchingGARCHRV, rv: TensorVariable, *inputs: Any, **options: Any) -> TensorVariable:
    return pt.zeros_like(rv)


@_logprob.register(SwitchingGARCHRV)
def _logp(op: SwitchingGARCHRV, values: Any, *inputs: Any, **options: Any) -> TensorVariable:
    (y,), (path, table, first_variance) = values, inputs[2:]
    if y.ndim != 1 or table.ndim != 2:
        raise NotImplementedError("The density is that of one series. Declare a variable for each series.")
    regime = pt.clip(path.astype("int64"), 0, table.shape[0] - 1)
    omega, alpha, beta, gamma, mu, nu, chance, added = (table[:, column] for column in range(len(kernel.COLUMNS)))
    error = y - mu[regime]
    slope = alpha[regime[1:]] + gamma[regime[1:]] * (error[:-1] < 0)
    shifts = pt.concatenate([first_variance[None], omega[regime[1:]] + slope * error[:-1] ** 2])
    variance = LinearRecursion()(shifts, beta[regime])

    def log_normal(variance: TensorVariable) -> TensorVariable:
        return -0.5 * (pt.log(2 * np.pi * variance) + error**2 / variance)

    least_nu = 2 * (op.kind == kernel.STUDENT)
    if op.kind == kernel.NORMAL:
        terms = log_normal(variance)
    elif op.kind == kernel.JUMP:
        calm, jump = pt.log1p(-chance)[regime], pt.log(chance)[regime]
        terms = pt.logaddexp(calm + log_normal(variance), jump + log_normal(variance + added[regime]))
    else:
        constant = pt.gammaln((nu + 1) / 2) - pt.gammaln(nu / 2) - 0.5 * pt.log(np.pi * (nu - least_nu))
        tail = (nu[regime] + 1) * pt.log1p(error**2 / (variance * (nu[regime] - least_nu)))
        terms = constant[regime] - 0.5 * (pt.log(variance) + tail)
    return check_parameters(
        pt.switch(pt.eq(regime, path).all(), terms.sum(), -np.inf),
        omega > 0,
        pt.stack([alpha, beta, alpha + gamma, chance, 1 - chance, added]) >= 0,
        nu > least_nu,
        first_variance > 0,
        msg=f"omega > 0, alpha >= 0, beta >= 0, alpha + gamma >= 0, nu > {least_nu}, initial_variance > 0",
    )
