"""What `.mle()` returns."""

from dataclasses import dataclass

import numpy as np
import pandas as pd


@dataclass(frozen=True, repr=False, eq=False)
class Estimate:
    """Maximum-likelihood estimates by name, with their covariance. `problems` lists reasons for caution."""

    params: pd.Series
    loglik: float
    cov: pd.DataFrame
    nobs: int
    problems: tuple[str, ...]

    @property
    def std_err(self) -> pd.Series:
        return pd.Series(np.sqrt(np.diag(self.cov)), index=self.params.index, name="std_err")

    @property
    def aic(self) -> float:
        return -2 * self.loglik + 2 * len(self.params)

    @property
    def bic(self) -> float:
        return -2 * self.loglik + float(np.log(self.nobs)) * len(self.params)

    def summary(self) -> pd.DataFrame:
        return pd.DataFrame({"estimate": self.params, "std_err": self.std_err})

    def __repr__(self) -> str:
        lines = [f"log-likelihood {self.loglik:.3f} on {self.nobs} observations", self.summary().to_string()]
        return "\n".join(lines + [f"caution: {problem}" for problem in self.problems])
