"""Read a fitted GARCH or GJR model of the `arch` package."""

from typing import Any

import numpy as np
import pandas as pd

from zoo.core.series import as_series
from zoo.garch.form import Form


def _form(model: Any) -> Form:
    from arch import univariate

    volatility, distribution = model.volatility, model.distribution
    if type(volatility) not in (univariate.GARCH, univariate.ARCH) or volatility.power != 2:
        raise ValueError(f"Only arch's GARCH, GJR and ARCH variances can be tested, and this is {volatility.name}.")
    if type(distribution) not in (univariate.Normal, univariate.StudentsT):
        raise ValueError(f"Only normal and Student t innovations can be tested, and these are {distribution.name}.")
    if type(model) not in (univariate.ZeroMean, univariate.ConstantMean, univariate.ARX) or model.x is not None:
        raise ValueError(
            f"Only a zero, constant or AR mean without regressors can be tested, and this is {model.name}."
        )
    lags = () if model.lags is None else tuple(int(lag) for lag in np.unique(model.lags) if lag)
    student = type(distribution) is univariate.StudentsT
    return Form(volatility.p, volatility.o, volatility.q, lags, bool(model.constant), student)


def from_arch(result: Any) -> tuple[Form, pd.Series, np.ndarray]:
    """Return the model, the observations that it was fitted to, and those held back before them for the lags."""
    if not hasattr(result, "convergence_flag"):
        raise TypeError(f"Expected the result of an arch model's fit(), not a {type(result).__name__}.")
    form, y = _form(result.model), as_series(result.model.y)  # y is as given, before any rescaling
    before = y.to_numpy()[result.fit_start - max(form.lags, default=0) : result.fit_start]
    return form, y.iloc[result.fit_start : result.fit_stop], before
