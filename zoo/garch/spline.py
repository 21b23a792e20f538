"""The spline GARCH model of Engle and Rangel (2008)."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import pymc as pm

from samplers.compat import InferenceData
from zoo.core.arguments import check_choice, check_count
from zoo.core.futures import draw_shocks
from zoo.core.plotting import band, legend
from zoo.core.priors import Prior
from zoo.core.series import as_returns
from zoo.garch.base import SingleRegime, by_name, checked_vector
from zoo.garch.form import Form
from zoo.garch.likelihood import Likelihood
from zoo.garch.qmle import rank
from zoo.workflow.compare import compare

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_KNOTS = 100


def _form(knots: Any, mean: Any, innovations: Any) -> Form:
    return Form.checked(1, 0, 1, 0, mean, innovations, check_count("knots", knots, 1, _MOST_KNOTS))


class SplineGARCH(SingleRegime):
    """A GARCH(1,1) around an unconditional variance tau_t^2 that moves smoothly.

        y_t = tau_t g_t z_t
        g_t^2 = 1 - alpha - beta + alpha (y_{t-1} / tau_{t-1})^2 + beta g_{t-1}^2,    g_1 = 1

    log tau_t^2 is a quadratic spline on `knots` equal intervals, and stays at its last value after the sample.
    `spline` holds its knots + 2 B-spline coefficients, each roughly a local log variance. z_t is "normal" or
    Student "t" with unit variance. `mean` is "zero" or "constant".
    """

    def __init__(
        self,
        y: Any,
        knots: int = 3,
        *,
        innovations: str = "normal",
        mean: str = "zero",
        units: str = "auto",
        priors: Mapping[str, Prior] | None = None,
    ) -> None:
        form = _form(knots, mean, innovations)
        y, units = as_returns(y, least=form.fewest_observations, purpose=str(form), units=units)
        super().__init__(y, form, {"units": units}, priors)

    def _default_priors(self) -> dict[str, Prior]:
        def alpha(name: str, dims: tuple[str, ...]) -> Any:
            return pm.Uniform(name, 0, 1 - self.model["beta"], dims=dims)

        # Together, alpha and beta are uniform on the triangle alpha + beta < 1.
        dynamics = {"alpha": alpha, "beta": pm.Beta.dist(1, 2)}
        return self._shared_priors() | dynamics | {"spline": pm.Normal.dist(2 * np.log(self._percent), 2)}

    def _equations(self) -> str:
        return (
            f"y_t = {'mu + ' * self._form.constant}e_t,  e_t = tau_t g_t z_t,  {self._innovations()}\n"
            "g_t^2 = 1 - alpha - beta + alpha (e_{t-1} / tau_{t-1})^2 + beta g_{t-1}^2\n"
            f"log tau_t^2 = sum of spline[i] B_i(t), quadratic B-splines on {self._form.knots} equal intervals"
        )

    def plot(self, idata: InferenceData) -> "Figure":
        """Draw the returns, and the posterior of their conditional and unconditional standard deviations."""
        figure = super().plot(idata)
        trend = np.exp(self._thetas(idata)[:, self._form.places["spline"]] @ self._garch.basis / 2)
        band(figure.axes[1], self.data.index, trend, "unconditional", "C1")
        legend(figure.axes[1])
        return figure

    @classmethod
    def select(
        cls,
        y: Any,
        criterion: str = "bic",
        *,
        max_knots: int = 10,
        innovations: str = "normal",
        mean: str = "zero",
        units: str = "auto",
        **fit_arguments: Any,
    ) -> "SplineGARCH":
        """Return the model with the number of knots that "bic", "aic" or "evidence" prefers.

        Its `selection` lists every candidate. For the evidence each is sampled, with `fit_arguments`.
        """
        by_evidence = check_choice("criterion", criterion, ("bic", "aic", "evidence")) == "evidence"
        if fit_arguments and not by_evidence:
            raise TypeError(f'{", ".join(fit_arguments)} can only be used with criterion="evidence".')
        most = check_count("max_knots", max_knots, 1, _MOST_KNOTS)
        forms = [_form(knots, mean, innovations) for knots in range(1, most + 1)]
        y, units = as_returns(y, least=forms[0].fewest_observations, purpose="a spline GARCH", units=units)
        if by_evidence:
            rng, evidences = np.random.default_rng(fit_arguments.pop("random_seed", None)), {}
            named = {str(form): form for form in forms if len(y) >= form.fewest_observations}
            for name, form in named.items():
                model = cls(y, **form.arguments, units=units)
                evidences[name] = model.evidence(model.fit(random_seed=rng, **fit_arguments), random_seed=rng)
            table = compare(evidences)
            table.insert(0, "knots", [named[name].knots for name in table.index])
            best = named[table.index[0]]
        else:
            best, table = rank(forms, y, criterion, "sample")
        model = cls(y, **best.arguments, units=units)
        model.selection = table
        return model

    @staticmethod
    def simulate(parameters: Mapping[str, Any] | pd.Series, n: int = 3000, *, random_seed: Any = None) -> pd.Series:
        """Simulate `n` returns. The knots, the mean and the innovations follow from the parameters given."""
        n, given = check_count("n", n), by_name(parameters)
        if np.size(given.get("spline", ())) < 3:
            raise ValueError("spline must hold knots + 2 coefficients, so at least 3.")
        mean, innovations = "constant" if "mu" in given else "zero", "t" if "nu" in given else "normal"
        form = _form(np.size(given["spline"]) - 2, mean, innovations)
        theta = checked_vector(form, given)
        shocks = draw_shocks(form.nu(theta), (n,), np.random.default_rng(random_seed))
        return pd.Series(Likelihood(form, np.zeros(n)).replicate(theta, shocks), name="y")
