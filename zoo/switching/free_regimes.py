"""The options and priors of the models whose regimes each have all their own GARCH parameters."""

import math
import numbers
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any

import pymc as pm
from pytensor.tensor.variable import TensorVariable

from zoo.core.arguments import check_choice, check_count
from zoo.core.garch_priors import intercept_prior, share_prior, tail_prior
from zoo.core.paths import MOST_REGIMES
from zoo.core.priors import Prior
from zoo.core.series import as_returns, warn_of_zero_runs
from zoo.switching.base import SwitchingModel
from zoo.switching.returns import SwitchingGARCH

DURATION = 1111.11
_OBSERVATIONS_A_REGIME = 3  # one for each of omega, alpha and beta


class FreeRegimesModel(SwitchingModel):
    """The models of Bauwens, Dufays and Rombouts (2011). Subclasses say how the regimes follow one another."""

    _chain: str  # the name of the chain's parameter

    def __init__(
        self,
        y: Any,
        regimes: int,
        innovations: str,
        mean: str,
        gjr: bool,
        duration: float,
        units: str,
        priors: Mapping[str, Prior] | None,
    ) -> None:
        self._regimes = check_count("regimes", regimes, 1, MOST_REGIMES)
        if not isinstance(duration, numbers.Real) or not 1 < float(duration) < math.inf:
            raise ValueError(f"duration is a regime's expected number of observations, above 1; got {duration!r}.")
        arguments = {
            "regimes": self._regimes,
            "innovations": check_choice("innovations", innovations, ("normal", "t")),
            "mean": check_choice("mean", mean, ("zero", "constant", "regime")),
            "gjr": check_choice("gjr", gjr, (False, True)),
            "duration": float(duration),
        }
        least = _OBSERVATIONS_A_REGIME * self._regimes
        data, units = as_returns(y, least=least, purpose=f"{regimes} regime{'s' * (regimes > 1)}", units=units)
        if regimes > 1:
            warn_of_zero_runs(data)
        labels = range(self._regimes)
        coords = {"regime": labels} | (
            {"next_regime": labels} if self._chain == "transition" else {"break": labels[:-1]}
        )
        super().__init__(data, arguments | {"units": units}, priors, coords if regimes > 1 else {"regime": labels})

    @abstractmethod
    def _chain_prior(self, stays: float) -> Prior:
        """Return the prior in which `stays` observations stay for each one that leaves."""

    @abstractmethod
    def _declare_path(self) -> TensorVariable:
        """Declare the chain's parameter and the path."""

    def _default_priors(self) -> dict[str, Prior]:
        priors = {"omega": intercept_prior(self._percent), "alpha": share_prior(0.25), "beta": share_prior(0.75)}
        if self.arguments["gjr"]:
            priors["gamma"] = share_prior(0.1)
        if self.arguments["mean"] != "zero":
            priors["mu"] = pm.Normal.dist(0, self._percent)
        if self.arguments["innovations"] == "t":
            priors["nu"] = tail_prior()
        return priors | {self._chain: self._chain_prior(self.arguments["duration"] - 1)}

    def _declare(self) -> Sequence[str]:
        common = {"nu"} | ({"mu"} if self.arguments["mean"] == "constant" else set())
        names = [name for name in self._priors.names if name != self._chain]
        variables = {name: self._priors.declare(name, () if name in common else ("regime",)) for name in names}
        SwitchingGARCH(
            "y",
            self._declare_path() if self._regimes > 1 else self._single_regime_path(),
            **variables,
            initial_variance=self._first_variance(len(self.data)),
            innovations=self.arguments["innovations"],
            observed=self.data.to_numpy(),
            dims="time",
        )
        return names + [self._chain] * (self._regimes > 1)

    def _equations(self) -> str:
        mean = {"zero": "", "constant": "mu + ", "regime": "mu[s] + "}[self.arguments["mean"]]
        slope = "(alpha[s] + gamma[s] [e_{t-1} < 0])" if self.arguments["gjr"] else "alpha[s]"
        law = "Normal(0, variance h_t)" if self.arguments["innovations"] == "normal" else "StudentT(nu, variance h_t)"
        return (
            f"y_t = {mean}e_t,  e_t ~ {law},  s = regime_path[t]\n"
            f"h_t = omega[s] + {slope} e_{{t-1}}^2 + beta[s] h_{{t-1}},  h_1 = the sample variance\n"
        )
