"""The priors of the break VAR (He, 2009, sections 1.4.1 and 1.4.2), and its variables."""

from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor.variable import TensorVariable

from samplers.kernels.var.state import residual_covariance
from zoo.core.paths import ChangePointPath, MarkovPath, change_point_transition
from zoo.core.priors import Prior, Priors
from zoo.var.inverse_wishart import InverseWishart
from zoo.var.observations import SwitchingVAR

PRESETS = ("diffuse", "litterman")
_SLOPE_DIMS = ("lag", "variable", "lagged")
_PERSISTENT = 0.8
_OF_BREAKS = ("stay", "alpha_0", "beta_0")


def litterman(frame: pd.DataFrame, lags: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the means and variances (equation, regressor) of Kadiyala and Karlsson's (1997) Litterman prior.

    A persistent variable is centred on a random walk, and any other on its autocorrelation to one decimal.
    """
    values, width = frame.to_numpy(), frame.shape[1]
    shocks = np.array([residual_covariance(column[:, None], lags).item() for column in values.T])
    persistence = np.array([np.corrcoef(column[1:], column[:-1])[0, 1] for column in values.T])
    means = np.zeros((width, 1 + width * lags))
    means[:, 1 : width + 1] = np.diag(np.where(persistence > _PERSISTENT, 1.0, persistence.round(1)))
    first_lag = np.where(np.eye(width), 0.05, 0.005 * shocks[:, None] / shocks)
    return means, np.hstack([1e5 * shocks[:, None], *(first_lag / lag for lag in range(1, lags + 1))])


class Hierarchy:
    """Declares the model. `phi` holds each regime's pooled coefficients, those drawn from N(b_0, B_0).

    They are the intercepts and, if they break, the slopes, less either of the two that has a prior in `custom`.
    """

    def __init__(
        self, frame: pd.DataFrame, lags: int, regimes: int, partial: bool, preset: str, custom: Collection[str]
    ) -> None:
        self._frame, self._lags, self._regimes, self._partial, self._preset = frame, lags, regimes, partial, preset
        self._width = frame.shape[1]
        self._pools_intercept, self._pools_slopes = "intercept" not in custom, not partial and "coefs" not in custom
        self._pooled = np.array([self._pools_intercept] + [self._pools_slopes] * (self._width * lags))

    def coords(self) -> dict[str, Any]:
        names, lags = [str(name) for name in self._frame.columns], range(1, self._lags + 1)
        regressors = np.array(["intercept"] + [f"{name}.L{lag}" for lag in lags for name in names])[self._pooled]
        terms = [f"{name}: {regressor}" for name in names for regressor in regressors]
        coords = {"time": self._frame.index[self._lags :], "regime": range(self._regimes), "lag": lags}
        coords |= dict.fromkeys(("variable", "lagged", "other_variable"), names)
        coords |= dict.fromkeys(("term", "other_term"), terms) if terms else {}
        return coords | ({"break": range(self._regimes - 1)} if self._regimes > 1 else {})

    def _slopes(self, columns: Any) -> Any:
        """Rearrange (..., equation, regressor) as (..., lag, equation, variable)."""
        lead = (self._regimes,) * (columns.ndim - 2)
        return columns.reshape((*lead, self._width, self._lags, self._width)).swapaxes(-3, -2)

    def default_priors(self) -> dict[str, Prior]:
        width, size = self._width, self._width * int(self._pooled.sum())
        if self._preset == "litterman":
            means, variances = litterman(self._frame, self._lags)
            centre = pm.Normal.dist(means[:, self._pooled].ravel(), np.sqrt(0.1))
            spread = size + 50, 49 * np.diag(variances[:, self._pooled].ravel())
            shared = pm.Normal.dist(self._slopes(means[:, 1:]), self._slopes(np.sqrt(variances[:, 1:])))
        else:
            centre, spread, shared = pm.Normal.dist(0.0, 10.0), (size + 4, np.eye(size)), pm.Normal.dist(0.0, 10.0)
        return {
            "b_0": centre,
            "B_0": lambda name, dims: InverseWishart(name, *spread, dims=dims),
            "Omega_0": lambda name, dims: InverseWishart(name, width + 4, 0.001 * np.eye(width), dims=dims),
            "v_0": pm.Gamma.dist(np.float64(2), np.float64(1 / 3)),
            "alpha_0": pm.Gamma.dist(np.float64(20), np.float64(1)),
            "beta_0": pm.Gamma.dist(np.float64(2), np.float64(20)),
            "phi": self._default_phi,
            "intercept": self._default_phi,  # a place for a custom prior: by default it is part of phi
            "coefs": shared,
            "cov": self._default_cov,
            "stay": self._default_stay,
        }

    def _default_phi(self, name: str, dims: tuple[str, ...], shape: tuple[int, ...]) -> TensorVariable:
        centre, spread = self._priors.declare("b_0", ["term"]), self._priors.declare("B_0", ["term", "other_term"])
        return pm.MvNormal(name, centre, spread, dims=dims, shape=shape)

    def _default_cov(self, name: str, dims: tuple[str, ...], shape: tuple[int, ...]) -> TensorVariable:
        scale, dof = self._priors.declare("Omega_0", dims[1:]), self._priors.declare("v_0")
        return InverseWishart(name, dof + self._width, scale, dims=dims, shape=shape)

    def _default_stay(self, name: str, dims: tuple[str, ...], shape: tuple[int, ...]) -> TensorVariable:
        return pm.Beta(name, self._priors.declare("alpha_0"), self._priors.declare("beta_0"), dims=dims, shape=shape)

    def _coefficients(self) -> tuple[TensorVariable, TensorVariable]:
        if self._pooled.any():
            phi = self._priors.declare("phi", ["regime", "term"])
            pooled = phi.reshape((self._regimes, self._width, int(self._pooled.sum())))
        if self._pools_intercept:
            intercept = pm.Deterministic("intercept", pooled[:, :, 0], dims=("regime", "variable"))
        else:
            intercept = self._priors.declare("intercept", ["regime", "variable"])
        if self._pools_slopes:
            slopes = self._slopes(pooled[:, :, int(self._pools_intercept) :])
            return intercept, pm.Deterministic("coefs", slopes, dims=("regime", *_SLOPE_DIMS))
        if self._partial:
            shape = self._regimes, self._lags, self._width, self._width
            return intercept, pt.broadcast_to(self._priors.declare("coefs", _SLOPE_DIMS), shape)
        return intercept, self._priors.declare("coefs", ["regime", *_SLOPE_DIMS])

    def declare(self, priors: Priors, all_occur: bool) -> list[str]:
        """Declare every variable in the model on the context stack, and return the parameters' names."""
        self._priors, rows, lags = priors, self._frame.to_numpy(), self._lags
        intercept, coefs = self._coefficients()
        cov = priors.declare("cov", ["regime", "variable", "other_variable"])
        if self._regimes == 1:
            path = np.zeros(len(rows) - lags, dtype="int8")
        elif all_occur:
            path = ChangePointPath("regime_path", priors.declare("stay", ["break"]), joint=True, dims="time")
        else:
            transition = change_point_transition(priors.declare("stay", ["break"]))
            path = MarkovPath("regime_path", transition, np.eye(self._regimes)[0], dims="time")
        declared = [*pm.modelcontext(None).named_vars, *(_OF_BREAKS if self._regimes == 1 else ())]
        if idle := [name for name in priors.custom if name not in declared]:
            raise ValueError(
                f"The prior for {idle[0]!r} would have no effect: the level below it has a prior of its own."
            )
        SwitchingVAR("y", path, intercept, coefs, cov, rows[:lags], observed=rows[lags:], dims=("time", "variable"))
        return ["intercept", "coefs", "cov"] + ["stay"] * (self._regimes > 1)
