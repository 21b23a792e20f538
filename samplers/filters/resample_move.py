"""SMC-squared (Chopin, Jacob and Papaspiliopoulos 2013) for GARCH with breaks.

Each particle is a value of the parameters with an unbiased filter over the break dates, in which a break is a branch
with a weight. When the weights degenerate, the particles are resampled and moved by particle-marginal Metropolis
steps over all the data so far. Nothing is shrunk, so the limit in the number of particles is the posterior itself.
"""

import math

import numpy as np
import pymc as pm
from threadpoolctl import threadpool_limits

from samplers.filters.sequential import Cloud, Report, SequentialFilter
from samplers.filters.switching import System, advance_lanes, member, start_lanes
from samplers.graph.space import Arrays
from samplers.kernels.lanes import WIDTH
from samplers.proposals.mixture import Mixture, fit_one, grow, improve
from samplers.proposals.moves import propose
from samplers.threads import map_threads
from samplers.weights import log_sum_exp, next_power, resample

# Islands are resampled apart, so their spread gives the error. Each half of them is moved by a mixture fitted to the
# other half: a mixture overrates the points it was fitted to, and would drain the narrow modes.
ISLANDS = 8
_LEAST_ESS = 0.6
_MOVES = 2.0  # accepted by the average particle in each rejuvenation
_MOST_SWEEPS = 24
_PARTICLE = ("points", "lanes", "log_mass", "variances", "earlier")


