"""The result of a marginal-likelihood estimator."""

import hashlib
from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Evidence:
    """A log marginal likelihood with its Monte Carlo standard error.

    `log_prior_regimes` is the log prior probability of the event that `log_ml` is conditioned on (for a change-point
    model, that every regime occurs), else 0. `problems` lists reasons to distrust the estimate. `data_id` identifies
    the observations, so that models of different data are not compared.
    """

    log_ml: float
    se: float
    method: str
    log_prior_regimes: float = 0.0
    problems: tuple[str, ...] = ()
    data_id: str | None = None

    @property
    def reliable(self) -> bool:
        return not self.problems

    def __repr__(self) -> str:
        verdict = f"; UNRELIABLE: {'; '.join(self.problems)}" if self.problems else ""
        return f"Evidence(log_ml={self.log_ml:.3f}, se={self.se:.3f}, method={self.method!r}{verdict})"


def data_id(*observations: Any) -> str:
    """Return a digest of the observed values."""
    digest = hashlib.sha256()
    for values in observations:
        digest.update((np.asarray(values, dtype="<f8") + 0.0).tobytes())  # adding zero turns -0.0 into 0.0
    return digest.hexdigest()[:16]
