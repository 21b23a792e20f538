"""The likelihood of switching GARCH with the path summed out, and draws of the path."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from samplers.kernels.lane_filter import EMPTY, lane_filter
from samplers.kernels.lanes import WIDTH
from samplers.kernels.merging_filter import merging_filter, sample_path
from samplers.kernels.switching import (
    ALPHA,
    BETA,
    GAMMA,
    JUMP_PROB,
    JUMP_VARIANCE,
    NU,
    OMEGA,
    STUDENT,
    path_log_likelihoods,
)

# "table" and its columns are those of `kernels.switching`. The others are "transition", "initial" (the weight of each
# first regime) and "first_variance". In a batch, each has a leading axis over parameter values.
System = dict[str, np.ndarray]
SLOTS = 8  # regimes entered in the last 64 to 128 dates are told apart
_NO_PATH = np.empty(0, np.int8)


def member(systems: System, index: int | slice | np.ndarray) -> System:
    return {name: values[index] for name, values in systems.items()}


def admissible(system: System, kind: int) -> np.ndarray:
    """Whether a system, or each in a batch, has a density."""
    table = system["table"]
    positive = (table[..., OMEGA] > 0) & (table[..., NU] > (2 if kind == STUDENT else 0))
    others = (table[..., ALPHA], table[..., BETA], table[..., ALPHA] + table[..., GAMMA], table[..., JUMP_VARIANCE])
    chances = (table[..., JUMP_PROB], 1 - table[..., JUMP_PROB], system["transition"].min(axis=-1), system["initial"])
    finite = np.isfinite(table.sum(axis=-1) + system["initial"])
    return (positive & finite & (np.minimum.reduce(others + chances) >= 0)).all(axis=-1) & (
        system["first_variance"] > 0
    )


class Particles(NamedTuple):
    """A run of the merging filter; see `kernels.merging_filter`."""

    log_mass: np.ndarray
    variance: np.ndarray
    weight: np.ndarray
    parent: np.ndarray
    sizes: np.ndarray


@dataclass(frozen=True)
class SwitchingFilter:
    """Filters the returns `y`, with innovations of the given `kind`, on paths that end where `final` is 1."""

    y: np.ndarray
    kind: int
    final: np.ndarray

    @cached_property
    def _log_final(self) -> np.ndarray:
        return np.where(self.final > 0, 0.0, -np.inf)

    def run(
        self,
        system: System,
        particles: int,
        rng: np.random.Generator,
        *,
        unbiased: bool = True,
        reference: np.ndarray = _NO_PATH,
        history: bool = False,
    ) -> Particles:
        """Run the merging filter on an admissible system. Without `history`, only the last two dates are kept."""
        shape = len(self.y) if history else 2, len(self.final), 2 * particles
        kept = np.empty(shape), np.empty(shape), np.empty(shape, np.int32), np.empty(shape[:2], np.int32)
        arrays = (np.array(system[name], dtype=float) for name in ("table", "transition", "initial"))
        first = float(system["first_variance"])
        return Particles(
            merging_filter(self.y, *arrays, first, self.kind, particles, unbiased, reference, rng, *kept), *kept
        )

    def log_likelihood(self, run: Particles) -> float:
        return float(np.logaddexp.reduce(run.log_mass[-1] + self._log_final))

    def path(self, system: System, run: Particles, rng: np.random.Generator, backward: bool = False) -> np.ndarray:
        """Draw a path from a run with history."""
        table, transition = (np.array(system[name], dtype=float) for name in ("table", "transition"))
        return sample_path(self.y, table, transition, self.final, self.kind, backward, rng, *run)

    def particle_gibbs(
        self, system: System, path: np.ndarray, particles: int, rng: np.random.Generator
    ) -> tuple[np.ndarray, float]:
        """Move a path by conditional SMC and backward sampling. Also return that filter's log-likelihood."""
        moves = system["transition"][path[:-1], path[1:]]
        if not (admissible(system, self.kind) and system["initial"][path[0]] * self.final[path[-1]] and moves.all()):
            raise ValueError("The regime path has zero density at these parameters. Check the initial values.")
        run = self.run(system, particles, rng, reference=np.array(path, dtype=np.int8), history=True)
        return self.path(system, run, rng, backward=True), self.log_likelihood(run)

    def estimate(self, systems: System, particles: int, rng: np.random.Generator) -> np.ndarray:
        """Return the log of an unbiased estimate of the likelihood, for each system of a batch."""
        values = np.full(len(systems["table"]), -np.inf)
        for index in np.flatnonzero(admissible(systems, self.kind)):
            values[index] = self.log_likelihood(self.run(member(systems, index), particles, rng))
        return values

    def _lanes(self, systems: System, rng: np.random.Generator | None) -> np.ndarray:
        unit = math.sqrt(np.square(self.y).mean()) or 1.0
        masses = advance_lanes(systems, start_lanes(systems, unit), self.y, 0, self.kind, unit, rng)[0]
        return np.logaddexp.reduce(masses + self._log_final, axis=1)

    def guide(self, systems: System) -> np.ndarray:
        """Return a deterministic approximation to the log-likelihood, some fifty times cheaper than `estimate`."""
        return self._lanes(systems, None)

    def quick_estimate(self, systems: System, rng: np.random.Generator) -> np.ndarray:
        """Return the log of an unbiased estimate at a tenth of the cost of `estimate`. It suits rare switches."""
        runs = self._lanes(member(systems, np.arange(len(systems["table"])).repeat(4)), rng)
        return np.logaddexp.reduce(runs.reshape(-1, 4), axis=1) - math.log(4)

    def along(self, systems: System, paths: np.ndarray, which: np.ndarray) -> np.ndarray:
        """Return log p(y, path) for system i and `paths[which[i]]`, but for impossible moves and the first regime."""
        tables, first = np.array(systems["table"]), np.array(systems["first_variance"])
        values = path_log_likelihoods(self.y, tables, first, paths, which, self.kind)
        regimes = len(self.final)
        for index in np.unique(which):
            path = paths[index].astype(int)
            moves = np.bincount(path[:-1] * regimes + path[1:], minlength=regimes**2)
            values[which == index] += (
                np.log(np.maximum(systems["transition"][which == index], 1e-300)).reshape(-1, regimes**2) @ moves
            )
        return np.where(admissible(systems, self.kind) & ~np.isnan(values), values, -np.inf)

    def choose_particles(self, systems: System, noise: float, rng: np.random.Generator) -> int:
        """Return about the fewest particles that keep the log-likelihood's sd below `noise` over a batch."""
        for particles in (3, 4, 6, 9, 14, 20):
            if is_precise(partial(self.estimate, systems, particles, rng), noise):
                return particles
        return 32


