"""Change-point GARCH."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
from pytensor.tensor.variable import TensorVariable

from samplers.compat import InferenceData
from zoo.core.breaks import break_table
from zoo.core.paths import ChangePointPath
from zoo.core.priors import Prior
from zoo.core.regime_counts import log_prior_regimes
from zoo.switching import dynamics
from zoo.switching.base import PATH
from zoo.switching.free_regimes import DURATION, FreeRegimesModel


class CPGARCH(FreeRegimesModel):
    """GARCH whose parameters break `regimes - 1` times, never to return (Bauwens, Dufays and Rombouts 2011).

        y_t = mu + e_t,   Var(e_t | past) = h_t = omega[s] + alpha[s] e_{t-1}^2 + beta[s] h_{t-1},   s = regime_path[t]

    Regime k lasts another observation with probability `stay[k]`. Every regime occurs in the sample.

    innovations: "normal", or "t" with `nu` degrees of freedom.
    mean: "zero", "constant" or "regime".
    gjr: add `gamma[s]` to alpha after a negative error.
    duration: the length of a regime at the prior mean of `stay`, in observations. Lower it for weekly or monthly data.
    units: "percent", "decimal", or "auto" to recognise them.
    priors: replacements by name; `repr` shows those in force.
    """

    _chain = "stay"
    _given_all_regimes = True

    def __init__(
        self,
        y: Any,
        regimes: int = 3,
        *,
        innovations: str = "normal",
        mean: str = "zero",
        gjr: bool = False,
        duration: float = DURATION,
        units: str = "auto",
        priors: Mapping[str, Prior] | None = None,
    ) -> None:
        super().__init__(y, regimes, innovations, mean, gjr, duration, units, priors)

    def _chain_prior(self, stays: float) -> Prior:
        return pm.Beta.dist(stays, 1)

    def _declare_path(self) -> TensorVariable:
        return ChangePointPath(PATH, self._priors.declare("stay", ("break",)), joint=True, dims="time")

    def _equations(self) -> str:
        chain = "regime k lasts with probability stay[k], or gives way to k + 1; all regimes occur"
        return super()._equations() + chain * (self._regimes > 1)

    def _log_prior_mass(self, rng: np.random.Generator) -> tuple[float, float]:
        if self._regimes == 1:
            return 0.0, 0.0
        return log_prior_regimes(self.model, self.model["stay"], len(self.data), rng)

    def breaks(self, idata: InferenceData, prob: float = 0.95) -> pd.DataFrame:
        """Return the first date of each new regime: its median and a central `prob` interval."""
        paths = self._paths(idata)
        return break_table(self.data.index, [(paths < k).sum(axis=1) for k in range(1, self._regimes)], prob)

    @staticmethod
    def simulate(
        parameters: Mapping[str, Any],
        n: int = 3000,
        *,
        breaks: Sequence[int] | None = None,
        initial_variance: float | None = None,
        latent: bool = False,
        random_seed: Any = None,
    ) -> pd.Series | pd.DataFrame:
        """Simulate returns. The parameters' names choose the model: `nu` for Student t, `gamma`, `mu`.

        `breaks` fixes the positions where new regimes start, in place of `stay`. The first variance is by default the
        first regime's long-run one. With `latent`, a frame also holds the regimes and variances.
        """
        options = {"initial_variance": initial_variance, "latent": latent, "random_seed": random_seed}
        innovations = "t" if "nu" in parameters else "normal"
        return dynamics.simulate_breaks(parameters, innovations, n, breaks, all_regimes=True, **options)
