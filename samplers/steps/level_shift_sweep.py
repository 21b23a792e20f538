"""An exact sweep for stochastic volatility with level shifts."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import uniform_filter1d

from samplers.filters.log_variance import Returns
from samplers.kernels.elementary import fill_normal
from samplers.kernels.level_shifts import LANES, log_likelihoods, smooth
from samplers.kernels.log_chi_square import PROPOSAL_NORMALS, SEVEN_NORMALS, linearise, log_exact, weigh
from samplers.kernels.shift_indicators import AFTER_SPIKE, BEFORE_SPIKE, draw_shifts
from samplers.kernels.sv_parameters import SHIFT_PROB, choose_row
from samplers.steps.sweep import Draw, FittedProposal, Prior, accepts, log_prior_inside

_WINDOW_SHARES = (0.02, 0.07, 0.15, 0.35)  # of the mean spell between shifts, since a window with two stays as it is
_LONGEST_SPELL = 600
_OPENING_SWEEPS = 24
_CYCLES = 3  # to a draw
_CONDITIONAL_SHARE = 0.2  # of the mixture steps also move the parameters, in case the coupled steps fit badly
_MIRRORED_SHARE = 0.8  # of the moves of shift_prob are overrelaxed, or it and the count of shifts would crawl together
_SPIKE = 45.0  # a square this many times the local variance nearly always gets a window of its own
_MOST_TOGGLES = 28
_LEAST_CURVATURE = 1e-3


class _Cloud:
    """A reversible choice among the current point and others drawn round a common centre (Tjelmeland 2004)."""

    def __init__(self, movable: np.ndarray) -> None:
        self.movable, self._count = movable, 0
        self._covariance = 0.05 * np.eye(movable.size)
        self._factor = np.linalg.cholesky(self._covariance)

    def propose(self, position: np.ndarray, count: int, rng: np.random.Generator) -> tuple[np.ndarray, float]:
        """Return `count` positions, the current one first, and the log density of each, which is the same for all."""
        noise = rng.standard_normal((count, self.movable.size)) @ self._factor.T
        positions = np.repeat(position[None], count, axis=0)
        positions[:, self.movable] += noise - noise[0]
        return positions, 0.0

    def learn(self, positions: np.ndarray, weights: np.ndarray) -> None:
        """Follow the expected jumps, which measure the conditional spread."""
        jumps = (positions - positions[0])[:, self.movable]
        self._count += 1
        target = 1.2 * (jumps.T * weights) @ jumps + 1e-12 * np.eye(self.movable.size)
        self._covariance += (target - self._covariance) * 4 / (16 + self._count)
        self._factor = np.linalg.cholesky(self._covariance)


@dataclass(frozen=True)
class _State:
    position: np.ndarray
    theta: np.ndarray
    shift: np.ndarray
    paths: np.ndarray
    x: np.ndarray  # the log variance: h plus the level
    log_density: float  # of the returns given x


class LevelShiftSweep:
    """Moves the shifts and the parameters with the states integrated out of a Gaussian model, then the states.

    Each move is reversible for its Gaussian model, so a Metropolis step on the exact density over the Gaussian one
    removes the approximation. There are two such models. One conditions on the components of a normal mixture, and
    redraws the states. The other is fixed after tuning and keeps the smoother's normals, so that the states follow
    the parameters. `movable` lists the coordinates of the position that may change, and `rates` those among them that
    govern `shift_prob` alone.
    """

    def __init__(self, prior: Prior, movable: np.ndarray, rates: np.ndarray) -> None:
        self._prior = prior
        dynamics = np.setdiff1d(movable, rates)
        self._fitted, self._nearby, self._rates = FittedProposal(dynamics), _Cloud(dynamics), _Cloud(rates)
        self._returns: Returns | None = None
        self._last: Draw | None = None
        self._averaged = 0
        self._mean_x: np.ndarray | float = 0.0
        self._mean_precision: np.ndarray | float = 0.0

    def _read(self, returns: Returns) -> None:
        self._returns, self._squares, self._exact = returns, returns.squares, not returns.mixture
        self._table = PROPOSAL_NORMALS if self._exact else SEVEN_NORMALS
        self._true_logs = logs = np.log(np.maximum(self._squares, 1e-300))
        local = uniform_filter1d(np.maximum(logs, np.median(logs) - 10), 61, mode="reflect") + 1.27
        self._floor(self._mean_x if self._averaged else local)
        size = np.exp(np.minimum(logs - local, 50)) / _SPIKE
        size[: BEFORE_SPIKE + 1] = size[-AFTER_SPIKE:] = 0
        self._spikes = np.argsort(-size)[: np.count_nonzero(size > 0.35)]
        self._spike_chances = np.minimum(size[self._spikes] ** 3, 0.9)

    def _floor(self, x: np.ndarray | float) -> None:
        """Raise tiny squares for the proposal: their size hardly matters, and the mixture's left tail is too thin."""
        self._logs = np.maximum(self._true_logs, x - 7) if self._exact else self._true_logs

    def _with_paths(self, position: np.ndarray, theta: np.ndarray, shift: np.ndarray, paths: np.ndarray) -> _State:
        x = paths[0] + paths[1]
        density = log_exact(self._squares, x) if self._exact else weigh(self._table, self._logs - x)[1]
        return _State(position, theta, shift, paths, x, density)

    def _resume(self, draw: Draw, returns: Returns) -> _State:
        if returns is not self._returns:
            self._read(returns)
        elif draw is self._last:
            return self._state
        (log_prior,), (theta,) = log_prior_inside(self._prior, draw.position[None])
        if log_prior == -np.inf:
            raise ValueError("The starting parameters have no prior density, or lie outside the model's domain.")
        shift = np.diff(draw.paths[1], prepend=draw.paths[1, 0]) != 0
        return self._with_paths(draw.position, theta, shift, draw.paths)

    def _windows(self, shift_prob: float, with_spikes: bool, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Return random edges of windows, and the number of toggles for those that lie round a large return."""
        share = _WINDOW_SHARES[int(rng.random() * len(_WINDOW_SHARES))]
        n, length = self._logs.size, 1 + int(share / max(shift_prob, 1 / _LONGEST_SPELL))
        edge, toggles = np.zeros(n + 1, bool), np.zeros(n + 1, np.uint8)
        edge[2 + int(rng.random() * length) :: length] = edge[1] = edge[n] = True
        for i in np.flatnonzero(rng.random(self._spikes.size) < self._spike_chances).tolist() if with_spikes else ():
            start, stop = self._spikes[i] - BEFORE_SPIKE, self._spikes[i] + AFTER_SPIKE
            if not np.count_nonzero(toggles[max(2 * start - stop + 1, 0) : stop]):
                edge[start:stop], toggles[start] = False, 4 + _MOST_TOGGLES * self._spike_chances[i] ** 2
                edge[start] = edge[stop] = True
        edges = np.flatnonzero(edge)
        return edges, toggles[edges]

    def _move_shifts(self, state: _State, observed: np.ndarray, with_spikes: bool, rng: np.random.Generator) -> _State:
        shift, windows = state.shift.copy(), self._windows(state.theta[SHIFT_PROB], with_spikes, rng)
        draw_shifts(state.theta, observed, shift, *windows, self._table, self._logs, bool(rng.random() < 0.5), rng)
        return replace(state, shift=shift)

    def _move_parameters(
        self,
        cloud: _Cloud | FittedProposal,
        state: _State,
        observed: np.ndarray | None,
        tune: bool,
        rng: np.random.Generator,
    ) -> _State:
        """Return the state with other parameters and its old paths. Without `observed`, the shifts alone count."""
        if not cloud.movable.size:
            return state
        positions, log_proposal = cloud.propose(state.position, LANES, rng)
        weights, thetas = log_prior_inside(self._prior, positions)
        weights -= log_proposal
        if observed is not None:
            weights += np.where(weights > -np.inf, log_likelihoods(thetas, observed, state.shift), 0.0)
        count, mirror = np.count_nonzero(state.shift), observed is None and rng.random() < _MIRRORED_SHARE
        chosen = choose_row(weights, thetas, count, state.shift.size, rng.random(), mirror)
        if tune and isinstance(cloud, _Cloud):
            cloud.learn(positions, weights)
        return replace(state, position=positions[chosen], theta=thetas[chosen])

    def _smoothed(self, state: _State, observed: np.ndarray, normals: np.ndarray) -> _State:
        paths = np.empty_like(normals)
        smooth(state.theta, observed, state.shift, normals, paths, False)
        return self._with_paths(state.position, state.theta, state.shift, paths)

    def _mixture_step(self, state: _State, opening: bool, tune: bool, rng: np.random.Generator) -> tuple[_State, float]:
        cumulated, before = weigh(self._table, self._logs - state.x)
        observed = linearise(self._table, self._logs, cumulated, rng.random(state.x.size))
        # A random order keeps the two moves reversible.
        moves = [True, False] if not opening and (tune or rng.random() < _CONDITIONAL_SHARE) else [True]
        proposed, normals = state, np.empty_like(state.paths)
        for shifting in moves if rng.random() < 0.5 else moves[::-1]:
            if shifting:
                proposed = self._move_shifts(proposed, observed, True, rng)
            else:
                proposed = self._move_parameters(self._nearby, proposed, observed, tune, rng)
        fill_normal(normals[0], rng)
        normals[1, 0], normals[1, proposed.shift] = rng.standard_normal(), rng.standard_normal(proposed.shift.sum())
        proposed = self._smoothed(proposed, observed, normals)
        if opening or not self._exact:
            return proposed, 1.0
        after = weigh(self._table, self._logs - proposed.x)[1]
        accepted, chance = accepts(proposed.log_density - after - state.log_density + before, rng)
        return proposed if accepted else state, chance

    def _coupled_steps(self, state: _State, rng: np.random.Generator) -> tuple[_State, float]:
        curvature = 0.5 * self._squares * self._mean_precision
        weight, gradient = np.maximum(curvature, _LEAST_CURVATURE), curvature - 0.5
        observed, normals = np.array([self._mean_x + gradient / weight, 1 / weight]), np.empty_like(state.paths)

        def log_weight(state: _State) -> float:
            deviation = state.x - self._mean_x
            return state.log_density - float((deviation * (gradient - 0.5 * weight * deviation)).sum())

        smooth(state.theta, observed, state.shift, normals, state.paths, True)
        proposed = self._smoothed(self._move_parameters(self._fitted, state, observed, False, rng), observed, normals)
        accepted, chance = accepts(log_weight(proposed) - log_weight(state), rng)
        state = proposed if accepted else state

        proposed = self._move_shifts(state, observed, False, rng)
        born = proposed.shift & ~state.shift
        normals[1, born] = rng.standard_normal(np.count_nonzero(born))
        proposed = self._smoothed(proposed, observed, normals)
        return proposed if accepts(log_weight(proposed) - log_weight(state), rng)[0] else state, chance

    def _average(self, state: _State) -> None:
        """Track the expansion of the log-likelihood that is right on average, forgetting the early sweeps."""
        self._averaged += 1
        rate = 2 / (1 + self._averaged)
        self._mean_x += rate * (state.x - self._mean_x)
        self._mean_precision += rate * (np.exp(-state.x) - self._mean_precision)
        self._floor(self._mean_x)

    def __call__(
        self, draw: Draw, returns: Returns, tune: bool, rng: np.random.Generator
    ) -> tuple[Draw, dict[str, float]]:
        """Return the next draw and its statistics. Pass back the same objects where nothing changed."""
        state = self._resume(draw, returns)
        if state.x.size > 1 and np.ptp(draw.paths[0]) == 0:  # PyMC's placeholder: find a plausible path first
            for _ in range(_OPENING_SWEEPS):
                state = self._mixture_step(state, True, False, rng)[0]
                state = self._move_parameters(self._rates, state, None, False, rng)
                self._floor(state.x)
        chances = np.full((_CYCLES, 2), np.nan)
        for cycle in range(_CYCLES):
            state, chances[cycle, 0] = self._mixture_step(state, False, tune, rng)
            state = self._move_parameters(self._rates, state, None, tune, rng)
            if self._averaged >= _OPENING_SWEEPS and (self._fitted.centre is not None or not self._fitted.movable.size):
                state, chances[cycle, 1] = self._coupled_steps(state, rng)
                state = self._move_parameters(self._rates, state, None, tune, rng)
            if tune:
                self._average(state)
                self._fitted.learn(state.position)
        self._state, self._last = state, Draw(state.position, state.paths)
        return self._last, dict(zip(("path_accept", "parameter_accept"), chances.mean(axis=0), strict=True))
