"""Stochastic volatility, with or without leverage and tilt."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm

from samplers.evidence.posterior import LogLikelihood
from samplers.graph.space import Arrays
from zoo.core.arguments import check_choice, check_count
from zoo.core.draws import intervals
from zoo.core.priors import Prior
from zoo.stochastic.base import checked_scalars
from zoo.stochastic.distributions import LogVariance, StochasticReturns, autoregression, news, shock_variance
from zoo.stochastic.importance import Laplace
from zoo.stochastic.latent import LatentVolatility, as_theta
from zoo.stochastic.priors import LEVEL_SD, NEWS_SD, autoregression_priors
from zoo.stochastic.sv_estimate import SVEstimate, estimate


def _names(leverage: bool, tilt: bool) -> list[str]:
    return ["mu", "phi", "sigma"] + ["psi"] * leverage + ["tilt"] * tilt


def simulate_path(theta: np.ndarray, n: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Return h and the standardised returns."""
    (mu, phi, sigma, psi, tilt, start_sd), (e, noise) = theta[:6], rng.standard_normal((2, n))
    return autoregression(mu, phi, mu + start_sd * noise[0], news(e[:-1], psi, tilt) + sigma * noise[1:]), e


class SV(LatentVolatility):
    """Stochastic volatility, with the leverage and tilt terms of He (2009) where asked for.

        y_t = exp(h_t / 2) e_t
        h_{t+1} = mu + phi (h_t - mu) + psi e_t + tilt (|e_t| - E|e_t|) + sigma v_t

    e and v are independent standard normals, and h_1 is normal with the stationary mean and variance. `leverage` frees
    psi and `tilt` frees tilt. With leverage the fit also holds `rho`, the correlation of e_t with the innovation of h.
    """

    _latent = ("h",)

    def __init__(
        self,
        y: Any,
        leverage: bool = False,
        tilt: bool = False,
        *,
        units: str = "auto",
        priors: Mapping[str, Prior] | None = None,
    ) -> None:
        arguments = {"leverage": check_choice("leverage", leverage, (False, True))}
        arguments["tilt"] = check_choice("tilt", tilt, (False, True))
        self.parameters = _names(leverage, tilt)
        super().__init__(y, arguments, units, priors)

    def _default_priors(self) -> dict[str, Prior]:
        priors = {"mu": pm.Normal.dist(2 * np.log(self._percent), LEVEL_SD), **autoregression_priors()}
        return priors | {name: pm.Normal.dist(0, NEWS_SD) for name in self.parameters[3:]}

    def _declare(self) -> Sequence[str]:
        declared = {name: self._priors.declare(name) for name in self.parameters}
        if "psi" in declared and "rho" not in self.model.named_vars:
            variance = shock_variance(declared["sigma"], declared["psi"], declared.get("tilt", 0.0))
            pm.Deterministic("rho", declared["psi"] / variance**0.5)
        h = LogVariance("h", **declared, n=len(self.data), dims="time")
        StochasticReturns(self._observed, h, offset=self._returns.offset, observed=self.data.to_numpy(), dims="time")
        return self.parameters

    def _equations(self) -> str:
        terms = " + psi e_t" * self.arguments["leverage"] + " + tilt (|e_t| - E|e_t|)" * self.arguments["tilt"]
        return f"y_t = exp(h_t / 2) e_t\nh_{{t+1}} = mu + phi (h_t - mu){terms} + sigma v_t\ne_t, v_t ~ Normal(0, 1)"

    def _theta(self, parameters: Arrays) -> np.ndarray:
        return as_theta(parameters)

    def _guide(self) -> LogLikelihood:
        laplace = Laplace(self._returns)
        return self._row_by_row(lambda draw, _: laplace.loglik(as_theta(draw)))

    def _replicate(self, parameters: Arrays, rng: np.random.Generator) -> np.ndarray:
        return self.simulate(parameters, len(self.data), random_seed=rng).to_numpy()

    @staticmethod
    def simulate(
        parameters: Mapping[str, Any] | pd.Series, n: int = 3000, *, latent: bool = False, random_seed: Any = None
    ) -> pd.Series | pd.DataFrame:
        """Simulate returns; `psi` and `tilt` may be left out. With `latent`, a frame also holds h."""
        theta = as_theta(checked_scalars(parameters, _names("psi" in parameters, "tilt" in parameters)))
        h, e = simulate_path(theta, check_count("n", n), np.random.default_rng(random_seed))
        frame = pd.DataFrame({"y": np.exp(h / 2) * e, "h": h})
        return frame if latent else frame["y"]

    def mle(
        self, *, paths: int = 64, iterations: int = 3, repetitions: int = 10, random_seed: Any = None
    ) -> SVEstimate:
        """Maximise the likelihood by efficient importance sampling with common random numbers, as in He (2009).

        The sampler for `paths` paths is refitted `iterations` times at each point, and the estimate is the mean of
        `repetitions` maximisations on independent random numbers. The priors play no part.
        """
        paths, iterations = check_count("paths", paths, 8), check_count("iterations", iterations)
        repetitions, rng = check_count("repetitions", repetitions, 2), np.random.default_rng(random_seed)
        return estimate(self._returns, self.data.index, self.parameters, paths, iterations, repetitions, rng)

    def correlations(self, fit: Any, prob: float = 0.95) -> pd.DataFrame:
        """Return He's (2009) correlation of return and volatility shocks for "negative" and "positive" returns.

        It is k / sqrt(k^2 + sigma^2), with k the slope of the news on that side: psi - tilt or psi + tilt.
        """
        draws = self._dynamics(fit)
        slopes = draws["psi"][:, None] + np.outer(draws["tilt"], [-1, 1])
        index = pd.Index(["negative", "positive"], name="return")
        return intervals(slopes / np.hypot(slopes, draws["sigma"][:, None]), index, prob)
