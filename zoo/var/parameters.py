"""The parameters as a user gives them, and as the kernels lay them out."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from samplers.graph.space import Arrays
from zoo.core.arguments import checked_parameters
from zoo.var.inverse_wishart import is_positive_definite


def checked_values(given: Mapping[str, Any], regimes: int, lags: int, width: int, partial: bool) -> Arrays:
    """Return the parameters with all their axes. Those of length one may be left out."""
    square = (width, width)
    shapes = {"intercept": (regimes, width), "coefs": (regimes, lags, *square)[partial:], "cov": (regimes, *square)}
    shapes |= {"stay": (regimes - 1,)} if regimes > 1 else {}
    given = dict(given)
    for name, shape in shapes.items():
        if name in given and np.squeeze(given[name]).shape == tuple(length for length in shape if length > 1):
            given[name] = np.reshape(np.asarray(given[name]), shape)
    values = checked_parameters(given, shapes)
    if not is_positive_definite(values["cov"]):
        raise ValueError("Each regime's cov must be a symmetric, positive definite matrix.")
    if not np.all(np.abs(values.get("stay", 0.5) - 0.5) <= 0.5):
        raise ValueError(f"stay must hold probabilities; got {values['stay']}.")
    return values


def with_regime_axis(intercept: np.ndarray, coefs: np.ndarray) -> np.ndarray:
    """Give slopes that the regimes share an axis of length one for them."""
    return np.expand_dims(coefs, -4) if coefs.ndim == intercept.ndim + 1 else coefs


def stacked_coefs(intercept: np.ndarray, coefs: np.ndarray) -> np.ndarray:
    """Return the coefficients as the kernels hold them: (..., regime, equation, regressor)."""
    coefs = with_regime_axis(intercept, coefs)
    slopes = coefs.swapaxes(-3, -2).reshape(*coefs.shape[:-3], intercept.shape[-1], -1)
    return np.concatenate([intercept[..., None], np.broadcast_to(slopes, intercept.shape + slopes.shape[-1:])], axis=-1)