class ResampleMove(SequentialFilter):
    """A state holds, for each particle: its point; its filter's lanes, log masses and variances; the log-likelihood
    before the latest date, `earlier`; and `log_weights`, whose mean on an island estimates the marginal likelihood.
    """

    def __init__(self, model: pm.Model) -> None:
        super().__init__(model)
        self._unit = math.sqrt(self.system(np.zeros(self.space.size))["first_variance"])

    def start(self, particles: int, rng: np.random.Generator) -> Arrays:
        count = -(-particles // (ISLANDS * WIDTH)) * ISLANDS * WIDTH
        points = self._prior_draws(count, rng)
        systems = self.space.evaluate(points)[1]
        with np.errstate(divide="ignore"):
            state = {
                "points": points,
                "lanes": start_lanes(systems, self._unit),
                "log_mass": np.log(systems["initial"]),
            }
        return self.completed(state | {"log_weights": np.zeros(count)})

    def completed(self, state: Arrays) -> Arrays:
        systems = self.space.evaluate(state["points"])[1]
        return state | {f"_{name}": np.array(values) for name, values in systems.items()}

    def _advance(
        self, systems: System, lanes: np.ndarray, y: np.ndarray, start: int, rng: np.random.Generator
    ) -> Arrays:
        size = 512 if len(y) > 8 else len(lanes)  # a thread costs more than a date
        chunks = [slice(i, i + size) for i in range(0, len(lanes), size)]

        def run(task: tuple[slice, np.random.Generator]) -> tuple[np.ndarray, np.ndarray]:
            return advance_lanes(member(systems, task[0]), lanes[task[0]], y, start, self.kind, self._unit, task[1])

        masses, variances = zip(*map_threads(run, list(zip(chunks, rng.spawn(len(chunks)), strict=True))), strict=True)
        return {"lanes": lanes, "log_mass": np.concatenate(masses), "variances": np.concatenate(variances)}

    def _filtered(self, points: np.ndarray, y: np.ndarray, rng: np.random.Generator) -> tuple[Arrays, np.ndarray]:
        """Return new particles at `points`, and their log prior."""
        prior, systems = self.space.evaluate(points)
        lanes, earlier = start_lanes(systems, self._unit), np.zeros(len(points))
        if len(y) > 1:
            earlier = log_sum_exp(self._advance(systems, lanes, y[:-1], 0, rng)["log_mass"].T)
        return self._advance(systems, lanes, y[-1:], len(y) - 1, rng) | {"points": points, "earlier": earlier}, prior

    def step(self, state: Arrays, y: np.ndarray, rng: np.random.Generator) -> tuple[Arrays, Report]:
        systems = {name[1:]: values for name, values in state.items() if name.startswith("_")}
        before, earlier = np.logaddexp.reduce(state["log_weights"]), log_sum_exp(state["log_mass"].T)
        state = state | self._advance(systems, state["lanes"].copy(), y[-1:], len(y) - 1, rng) | {"earlier": earlier}
        # An outlier is let in by steps, lest a single particle survive it.
        left, survival, ess = 1.0, 1.0, math.inf
        while left > 0:
            gains, by_island = _gains(state), state["log_weights"].reshape(ISLANDS, -1)
            step = next_power((by_island - log_sum_exp(by_island.T)[:, None]).ravel(), gains, left, _LEAST_ESS)
            state["log_weights"], left = state["log_weights"] + step * gains, left - step
            weights = np.exp(state["log_weights"] - state["log_weights"].max())
            ess = min(ess, weights.sum() ** 2 / np.square(weights).sum())
            if left > 0:
                with threadpool_limits(1):  # sums then round alike on any number of cores
                    state, survivors = self._rejuvenate(state, y, 1 - left, rng)
                survival = min(survival, survivors)
        log_predictive = np.logaddexp.reduce(state["log_weights"]) - before
        return state, Report(log_predictive, ess, survival, self._joint_weights(state).sum(axis=0))

    def _mixture(self, points: np.ndarray, weights: np.ndarray, rng: np.random.Generator) -> Mixture:
        mixture = fit_one(points, weights, None, 8.0)
        while 2 * len(mixture.weights) <= min(len(points) // (20 * self.space.size), 8):
            wider = improve(grow(mixture, 2 * len(mixture.weights), rng), points, weights, 5, rng)
            if len(wider.weights) <= len(mixture.weights):
                break
            mixture = wider
        return mixture

    def _rejuvenate(self, state: Arrays, y: np.ndarray, power: float, rng: np.random.Generator) -> tuple[Arrays, float]:
        """Resample each island and move the particles, with the latest observation raised to `power`."""
        by_island = state["log_weights"].reshape(ISLANDS, -1)
        count, size = by_island.size, by_island.shape[1]
        totals = log_sum_exp(by_island.T)
        weights = np.exp(by_island - totals[:, None])
        halves = slice(0, count // 2), slice(count // 2, count)
        mixtures = [self._mixture(state["points"][half], weights.ravel()[half], rng) for half in halves[::-1]]
        kept = np.concatenate([island * size + resample(weights[island], rng) for island in range(ISLANDS)])
        particles = {name: state[name][kept] for name in _PARTICLE}

        def log_ratio(particles: Arrays, prior: np.ndarray) -> np.ndarray:
            proposal = [
                mixture.log_density(particles["points"][half]) for mixture, half in zip(mixtures, halves, strict=True)
            ]
            return prior + particles["earlier"] + power * _gains(particles) - np.concatenate(proposal)

        held, moves = log_ratio(particles, self.space.evaluate(particles["points"])[0]), 0.0
        for _ in range(_MOST_SWEEPS):
            points = [
                propose(mixture, particles["points"][half], 0.7, rng)
                for mixture, half in zip(mixtures, halves, strict=True)
            ]
            proposals, prior = self._filtered(np.concatenate(points), y, rng)
            offered = log_ratio(proposals, prior)
            taken = np.log(rng.random(count)) < offered - held
            held[taken] = offered[taken]
            for name in _PARTICLE:
                particles[name][taken] = proposals[name][taken]
            if (moves := moves + taken.mean()) >= _MOVES:
                break
        particles["log_weights"] = np.repeat(totals - math.log(size), size)
        return self.completed(particles), len(np.unique(kept)) / count

    def _joint_weights(self, state: Arrays) -> np.ndarray:
        logs = state["log_mass"] + (state["log_weights"] - log_sum_exp(state["log_mass"].T))[:, None]
        weights = np.exp(logs - logs.max())
        return weights / weights.sum()

    def cloud(self, state: Arrays) -> Cloud:
        regimes = np.broadcast_to(np.arange(self.regimes), state["variances"].shape)
        return Cloud(state["points"], state["_table"], self._joint_weights(state), regimes, state["variances"])

    def error(self, state: Arrays) -> float:
        return float(log_sum_exp(state["log_weights"].reshape(ISLANDS, -1).T).std(ddof=1) / math.sqrt(ISLANDS))


def _gains(particles: Arrays) -> np.ndarray:
    """Return the log predictive density of the latest observation."""
    with np.errstate(invalid="ignore"):
        return np.fmax(log_sum_exp(particles["log_mass"].T) - particles["earlier"], -1e30)
