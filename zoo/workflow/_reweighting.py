"""Move a fit to other priors by importance weights, or say why that cannot be trusted."""

import warnings
from dataclasses import asdict, replace
from functools import cached_property
from typing import Any

import arviz as az
import numpy as np
import pandas as pd
import xarray as xr

from samplers.compat import InferenceData, from_groups
from samplers.evidence.posterior import effective_size
from samplers.evidence.result import Evidence
from samplers.graph.space import Arrays
from zoo.core.draws import one_draw, stacked
from zoo.core.model import Model

# Above one half the weights have no variance, and so the reweighted evidence has no standard error.
LARGEST_PARETO_K = 0.5
FEWEST_EFFECTIVE_DRAWS = 100
_LARGEST_LOSS = 7.0  # in log evidence: beyond it, a mode too small to be drawn can take over
_SUPPORT_PROBES = 2000
_LIKELIHOOD_PROBES = 300
# A poorer fit still counts where the prior has much mass.
_LIKELIHOOD_SLACK = 5.0
Summary = dict[str, Any]


def pareto_k(weights: np.ndarray) -> float:
    """Return the shape of the weights' upper tail: minus infinity if the largest ones are all the same."""
    if np.quantile(weights, 0.98) > (1 - 1e-9) * weights.max():
        return -np.inf
    with warnings.catch_warnings(action="ignore"):
        if hasattr(az, "psislw"):
            return float(az.psislw(np.log(weights.ravel()))[1])
        from arviz_stats.base import array_stats

        return float(array_stats.pareto_khat(weights.reshape(1, -1), r_eff=1.0, tail="right"))


def _moments(model: Model, posterior: xr.Dataset, weights: np.ndarray) -> dict[str, list[float]]:
    """Return the mean, its Monte Carlo error and the standard deviation of each entry of each parameter."""
    moments, weights = {}, weights / weights.mean()
    for name in model.parameters:
        draws = posterior[name].transpose("chain", "draw", ...)
        for entry in np.ndindex(draws.shape[2:]):
            values = draws.to_numpy()[(..., *entry)]
            labels = [str(draws[dim].to_numpy()[i]) for dim, i in zip(draws.dims[2:], entry, strict=True)]
            mean = np.mean(weights * values)
            terms = weights * (values - mean)
            figures = [mean, terms.std() / np.sqrt(effective_size(terms)), np.sqrt(np.mean(terms * (values - mean)))]
            moments[f"{name}[{', '.join(labels)}]" if labels else name] = figures
    return moments


def summarise(model: Any, idata: InferenceData, evidence: Evidence, weights: np.ndarray | None = None) -> Summary:
    """Return the evidence, the parameters' moments and the breaks' positions in the data, as JSON values."""
    datasets = model._groups(idata)
    posterior = datasets["posterior"]
    shape = posterior.sizes["chain"], posterior.sizes["draw"]
    moments = _moments(model, posterior, np.ones(shape) if weights is None else weights)
    breaks: list[list[int]] = []
    if hasattr(model, "breaks"):
        if weights is not None:
            kept = np.searchsorted(weights.cumsum() / weights.sum(), (np.arange(weights.size) + 0.5) / weights.size)
            chain, draw = (xr.DataArray(i.reshape(shape), dims=("c", "d")) for i in np.unravel_index(kept, shape))
            resampled = posterior.drop_vars(["chain", "draw"]).isel(chain=chain, draw=draw).rename(c="chain", d="draw")
            idata = from_groups({"posterior": resampled.assign_coords(chain=posterior.chain, draw=posterior.draw)})
        dates = model.breaks(idata)[["median", "lower", "upper"]].dropna()
        breaks = np.transpose([model.data.index.get_indexer(pd.Index(dates[name])) for name in dates]).tolist()
    return {"evidence": asdict(evidence), "moments": moments, "breaks": breaks}


def _log_prior(model: Model, values: Arrays) -> tuple[np.ndarray, Arrays]:
    """Return the prior density on the variables' own scale, and the parameters that they imply."""
    with np.errstate(all="ignore"):
        points = model._prior.from_values(values)
        density = np.sum(list(model._prior.log_terms(points).values()), axis=0)
        return np.where(np.isfinite(density), density, -np.inf), model._prior.outputs(points)


