"""A model's draws and unnormalised posterior density, as the estimators need them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pymc as pm
import xarray as xr
from pytensor.graph.basic import Variable

from samplers.compat import InferenceData, diagnostic, groups
from samplers.evidence.result import Evidence, data_id
from samplers.graph.space import Arrays, ParameterSpace
from samplers.proposals.mixture import Mixture, fit_mixture
from samplers.threads import map_rows

LogLikelihood = Callable[[Arrays, np.random.Generator], np.ndarray]
LARGEST_ERROR = 0.5
FEWEST_TERMS = 25


@dataclass(frozen=True)
class IntegratedLikelihood:
    """A likelihood with latent variables integrated out, to use in place of their terms in the model's `logp`.

    replaces: the names of those latent variables and of the observed variables that depend on them.
    inputs: the model's tensors that the likelihood is a function of.
    estimate: maps the inputs, each with a leading axis over points, to the log of an unbiased estimate at each
        point. It is called from several threads.
    noisy: whether `estimate` is random.
    guide: a cheaper approximation to `estimate`. Its error costs precision and causes no bias. A noisy likelihood
        without one is guided by an independent run of itself.
    symmetries: matrices (relabellings) that leave the posterior unchanged on the unconstrained scale, identity first.
    """

    replaces: Sequence[str]
    inputs: Mapping[str, Variable]
    estimate: LogLikelihood
    noisy: bool = False
    guide: LogLikelihood | None = None
    symmetries: np.ndarray | None = None


class Posterior:
    """The first half of each chain is for fitting a proposal and the second for estimating: reuse would bias."""

    def __init__(self, model: pm.Model, idata: InferenceData, likelihood: IntegratedLikelihood | None) -> None:
        datasets = groups(idata)
        if "posterior" not in datasets:
            raise ValueError("The InferenceData has no posterior group.")
        self._likelihood = likelihood
        self._space = ParameterSpace(model, *((likelihood.replaces, likelihood.inputs) if likelihood else ()))
        check_proper(self._space)
        draws = self._space.from_posterior(datasets["posterior"])
        chains, length, size = draws.shape
        check_draws(draws, chains, length, max(40, 6 * (size + 2)))
        # Ordered by draw, so that the part that `fit_mixture` holds out comes from every chain.
        self.fitting = draws[:, : length // 2].transpose(1, 0, 2).reshape(-1, size)
        self.draws = draws[:, length // 2 :].reshape(-1, size)
        self.chains = chains
        observed = datasets.get("observed_data", xr.Dataset())
        self._data_id = data_id(*(observed[name] for name in sorted(observed))) if len(observed) else None

    def fit_proposal(self, rng: np.random.Generator) -> Mixture:
        return fit_mixture(self.fitting, rng, self._likelihood.symmetries if self._likelihood else None)

    def _log_density(self, points: np.ndarray, function: LogLikelihood | None, rng: np.random.Generator) -> np.ndarray:
        density, inputs = self._space.evaluate(points)
        inside = np.flatnonzero(np.isfinite(density))
        if function is not None and inside.size:
            values = map_rows(
                lambda rows, stream: function({name: value[inside[rows]] for name, value in inputs.items()}, stream),
                inside.size,
                rng,
            )
            density[inside] += np.where(np.isnan(values), -np.inf, values)
        return density

    def log_guide(self, points: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Return the unnormalised log posterior, or an approximation to it that is independent of `log_unbiased`."""
        likelihood = self._likelihood
        return self._log_density(points, (likelihood.guide or likelihood.estimate) if likelihood else None, rng)

    def log_unbiased(self, points: np.ndarray, guide: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Return the log of an unbiased estimate of the unnormalised posterior, given `log_guide` at the points."""
        likelihood = self._likelihood
        if likelihood is None or not (likelihood.noisy or likelihood.guide):
            return guide
        return self._log_density(points, likelihood.estimate, rng)

    def ratio_of_means(self, log_independent: np.ndarray, log_chain: np.ndarray, method: str) -> Evidence:
        """Divide a mean over independent points by a mean over `draws`, with the delta method's error."""
        independent, chain = (np.exp(terms - terms.max()) for terms in (log_independent, log_chain))
        log_ml = np.log(independent.mean() / chain.mean()) + log_independent.max() - log_chain.max()
        variance = independent.var() / independent.mean() ** 2 / independent.size
        variance += chain.var() / chain.mean() ** 2 / effective_size(chain.reshape(self.chains, -1))
        return self.result(log_ml, np.sqrt(variance), method, independent, chain)

    def result(self, log_ml: float, se: float, method: str, *averaged: np.ndarray) -> Evidence:
        """Wrap an estimate, flagging a large error, or a mean in `averaged` that rests on a few terms."""
        problems = []
        if not se <= LARGEST_ERROR:
            problems.append(f"Monte Carlo error {se:.2f} is above {LARGEST_ERROR}")
        if not min(terms.sum() ** 2 / (terms @ terms) for terms in averaged) >= FEWEST_TERMS:
            problems.append(f"the estimate rests on fewer than {FEWEST_TERMS} effective terms")
        return Evidence(float(log_ml), float(se), method, problems=tuple(problems), data_id=self._data_id)


def check_proper(space: ParameterSpace) -> None:
    if flat := [rv.name for rv in space.variables if rv.owner.op.name in ("flat", "half_flat")]:
        raise ValueError(f"The evidence is undefined under an improper prior, as on {flat}.")


def check_draws(points: np.ndarray, chains: int, length: int, needed: int) -> None:
    if length < 8 or chains * length < needed:
        raise ValueError(f"The evidence needs at least {needed} draws, 8 to a chain; got {chains} x {length}.")
    if not np.isfinite(points).all():
        raise ValueError("Some draws are missing, or lie on or outside the bounds of the model's priors.")


def check_proposals(proposals: int) -> None:
    if proposals < 50:
        raise ValueError(f"proposals must be at least 50, not {proposals}.")


def effective_size(values: np.ndarray) -> float:
    """Return the effective sample size of the mean of an array (chain, draw), at most its size."""
    if not np.ptp(values) > 0:
        return float(values.size)
    ess = diagnostic("ess", xr.Dataset({"terms": (("chain", "draw"), values)}), method="mean")
    return min(float(ess["terms"]), float(values.size))
