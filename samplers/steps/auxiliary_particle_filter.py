"""The step that moves the parameters of switching GARCH with the path summed out."""

from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
import pymc as pm
from pymc.step_methods.compound import Competence

from samplers.filters.switching import SwitchingFilter, System, admissible, member
from samplers.graph.space import ParameterSpace
from samplers.graph.switching import SwitchingParts
from samplers.kernels.lanes import WIDTH
from samplers.proposals.exploration import Explorer
from samplers.proposals.mixture import fit_mixture
from samplers.proposals.moves import random_reach
from samplers.proposals.relabelling import Labellings
from samplers.proposals.two_scales import Proposal, Scaled
from samplers.steps.base import Point, Step, StepResult
from samplers.weights import choose

_NOISE = 0.3  # the sd of the log-likelihood to aim for; it is several times larger in the tails
_OPENING = 10  # tuning iterations that follow the guide uncorrected, so that a poor start cannot hold the chain
_REFRESH = 0.05  # the chance of a particle Gibbs move, which replaces a lucky estimate of the likelihood


class AuxiliaryParticleFilter(Step):
    """Particle-marginal Metropolis-Hastings for the parameters and the path of `SwitchingGARCH` returns.

    The filter is fully adapted: each particle is weighed in every regime before any is dropped. Proposals are
    screened by a cheap deterministic filter, the guide, and then accepted by the ratio of unbiased likelihood to guide
    (delayed acceptance, Christen and Fox 2005), so the chain is exact. They come from a mixture that is learnt by
    a search for the modes when the step is made, which takes a few seconds; nothing adapts afterwards.

    vars: continuous variables to move, by default all. The path always moves with them.
    particles: for each regime; by default enough to keep the sd of the log-likelihood near 0.3.
    starts: the number of trial paths in each round of the search for modes. More of them miss fewer.

    Statistics: `accepted`, and `log_likelihood_estimate`.
    """

    name = "auxiliary_particle_filter"
    stats_dtypes_shapes: ClassVar[dict[str, Any]] = {
        "accepted": (bool, []),
        "log_likelihood_estimate": (np.float64, []),
    }

    def __init__(
        self,
        vars: Sequence[Any] | None = None,
        *,
        particles: int | None = None,
        starts: int | None = None,
        rng: Any = None,
        **options: Any,
    ) -> None:
        model = pm.modelcontext(options.get("model"))
        super().__init__(model.free_RVs if vars is None else vars, rng=rng, **options)
        if particles is not None and particles < 2:
            raise ValueError(f"particles must be at least 2, not {particles}.")
        self._parts = SwitchingParts(model)
        self._space = ParameterSpace(model, self._parts.summed, self._parts.inputs)
        self._path = None if self._parts.path is None else model.rvs_to_values[self._parts.path]
        if self._path is not None and self._path not in self.vars:
            self.vars.append(self._path)
        places = zip(self._space.value_vars, self._space.layout.slices, strict=True)
        self._own = np.array([i for value, at in places if value in self.vars for i in range(at.start, at.stop)], int)
        if not self._own.size:
            raise ValueError("Give the step the parameters to move. For the path alone, use ParticleGibbs.")
        # Without a seed here, the run must still follow from pm.sample's.
        self._learn(
            particles,
            starts or (16 if self._parts.final.tolist() == [1, 1] else 24),
            np.random.default_rng(0 if rng is None else rng),
        )
        self._start_chain()

    def _learn(self, particles: int | None, starts: int, rng: np.random.Generator) -> None:
        space, filter_ = self._space, self._parts.filter()

        population = Explorer(space, filter_, Labellings(space, self._parts.final).matrices, rng).learn(starts)
        self._proposal, whole = population.proposal, self._own.size == space.size
        if not whole:
            self._proposal = Proposal(
                (Scaled.plain(fit_mixture(rng.permutation(population.points)[:, self._own], rng)),)
            )
        self._tries = WIDTH * int(np.clip(round(0.4 / (population.acceptance + 1e-3)), 1, 8)) - 1
        self._nearby_share = 0.25 if population.acceptance > 0.4 and whole else 1.0
        pilot = space.evaluate(rng.permutation(population.points)[:24])[1]
        self.particles = particles or filter_.choose_particles(pilot, _NOISE, rng)

    def _start_chain(self) -> None:
        self._iteration, self._stock = 0, (np.empty((0, 0)), np.empty(0))
        self._held: tuple[float, np.ndarray | None] = np.nan, None  # the guide and path that `_estimate` belongs to
        self._estimate = -np.inf

    def _fresh(self, here: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return `here` and independent draws, with their log proposal densities."""
        if len(self._stock[0]) < self._tries:
            drawn = self._proposal.draw_in_range(32 * self._tries, self.rng)
            self._stock = drawn, self._proposal.log_density(drawn)
        (points, densities), cut = self._stock, self._tries
        self._stock = points[cut:], densities[cut:]
        return np.vstack([here, points[:cut]]), np.concatenate([self._proposal.log_density(here), densities[:cut]])

    def _near(self, here: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return `here` and points near it, with their log proposal densities."""
        scale = self._proposal.scales[self.rng.integers(len(self._proposal.scales))]
        points = np.vstack([here, scale.around(here, random_reach(1, here.shape[1], self.rng), WIDTH - 1, self.rng)])
        return points, scale.log_density(points)

    def _screen(self, filter_: SwitchingFilter, start: np.ndarray) -> list[tuple[np.ndarray, System, float]]:
        """Return the start and a proposal, each with its system and guide.

        Each move picks one of several points by guide over proposal density. In random order, they make a kernel that
        is reversible for the guide's posterior, as delayed acceptance requires.
        """
        moves = [self._fresh, self._near] if self.rng.random() < self._nearby_share else [self._fresh]
        visited, here = [], start
        for move in moves if self.rng.random() < 0.5 else moves[::-1]:
            own, log_proposal = move(here[None, self._own])
            points = np.tile(here, (len(own), 1))
            points[:, self._own] = own
            prior, systems = self._space.evaluate(points)
            guide = filter_.guide(systems)
            chosen = int(choose(prior + guide - log_proposal, self.rng))
            visited += [(points[i], member(systems, i), float(guide[i])) for i in (0, chosen)]
            here = points[chosen]
        return [visited[0], visited[-1]]

    def step(self, point: Point) -> StepResult:
        filter_, rng = self._parts.filter(point), self.rng
        path = np.zeros(len(filter_.y), np.int8) if self._path is None else point[self._path.name]
        (here, system, guide), (there, new_system, new_guide) = self._screen(filter_, self._space.from_point(point))
        opening, self._iteration = self.tune and self._iteration < _OPENING, self._iteration + 1
        # Another step, or new data, may have changed what the estimate was made for.
        if guide != self._held[0] or not np.array_equal(path, self._held[1]) or rng.random() < _REFRESH:
            path, self._estimate = filter_.particle_gibbs(system, path, self.particles, rng)
        accepted = False
        if not np.array_equal(here, there) and admissible(new_system, filter_.kind):
            run = filter_.run(new_system, self.particles, rng, history=True)
            estimate = filter_.log_likelihood(run)
            log_ratio = estimate - new_guide - (self._estimate - guide)
            accepted = np.isfinite(estimate) and (opening or np.log(rng.random()) < log_ratio)
            if accepted:
                here, guide, self._estimate, path = there, new_guide, estimate, filter_.path(new_system, run, rng)
        self._held = guide, path
        moved = self._space.to_point(here) | ({} if self._path is None else {self._path.name: path})
        return point | moved, [{"accepted": bool(accepted), "log_likelihood_estimate": self._estimate}]

    @staticmethod
    def competence(var: Any, has_grad: bool) -> Competence:
        return Competence.INCOMPATIBLE  # it takes over the parameters, so it is used only when asked for