class Reweighting:
    """A model's fit and evidence, to be moved to other priors."""

    def __init__(self, model: Model, idata: InferenceData, evidence: Evidence, rng: np.random.Generator) -> None:
        self._model, self._idata, self._evidence, self._rng = model, idata, evidence, rng
        self._datasets = model._groups(idata)
        posterior = self._datasets["posterior"]
        self._shape = posterior.sizes["chain"], posterior.sizes["draw"]
        self._values = {name: stacked(posterior, name) for name in model._prior.names}
        self._density, self._parameters = _log_prior(model, self._values)

    @cached_property
    def _relabelled(self) -> list[Arrays]:
        """A few draws under each labelling of the regimes, where the fit holds only one."""
        likelihood = self._model._likelihood(self._datasets, self._rng)
        if likelihood is None or likelihood.symmetries is None:
            return []
        points = self._model._prior.from_values({name: values[::97] for name, values in self._values.items()})
        return [self._model._prior.to_values(points @ matrix.T) for matrix in likelihood.symmetries[:24]]

    def _obstacle(self, other: Model) -> str:
        """Return a reason against reweighting that the weights themselves would not show."""
        model = self._model
        if type(other) is not type(model) or other.arguments != model.arguments:
            return "another model"
        shapes = [dict(zip(m._prior.names, m._prior._shapes, strict=True)) for m in (model, other)]
        replaced = {name for name, prior in other._priors.custom.items() if model._priors.custom.get(name) is not prior}
        if shapes[0] != shapes[1] or replaced & set(model._latent):
            return "other variables"
        density, parameters = _log_prior(other, self._values)
        inside = np.isfinite(density)
        if not inside.any():
            return "no draw lies within the new prior"
        if not all(np.allclose(parameters[k][inside], v[inside], atol=0) for k, v in self._parameters.items()):
            return "other variables"
        with warnings.catch_warnings(action="ignore"):
            probes = other._prior.to_values(other._prior.draw_prior(_SUPPORT_PROBES, self._rng))
        # A draw that rounds to a bound has no density under either prior.
        if (np.isfinite(_log_prior(other, probes)[0]) & ~np.isfinite(_log_prior(model, probes)[0])).any():
            return "the new prior reaches where the old one does not"
        densities = [_log_prior(other, values)[0] for values in self._relabelled]
        if not all(np.allclose(density, densities[0]) for density in densities):
            return "the new prior tells the regimes apart"
        return ""

    def _log_likelihood(self, parameters: Arrays, row: int) -> float:
        try:
            with np.errstate(all="ignore"):
                return float(self._model._loglik(one_draw(parameters, row), self._rng).sum())
        except (ValueError, ArithmeticError):  # not a valid model
            return -np.inf

    @cached_property
    def _poorest_fit(self) -> float:
        rows = np.linspace(0, len(self._density) - 1, _LIKELIHOOD_PROBES // 5).astype(int)
        return min(self._log_likelihood(self._parameters, row) for row in rows)

    def _misses_a_region(self, other: Model, largest: float) -> bool:
        """Look for points that fit the data nearly as well as a draw does, and outweigh every draw.

        Where the likelihood levels off, as it does when a variance's intercept goes to zero, a wider prior finds mass
        far beyond the draws, and their weights give no sign of it. Each probe is a draw with one coordinate taken from
        the new prior: one of the 1% of draws that lean furthest that way, whose other coordinates suit it best.
        """
        space, probes = other._prior, np.arange(_SUPPORT_PROBES)
        axes = probes % space.size
        with warnings.catch_warnings(action="ignore"):
            draws = space.from_values(self._values)
            draws = draws[np.isfinite(draws).all(axis=1)]
            moved = space.draw_prior(probes.size, self._rng)[probes, axes]
            ranks = self._rng.integers(len(draws) // 100 + 1, size=probes.size)
            ranks = np.where(moved < np.median(draws, axis=0)[axes], ranks, -1 - ranks)
            points = draws[np.argsort(draws, axis=0)[ranks, axes]]
            points[probes, axes] = moved
            values = space.to_values(points)
            new, parameters = _log_prior(other, values)
            heavy = np.flatnonzero(new - _log_prior(self._model, values)[0] > largest + 1)
        fits = (self._log_likelihood(parameters, row) for row in heavy[:_LIKELIHOOD_PROBES])
        return any(fit > self._poorest_fit - _LIKELIHOOD_SLACK for fit in fits)

    def to(self, other: Model) -> Summary:
        """Return the summary under `other`'s priors with its `pareto_k`, or else the `reason` to refit."""
        if reason := self._obstacle(other):
            return {"reason": reason}
        log_weights = (_log_prior(other, self._values)[0] - self._density).reshape(self._shape)
        if np.isnan(log_weights).any() or np.isposinf(log_weights).any():
            return {"reason": "some draws lie on the old prior's bounds"}
        weights = np.exp(log_weights - log_weights.max())
        k = pareto_k(weights)
        if not k <= LARGEST_PARETO_K:
            return {"reason": f"Pareto k is above {LARGEST_PARETO_K}", "pareto_k": k}
        size = effective_size(weights)
        if size * weights.mean() ** 2 / np.mean(weights**2) < FEWEST_EFFECTIVE_DRAWS:
            return {"reason": f"fewer than {FEWEST_EFFECTIVE_DRAWS} effective draws", "pareto_k": k}
        if self._model._latent and np.log(weights.mean()) + log_weights.max() < -_LARGEST_LOSS:
            return {"reason": "the new prior weighs against the modes that were drawn", "pareto_k": k}
        if self._misses_a_region(other, log_weights.max()):
            return {"reason": "the new prior favours values that fit well and were never drawn", "pareto_k": k}
        # The evidence divides by the prior's mass on what the model allows, and that moves with the prior too.
        (old, old_error), (new, new_error) = (m._log_prior_mass(self._rng) for m in (self._model, other))
        base = self._evidence
        change = np.log(weights.mean()) + log_weights.max() + old - new
        error = np.sqrt(weights.var() / weights.mean() ** 2 / size + old_error**2 + new_error**2)
        evidence = replace(
            base,
            log_ml=float(base.log_ml + change),
            se=float(np.hypot(base.se, error)),
            log_prior_regimes=float(new) if self._model._given_all_regimes else 0.0,
        )
        return summarise(self._model, self._idata, evidence, weights) | {"pareto_k": k, "change_se": error}
