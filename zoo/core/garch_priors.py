"""Default priors that several GARCH models share, so that their evidence differs by the model alone."""

import math

import pymc as pm
from pytensor.tensor.variable import TensorVariable

from zoo.core.logit_normal import LogitNormal

_SPREAD = math.sqrt(8)  # Bauwens, Dufays and Rombouts (2011)


def intercept_prior(percent: float, spread: float = _SPREAD) -> TensorVariable:
    """For omega. `percent` is one percent in the data's units."""
    return pm.LogNormal.dist(-4 + 2 * math.log(percent), spread)


def share_prior(median: float, spread: float = _SPREAD) -> TensorVariable:
    """For a coefficient between 0 and 1."""
    return LogitNormal.dist(math.log(median / (1 - median)), spread)


def tail_prior() -> TensorVariable:
    """For the degrees of freedom of a Student t that has a variance."""
    return pm.Truncated.dist(pm.Gamma.dist(2, 0.1), lower=2)
