"""Find the modes of a switching GARCH posterior, and learn a proposal that covers them.

Tempering from the prior tends to end in the broad modes that leave a regime nearly unused, and to miss the narrow one
that uses them all. So the search starts from trial paths: it fits the parameters to each, then frees the path.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from samplers.filters.switching import SwitchingFilter, System, member
from samplers.graph.space import ParameterSpace
from samplers.proposals.climbing import Peaks, Surface, climb
from samplers.proposals.mixture import Mixture, blend, grow, improve
from samplers.proposals.moves import random_reach
from samplers.proposals.segmentations import Segmentations
from samplers.proposals.two_scales import Proposal, Scaled
from samplers.threads import map_threads
from samplers.weights import next_power, resample

DOF = 6.0
_NEGLIGIBLE = 12.0  # log mass below the heaviest mode; a normal approximation can be several units out
_MOST_MODES = 12
_TOO_THIN = 3.5  # log of posterior over proposal, above its median
_PATCH_ROUNDS = 5


class Learnt(NamedTuple):
    proposal: Proposal
    points: np.ndarray  # rough draws of the posterior
    acceptance: float  # of independent draws from the proposal


class Explorer:
    """Works on the posterior that `space`, whose outputs are a switching system, has under the filter's guide."""

    def __init__(
        self, space: ParameterSpace, filter_: SwitchingFilter, symmetries: np.ndarray | None, rng: np.random.Generator
    ) -> None:
        self._space, self._filter, self._rng = space, filter_, rng
        self._symmetries = np.eye(space.size)[None] if symmetries is None else symmetries

    def _posterior(self, points: np.ndarray, likelihood: Callable[[System, slice], np.ndarray]) -> np.ndarray:
        prior, systems = self._space.evaluate(points)
        chunks = [slice(i, i + 256) for i in range(0, len(points), 256)]
        return prior + np.concatenate(map_threads(lambda rows: likelihood(member(systems, rows), rows), chunks))

    def density(self, points: np.ndarray) -> np.ndarray:
        return self._posterior(points, lambda systems, rows: self._filter.guide(systems))

    def _surface(self, paths: np.ndarray | None = None) -> Surface:
        """Return the posterior with the path summed out, or with each start held to its own path."""

        def surface(points: np.ndarray, starts: np.ndarray) -> np.ndarray:
            flat, which = points.reshape(-1, points.shape[2]), starts.repeat(points.shape[1])
            if paths is None:
                return self.density(flat).reshape(points.shape[:2])
            values = self._posterior(flat, lambda systems, rows: self._filter.along(systems, paths, which[rows]))
            return values.reshape(points.shape[:2])

        return surface

    def _distinct(self, peaks: Peaks, margin: float, radius: float = 1.5, known: int = 0) -> Peaks:
        """Keep the first `known` peaks, and those within `margin` of the heaviest that no earlier one covers."""
        masses, kept = peaks.log_masses, list(range(known))
        volumes = np.linalg.slogdet(peaks.covariances)[1] / 2
        for i in known + np.argsort(-masses[known:]):
            gaps = (self._symmetries @ peaks.points[i]) - peaks.points[kept][:, None]
            distances = (np.linalg.solve(peaks.covariances[kept], gaps.mT) * gaps.mT).sum(axis=1).min(axis=1)
            if (
                masses[i] > masses.max() - margin
                and not ((distances < radius) & (volumes[kept] > volumes[i] - 1.5)).any()
            ):
                kept.append(i)
        return peaks.take(kept)

    def _peaks(self, start: np.ndarray, spread: np.ndarray, paths: list[np.ndarray]) -> tuple[Peaks, Peaks]:
        """Return the modes reached from the paths, and the fits to the paths themselves."""
        count = len(paths)
        peaks = climb(self._surface(np.array(paths)), np.tile(start, (count, 1)), np.tile(spread, (count, 1, 1)), 7)
        fits = peaks._replace(heights=self.density(peaks.points))
        # Few steps at first: most starts soon prove to be hopeless, or to have company.
        for steps, margin in ((2, 3 * _NEGLIGIBLE), (3, 1.5 * _NEGLIGIBLE), (10, _NEGLIGIBLE)):
            peaks = self._distinct(climb(self._surface(), peaks.points, peaks.covariances, steps), margin)
        return peaks, fits

    def modes(self, starts: int) -> Peaks:
        """Climb from `starts` fresh paths, then from as many variations on the paths of the best modes."""
        draws = self._space.draw_prior(256, self._rng)
        draws = draws[np.isfinite(draws).all(axis=1)]
        # The centre of the prior is a neutral start, where it is a possible one.
        draws = np.vstack([np.median(draws, axis=0), draws]) if len(draws) else draws
        heights = self.density(draws) if len(draws) else np.empty(0)
        if not np.isfinite(heights).any():
            raise ValueError(
                "No draw of the prior gives the data a likelihood. The priors must keep omega positive, alpha and "
                "beta non-negative, probabilities between 0 and 1, and the nu of a standardised t above 2."
            )
        start = draws[0 if np.isfinite(heights[0]) else np.argmax(heights)]
        spread = np.diag(np.minimum(np.subtract(*np.quantile(draws, [0.75, 0.25], axis=0)), 1.0) ** 2 / 25)
        system, regimes = member(self._space.evaluate(start[None])[1], 0), len(self._filter.final)
        if regimes == 1:
            return self._peaks(start, spread, [np.zeros(len(self._filter.y), np.int8)])[0]
        trials = Segmentations(
            self._filter.y, self._filter.final, not np.tril(system["transition"], -1).any(), self._rng
        )
        peaks, fits = self._peaks(start, spread, [trials.fresh() for _ in range(starts)])
        systems, paths = self._space.evaluate(peaks.points)[1], []
        for parent in self._rng.choice(len(peaks.points), starts, p=_shares(peaks)):
            system = member(systems, parent)
            paths.append(
                trials.varied(
                    self._filter.path(system, self._filter.run(system, 2, self._rng, history=True), self._rng)
                )
            )
        more, more_fits = self._peaks(start, spread, paths)
        peaks = self._distinct(peaks.joined(more), _NEGLIGIBLE).take(slice(_MOST_MODES))
        # A regime that is hardly used leaves a plateau, which has mass and no peak. A fit to such a path lies on it.
        everything = peaks.joined(fits).joined(more_fits)
        return self._distinct(everything, _NEGLIGIBLE, self._space.size, len(peaks.points)).take(slice(2 * _MOST_MODES))

    def _sweep(self, points: np.ndarray, heights: np.ndarray, by: Proposal | Scaled) -> tuple[np.ndarray, np.ndarray]:
        """Take a Metropolis step from each point: to a new draw of a proposal, or nearby on one of its scales."""
        if isinstance(by, Proposal):
            proposals = by.draw_in_range(len(points), self._rng)
        else:
            proposals = by.nearby(points, random_reach(len(points), points.shape[1], self._rng), self._rng)
        offered = self.density(proposals)
        log_ratio = offered - by.log_density(proposals) - (heights - by.log_density(points))
        taken = np.log(self._rng.random(len(points))) < log_ratio
        return np.where(taken[:, None], proposals, points), np.where(taken, offered, heights)

    def _patched(self, proposal: Proposal, typical: float) -> Proposal:
        """Look beyond the proposal for places where it is far too thin, and put a small component on each.

        They are far tails and minor modes. A chain finds them rarely, and then cannot leave for a long time.
        """
        points = _widened(proposal, 0.3).draw_in_range(min(400 * self._space.size, 6000), self._rng)
        heights, mixture = self.density(points), proposal.scales[0].mixture
        excess = heights - proposal.log_density(points) - typical
        worst = np.argsort(-excess)[:6]
        if not (worst := worst[excess[worst] > _TOO_THIN]).size:
            return proposal
        components, labellings, _ = mixture.assign(points[worst], self._rng)
        factors = mixture.inverse_symmetries[labellings] @ mixture.factors[components]
        slopes = climb(self._surface(), points[worst], factors @ factors.mT, 2)
        peaks = climb(self._surface(), slopes.points, slopes.covariances, 6)
        for place, covariance, height in zip(
            *peaks.joined(Peaks(points[worst], slopes.covariances, heights[worst])), strict=True
        ):
            if height - proposal.log_density(place[None])[0] - typical > _TOO_THIN - 1:
                factor = np.linalg.cholesky(covariance)
                mixture = blend(
                    mixture, replace(mixture, weights=np.ones(1), means=place[None], factors=factor[None]), 0.025
                )
                proposal = Proposal((Scaled.plain(mixture), *proposal.scales[1:]))
        return proposal

    def _refitted(self, proposal: Proposal, points: np.ndarray, heights: np.ndarray) -> Proposal:
        # A chain sticks where the proposal is too thin, so those points count for more.
        excess = heights - proposal.log_density(points)
        excess = np.clip(excess - np.median(excess), 0, 8)
        weights, scales = np.exp(next_power(0 * excess, excess, 0.5, 0.4) * excess), []
        for scale in proposal.scales:
            wider = grow(scale.mixture, min(2 * len(scale.mixture.weights), self._space.size), self._rng)
            scales.append(replace(scale, mixture=improve(wider, scale.forward(points), weights, 4, self._rng)))
        return Proposal(tuple(scales))

    def learn(self, starts: int) -> Learnt:
        """Put a t distribution on each mode, then refit that proposal to a population that it moves."""
        with threadpool_limits(1):  # sums then round alike on any number of cores
            peaks = self.modes(starts)
            rough = Mixture(_shares(peaks), peaks.points, np.linalg.cholesky(peaks.covariances), self._symmetries, DOF)
            proposal = Proposal((Scaled.plain(rough), Scaled.natural(rough, self._space)))
            points = np.vstack([peaks.points, proposal.draw_in_range(min(200 * self._space.size, 4096), self._rng)])
            heights = self.density(points)
            points, heights = points[np.isfinite(heights)], heights[np.isfinite(heights)]
            ratios = heights - proposal.log_density(points)
            kept = resample(np.exp(next_power(0 * ratios, ratios, 1.0, 0.2) * (ratios - ratios.max())), self._rng)
            points, heights = points[kept], heights[kept]
            for _ in range(4):
                visited = []
                for scale in proposal.scales:
                    points, heights = self._sweep(*self._sweep(points, heights, proposal), scale)
                    visited.append((points, heights))
                proposal = self._refitted(proposal, *map(np.concatenate, zip(*visited, strict=True)))
            # A mode that has lost its points keeps a share, so that a chain that enters it can leave.
            plain, natural = _widened(proposal, 0.1).scales
            proposal = Proposal((Scaled.plain(blend(plain.mixture, rough, 0.15)), natural))
            for _ in range(_PATCH_ROUNDS):
                proposal = self._patched(proposal, np.median(heights - proposal.log_density(points)))
            moved = self._sweep(points, heights, proposal)[0]
        return Learnt(proposal, moved, float((moved != points).any(axis=1).mean()))


def _widened(proposal: Proposal, share: float) -> Proposal:
    def widen(mixture: Mixture) -> Mixture:
        return blend(mixture, replace(mixture, factors=1.6 * mixture.factors), share)

    return Proposal(tuple(replace(scale, mixture=widen(scale.mixture)) for scale in proposal.scales))


def _shares(peaks: Peaks) -> np.ndarray:
    """Return weights for the peaks that favour the heavy ones less than their rough masses would."""
    weights = np.exp((peaks.log_masses - peaks.log_masses.max()) / 3)
    return weights / weights.sum()