def is_precise(estimate: Callable[[], np.ndarray], noise: float) -> bool:
    """Whether two runs of a batch of log estimates show an sd of at most `noise`."""
    first, second = estimate(), estimate()
    both = np.isfinite(first + second)
    return bool(np.sum((first[both] - second[both]) ** 2) <= 2 * noise**2 * both.sum())


def start_lanes(systems: System, unit: float, slots: int = SLOTS) -> np.ndarray:
    """Return the states of `kernels.lane_filter` before the first observation."""
    states = np.zeros((*systems["initial"].shape, 2 * slots + 1), np.float32)
    states[..., 0], shifts = np.frexp(systems["initial"])
    states[..., slots:-1] = np.clip(systems["first_variance"] / unit**2, 1e-15, 1e15)[:, None, None]
    states[..., -1] = np.where(systems["initial"] > 0, shifts, EMPTY)
    return states


def advance_lanes(
    systems: System,
    states: np.ndarray,
    y: np.ndarray,
    start: int,
    kind: int,
    unit: float,
    rng: np.random.Generator | None,
) -> tuple[np.ndarray, np.ndarray]:
    """Advance `states` in place; see `lane_filter`. With `rng` the likelihood is an unbiased estimate."""
    blocks = -(-len(states) // WIDTH)
    keys = np.zeros(blocks, np.int64) if rng is None else rng.integers(1, 2**63, blocks)
    tables, transitions = (np.require(systems[name], float, "CW") for name in ("table", "transition"))
    masses, variances = lane_filter(y, start, tables, transitions, kind, unit, keys, states)
    masses[np.isnan(masses)] = -np.inf
    if start == 0:  # a caller that resumes has been told
        masses[~admissible(systems, kind)] = -np.inf
    return masses, variances
