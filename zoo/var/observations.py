"""The PyMC distribution of a vector autoregression whose parameters follow a path of regimes."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor.variable import TensorVariable

from samplers.graph.var_nodes import VARObservationsRV
from samplers.kernels.var.matrices import roots_of
from samplers.steps.var_gibbs import mark_conjugate
from zoo.core.tensors import draw_batch, last_length
from zoo.var.inverse_wishart import log_diagonal


def draw_rows(
    path: np.ndarray, intercept: np.ndarray, coefs: np.ndarray, cov: np.ndarray, initial: np.ndarray, rng: Any
) -> np.ndarray:
    """Simulate the rows that follow `initial`. Those of an explosive draw may overflow."""
    lags, width = initial.shape
    shocks = roots_of(cov)[path] @ rng.standard_normal((len(path), width, 1))
    rows = np.vstack([initial, intercept[path] + shocks[..., 0]])
    oldest_first = coefs[:, ::-1].transpose(0, 2, 1, 3).reshape(len(coefs), width, -1)
    with np.errstate(over="ignore", invalid="ignore"):
        for t, regime in enumerate(path):
            rows[lags + t] += oldest_first[regime] @ rows[t : lags + t].ravel()
    return rows[lags:]


class SwitchingVARRV(VARObservationsRV):
    name = "switching_var"
    _print_name = ("SwitchingVAR", "\\operatorname{SwitchingVAR}")

    def rng_fn(self, rng: np.random.Generator, *parameters_and_size: Any) -> np.ndarray:
        *parameters, size = parameters_and_size
        draws = draw_batch(lambda *one: draw_rows(*one, rng), parameters, self.ndims_params, size)  # type: ignore[call-arg]
        return draws.reshape(*draws.shape[:-1], -1, parameters[-1].shape[-1])


class SwitchingVAR(pm.Continuous):
    """Rows y_t = intercept[s] + sum over l of coefs[s, l] @ y_{t-1-l} + e_t, where e_t ~ N(0, cov[s]) and s = path[t].

    `initial` holds the rows before the first, oldest first, one for each lag. When the rows are observed and `path` is
    a change-point path, `pm.sample` gives the path and the conjugate parameters to `samplers.VARGibbs`.
    """

    rv_op = SwitchingVARRV()

    def __new__(cls, name: str, *arguments: Any, **options: Any) -> Any:
        rv, model = super().__new__(cls, name, *arguments, **options), pm.modelcontext(None)
        if rv in model.observed_RVs:
            mark_conjugate(model, rv)
        return rv

    @classmethod
    def dist(cls, path: Any, intercept: Any, coefs: Any, cov: Any, initial: Any, **options: Any) -> TensorVariable:
        tensors = [pt.as_tensor(value).astype("float64") for value in (intercept, coefs, cov, initial)]
        if [tensor.ndim for tensor in tensors] != [2, 4, 3, 2] or pt.as_tensor(path).ndim != 1:
            raise ValueError(
                "The axes must be path (time), intercept (regime, variable), coefs (regime, lag, variable, variable), "
                "cov (regime, variable, variable) and initial (lag, variable)."
            )
        return super().dist([pt.as_tensor(path), *tensors], **options)

    def support_point(rv: Any, size: Any, path: Any, intercept: Any, coefs: Any, cov: Any, initial: Any) -> Any:
        return intercept[path]

    def logp(value: Any, path: Any, intercept: Any, coefs: Any, cov: Any, initial: Any) -> TensorVariable:
        lags, width = last_length(initial.mT), last_length(initial)
        rows = pt.concatenate([initial, value])
        fitted = sum(rows[lags - 1 - lag : -1 - lag] @ coefs[:, lag].mT for lag in range(lags))
        roots = pt.linalg.cholesky(cov, on_error="nan")
        shocks = pt.linalg.solve_triangular(roots, (value - intercept[:, None] - fitted).mT, lower=True, b_ndim=2)
        densities = -(shocks**2).sum(axis=1) / 2 - log_diagonal(roots)[:, None] - width / 2 * np.log(2 * np.pi)
        total = densities[pt.clip(path, 0, cov.shape[0] - 1), pt.arange(value.shape[0])].sum()
        return pt.switch(pt.isnan(total), -np.inf, total)
