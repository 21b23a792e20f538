"""The AR-GJR-GARCH model of one regime."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt

from zoo.core.arguments import check_count
from zoo.core.futures import draw_shocks
from zoo.core.garch_priors import intercept_prior, share_prior
from zoo.core.priors import Prior, declare_distribution
from zoo.core.series import as_returns
from zoo.garch.base import SingleRegime, by_name, checked_vector
from zoo.garch.form import Form
from zoo.garch.likelihood import Likelihood, checked_start_up
from zoo.garch.qmle import rank, smith_grid

_BURN_IN = 1000


class GARCH(SingleRegime):
    """The model of Glosten, Jagannathan and Runkle (1993), with an autoregressive mean.

        y_t = mu + sum of phi_i y_{t-i} + e_t,    e_t = sigma_t z_t
        sigma_t^2 = omega + sum of alpha_i e_{t-i}^2 + sum of gamma_i e_{t-i}^2 [e_{t-i} < 0]
                    + sum of beta_i sigma_{t-i}^2

    `p`, `o`, `q` and `ar` count the lags of alpha, gamma, beta and phi. z_t is "normal" or Student "t" with unit
    variance. `mean` is "constant" or "zero". Before the sample, y is its mean, and e^2 and sigma^2 are
    `initial_variance`: a number, "sample" (the mean squared residual), "backcast" (as in `arch`) or "unconditional".
    """

    def __init__(
        self,
        y: Any,
        p: int = 1,
        o: int = 0,
        q: int = 1,
        ar: int = 0,
        *,
        innovations: str = "normal",
        mean: str = "constant",
        initial_variance: str | float = "sample",
        units: str = "auto",
        priors: Mapping[str, Prior] | None = None,
    ) -> None:
        form, start_up = Form.checked(p, o, q, ar, mean, innovations), checked_start_up(initial_variance)
        y, units = as_returns(y, least=form.fewest_observations, purpose=str(form), units=units)
        super().__init__(y, form, {"initial_variance": start_up, "units": units}, priors)

    def _default_priors(self) -> dict[str, Prior]:
        form, priors = self._form, self._shared_priors()
        priors["omega"] = intercept_prior(self._percent)
        if form.lags:
            priors["phi"] = pm.Normal.dist(0, 0.5)
        if form.p:
            priors["alpha"] = share_prior(0.25 / form.p)
        if form.p > 1 and form.q:
            priors["alpha"] = self._alpha_with_negative_second_lag
        if form.o:
            priors["gamma"] = self._gamma
        if form.q:
            priors["beta"] = share_prior(0.75 / form.q)
        return priors

    def _alpha_with_negative_second_lag(self, name: str, dims: tuple[str, ...]) -> Any:
        """Put the prior on a shock's whole effect two steps on, alpha_2 + beta_1 alpha_1, which must be positive."""
        effect = declare_distribution("effect", share_prior(0.25 / self._form.p), dims)
        echo = np.eye(self._form.p)[1] * self.model["beta"][0] * effect[0]
        return pm.Deterministic(name, effect - echo, dims=dims)

    def _gamma(self, name: str, dims: tuple[str, ...]) -> Any:
        """Uniform on a unit interval that starts where a negative shock would lower the variance."""
        form = self._form
        if not form.p:
            return pm.Uniform(name, 0, 1, dims=dims)
        alpha = self.model["alpha"]
        lower = [-pt.maximum(alpha[i], 0) if i < form.p else pt.zeros(()) for i in range(form.o)]
        if form.p > 1 and form.q:
            lower[0] += pt.maximum(-alpha[1], 0) / self.model["beta"][0]
        return pm.Uniform(name, pt.stack(lower), pt.stack(lower) + 1, dims=dims)

    def _equations(self) -> str:
        def terms(name: str, text: str) -> list[str]:
            return [f"{name}[{lag}] {text.replace('#', f'{{t-{lag}}}')}" for lag in self._form.entries[name]]

        mean = ["mu"] * self._form.constant + terms("phi", "y_#")
        variance = terms("alpha", "e_#^2") + terms("gamma", "e_#^2 [e_# < 0]") + terms("beta", "sigma_#^2")
        lines = [f"y_t = {' + '.join([*mean, 'e_t'])}", f"e_t = sigma_t z_t,  {self._innovations()}"]
        return "\n".join([*lines, f"sigma_t^2 = {' + '.join(['omega', *variance])}"])

    @classmethod
    def select(
        cls,
        y: Any,
        criterion: str = "bic",
        *,
        max_order: int = 2,
        innovations: str | None = None,
        mean: str = "constant",
        initial_variance: str | float = "sample",
        units: str = "auto",
    ) -> "GARCH":
        """Return the model with the lowest "bic" or "aic" among all orders up to `max_order`, as in Smith (2008).

        Both kinds of innovations are tried unless one is named. The model's `selection` lists every candidate.
        """
        forms, start_up = smith_grid(max_order, innovations, mean), checked_start_up(initial_variance)
        least = min(form.fewest_observations for form in forms)
        y, units = as_returns(y, least=least, purpose="choosing a GARCH model", units=units)
        form, table = rank(forms, y, criterion, start_up)
        model = cls(y, **form.arguments, initial_variance=start_up, units=units)
        model.selection = table
        return model

    @staticmethod
    def simulate(parameters: Mapping[str, Any] | pd.Series, n: int = 3000, *, random_seed: Any = None) -> pd.Series:
        """Simulate `n` returns after a burn-in. The orders and the innovations follow from the parameters given."""
        n, given = check_count("n", n), by_name(parameters)
        p, o, q, ar = (np.size(given.get(name, ())) for name in ("alpha", "gamma", "beta", "phi"))
        mean, innovations = "constant" if "mu" in given else "zero", "t" if "nu" in given else "normal"
        form = Form.checked(p or int(not o), o, q, ar, mean, innovations)
        theta = checked_vector(form, given)
        shocks = draw_shocks(form.nu(theta), (_BURN_IN + n,), np.random.default_rng(random_seed))
        start = theta[form.means] / max(1 - theta @ form.shares, 1e-3)
        y = Likelihood(form, np.zeros(shocks.size), start).replicate(theta, shocks)[_BURN_IN:]
        if not np.abs(y).max() < 1e40:
            raise ValueError("The series explodes: the persistence or the autoregression is too far above 1.")
        return pd.Series(y, name="y")
