"""Structural-break GARCH."""

import math
import numbers
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm

from samplers.compat import InferenceData
from zoo.core.arguments import check_choice, check_count
from zoo.core.breaks import break_table
from zoo.core.draws import stacked
from zoo.core.logit_normal import LogitNormal
from zoo.core.model import Groups
from zoo.core.paths import MOST_REGIMES, MarkovPath, change_point_transition
from zoo.core.priors import Prior
from zoo.core.series import as_returns
from zoo.realtime.filter import LiveFilter, saturation
from zoo.switching import dynamics
from zoo.switching.base import PATH, SwitchingModel
from zoo.switching.returns import SwitchingGARCH

OPENING = 20
_INNOVATIONS = {"normal": "normal", "t": "scaled-t", "jump": "jump"}
_LAWS = {
    "normal": "y_t ~ Normal(0, variance h_t)",
    "t": "y_t ~ StudentT(nu, scale sqrt(h_t))",
    "jump": "y_t ~ Normal(0, variance h_t + J_t jump_variance),  J_t ~ Bernoulli(jump_prob)",
}


class SBGARCH(SwitchingModel):
    """GARCH with an unknown number of breaks (He and Maheu 2010), for filtering in real time or fitting at once.

        h_t = omega[s] + alpha y_{t-1}^2 + beta h_{t-1},   s = regime_path[t]

    The path starts in regime 0. Each date it stays with probability `stay` or else moves to the next regime, up to
    the last of `max_regimes`. It need not get there.

    breaks: "intercept", or "all" to give each regime its own alpha and beta too.
    innovations: "normal"; "t", whose squared scale is h; or "jump", where with probability `jump_prob` a return has
        the extra variance `jump_variance`.
    initial_variance: h_1. By default it is the mean square of the first 20 returns.
    units: "percent", "decimal", or "auto" to recognise them from the first 20 returns.
    priors: replacements by name; `repr` shows those in force.
    """

    def __init__(
        self,
        y: Any,
        max_regimes: int = 5,
        *,
        breaks: str = "intercept",
        innovations: str = "normal",
        initial_variance: float | None = None,
        units: str = "auto",
        priors: Mapping[str, Prior] | None = None,
    ) -> None:
        self._regimes = check_count("max_regimes", max_regimes, 1, MOST_REGIMES)
        given = initial_variance is not None
        if given and not (isinstance(initial_variance, numbers.Real) and 0 < float(initial_variance) < math.inf):
            raise ValueError(f"initial_variance must be a positive number; got {initial_variance!r}.")
        least, purpose = (2, "SBGARCH") if given else (OPENING, "a first variance (or pass initial_variance)")
        data, units = as_returns(y, least=least, purpose=purpose, units=units, opening=OPENING)
        if not given and not data.iloc[:OPENING].any():
            raise ValueError(f"The first {OPENING} returns are zero. Drop them, or pass initial_variance and units.")
        arguments = {
            "max_regimes": self._regimes,
            "breaks": check_choice("breaks", breaks, ("intercept", "all")),
            "innovations": check_choice("innovations", innovations, _INNOVATIONS),
            "initial_variance": None if initial_variance is None else float(initial_variance),
            "units": units,
        }
        super().__init__(data, arguments, priors, {"regime": range(self._regimes)})

    def _first_variance(self, fitted: int) -> float:
        return self.arguments["initial_variance"] or float(np.mean(self.data.to_numpy()[:OPENING] ** 2))

    def _default_priors(self) -> dict[str, Prior]:
        rate = 1 / self._percent**2
        priors = {"omega": pm.Gamma.dist(1, 5 * rate), "alpha": pm.Beta.dist(1, 8), "beta": pm.Beta.dist(4, 1)}
        if self.arguments["innovations"] == "t":
            priors["nu"] = pm.Gamma.dist(1.2, 1 / 30)
        elif self.arguments["innovations"] == "jump":
            priors |= {"jump_prob": pm.Beta.dist(2, 40), "jump_variance": pm.Gamma.dist(2, rate)}
        return priors | {"stay": LogitNormal.dist(10, 1)}

    def _declare(self) -> Sequence[str]:
        breaking = ("omega",) if self.arguments["breaks"] == "intercept" else ("omega", "alpha", "beta")
        names = [name for name in self._priors.names if name != "stay"]
        variables = {name: self._priors.declare(name, ("regime",) if name in breaking else ()) for name in names}
        if self._regimes == 1:
            path = self._single_regime_path()
        else:
            transition = change_point_transition(self._priors.declare("stay") + np.zeros(self._regimes - 1))
            path = MarkovPath(PATH, transition, np.eye(self._regimes)[0], dims="time")
        SwitchingGARCH(
            "y",
            path,
            **variables,
            initial_variance=self._first_variance(len(self.data)),
            innovations=_INNOVATIONS[self.arguments["innovations"]],
            observed=self.data.to_numpy(),
            dims="time",
        )
        return names + ["stay"] * (self._regimes > 1)

    def _equations(self) -> str:
        own = "[s]" * (self.arguments["breaks"] == "all")
        return (
            f"{_LAWS[self.arguments['innovations']]},  s = regime_path[t]\n"
            f"h_t = omega[s] + alpha{own} y_{{t-1}}^2 + beta{own} h_{{t-1}},  h_1 = {self._first_variance(0):.6g}\n"
        ) + "s starts at 0, and stays with probability stay or else rises by 1" * (self._regimes > 1)

    def _problems(self, datasets: Groups) -> list[str]:
        problems = super()._problems(datasets)
        if PATH in datasets["posterior"]:
            last = stacked(datasets["posterior"], PATH)[:, -1]
            problems += saturation(np.bincount(last, minlength=self._regimes) / len(last))
        return problems

    def filter(
        self,
        method: str = "exact",
        particles: int | None = None,
        random_seed: Any = None,
        *,
        discount: float | None = None,
        progressbar: bool = False,
    ) -> LiveFilter:
        """Run through the data one date at a time, and return a filter that can take more.

        method: "exact", a sequential sampler of the posterior (4096 particles by default); or "liu-west", the paper's
            biased filter (300,000), whose `discount` is 0.99 by default.
        """
        return LiveFilter._started(self, method, particles, discount, random_seed)._take_in(self.data, progressbar)

    def break_count(self, idata: InferenceData) -> pd.Series:
        """Return the posterior probability of each number of breaks."""
        last = self._paths(idata)[:, -1]
        return pd.Series(np.bincount(last, minlength=self._regimes) / len(last), name="probability").rename_axis(
            "breaks"
        )

    def breaks(self, idata: InferenceData, prob: float = 0.95, *, count: int | None = None) -> pd.DataFrame:
        """Return the first date of each new regime, given `count` breaks: by default the likeliest number.

        Each row has the median, a central `prob` interval, and the `probability` of that number of breaks.
        """
        paths = self._paths(idata)
        count = int(np.bincount(paths[:, -1]).argmax()) if count is None else check_count("count", count, 0)
        chosen = paths[paths[:, -1] == count]
        if not len(chosen):
            raise ValueError(f"No draw has {count} breaks. See break_count.")
        table = break_table(self.data.index, [(chosen <= k).sum(axis=1) for k in range(count)], prob)
        return table.assign(probability=len(chosen) / len(paths))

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
        """Simulate returns. The names choose the model: `nu` for Student t, `jump_prob` and `jump_variance` for jumps.

        `breaks` fixes the positions where new regimes start, in place of `stay`. The first variance is by default the
        first regime's long-run one. With `latent`, a frame also holds the regimes and variances.
        """
        innovations = "scaled-t" if "nu" in parameters else "jump" if "jump_prob" in parameters else "normal"
        options = {"initial_variance": initial_variance, "latent": latent, "random_seed": random_seed}
        return dynamics.simulate_breaks(parameters, innovations, n, breaks, all_regimes=False, **options)
