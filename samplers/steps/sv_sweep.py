"""An exact sweep for stochastic volatility, with or without leverage and tilt."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize

from samplers.kernels.sv_laplace import approximate, colour, log_joint, trajectory, whiten
from samplers.steps.sweep import Draw, FittedProposal, Prior, Returns, accepts, log_prior_inside

_EARLY_SWEEPS = 100
_MOST_STEPS = 48


@dataclass(frozen=True)
class _State:
    position: np.ndarray
    theta: np.ndarray
    gaussian: np.ndarray
    z: np.ndarray
    h: np.ndarray
    log_joint: float
    log_rest: float  # the prior and the volume dh / dz


class VolatilitySweep:
    """Moves the parameters and the path in the coordinates z of the path's Gaussian approximation.

    Given z the parameters are almost as free as with the path integrated out, since the path follows them. They take
    random-walk and independence steps, and z takes a Hamiltonian one; each is accepted by the exact density. The
    approximation starts from a reference path that only tuning changes, so it is a fixed function of the parameters.
    `movable` lists the coordinates of the position that may change.
    """

    def __init__(self, prior: Prior, movable: np.ndarray) -> None:
        self._prior, self._movable = prior, movable
        self._returns: Returns | None = None
        self._last: Draw | None = None
        self._reference: np.ndarray | None = None
        self._fitted = FittedProposal(movable)
        self._stride, self._angle = 2.0 / math.sqrt(max(movable.size, 1)), 0.4

    def _at(self, position: np.ndarray, z: np.ndarray | None, h: np.ndarray | None = None) -> _State | None:
        """Return the state with this z, or else with this h. None if the prior rules it out."""
        (log_prior,), (theta,) = log_prior_inside(self._prior, position[None])
        if log_prior == -np.inf:
            return None
        gaussian, log_volume = approximate(theta, *self._data, self._reference)
        if z is None:
            assert h is not None
            z = whiten(gaussian, h)
        else:
            h = colour(gaussian, z)
        density = log_joint(theta, *self._data, h, self._work)
        return _State(position, theta, gaussian, z, h, density, log_prior + log_volume)

    def _climb(self, position: np.ndarray) -> np.ndarray:
        """Return the mode of the Laplace approximation to the parameters' posterior, roughly."""
        zeros, level = np.zeros(self._work.shape[1]), np.log(self._data[1].mean())

        def placed(x: np.ndarray) -> np.ndarray:
            np.put(moved := position.copy(), self._movable, x)
            return moved

        def loss(x: np.ndarray) -> float:
            state = self._at(placed(x), zeros)
            return 1e300 if state is None or not np.isfinite(state.log_joint) else -state.log_joint - state.log_rest

        def off_scale(x: np.ndarray) -> float:
            (log_prior,), (theta,) = log_prior_inside(self._prior, placed(x)[None])
            return min(10 * (theta[0] - level) ** 2 - log_prior, 1e300)

        # With mu far from the data's scale, the likelihood would first push phi to 1.
        x = position[self._movable]
        for objective in (off_scale, loss):
            simplex = x + 0.3 * np.eye(x.size + 1, x.size, -1)
            options = {"initial_simplex": simplex, "fatol": 0.05, "xatol": np.inf, "maxfev": 400}
            x = optimize.minimize(objective, x, method="Nelder-Mead", options=options).x
        return placed(x)

    def _resume(self, draw: Draw, returns: Returns, tune: bool, rng: np.random.Generator) -> _State:
        if returns is not self._returns:
            self._returns, self._data = returns, (returns.values, returns.squares)
            self._work = np.empty((4, returns.values.size))
        elif draw is self._last:
            return self._state
        if self._reference is None:
            self._reference = np.full(returns.values.size, np.log(self._data[1].mean()))
        # A flat path is PyMC's placeholder, so far out in the tails that no exact move would leave it.
        flat = draw.paths.shape[1] > 1 and np.ptp(draw.paths[0]) == 0
        position = self._climb(draw.position) if flat and tune and self._movable.size else draw.position
        state = self._at(position, 0.5 * rng.standard_normal(draw.paths.shape[1]) if flat else None, draw.paths[0])
        if state is None:
            raise ValueError("The starting parameters have no prior density, or lie outside |phi| < 1 and sigma > 0.")
        return state

    def _move_parameters(self, state: _State, independent: bool, rng: np.random.Generator) -> tuple[_State, float]:
        log_ratio = -state.log_joint - state.log_rest
        if independent:
            (_, position), (here, there) = self._fitted.propose(state.position, 2, rng)
            log_ratio += here - there
        else:
            position = state.position.copy()
            position[self._movable] += self._stride * self._fitted.factor @ rng.standard_normal(self._movable.size)
        if (proposed := self._at(position, state.z)) is None:
            return state, 0.0
        accepted, chance = accepts(log_ratio + proposed.log_joint + proposed.log_rest, rng)
        return proposed if accepted else state, chance

    def _move_path(self, state: _State, rng: np.random.Generator) -> tuple[_State, float]:
        turn = rng.uniform(1.2, 1.9)  # a quarter turn gives an independent draw
        steps = math.ceil(turn / self._angle)
        z, momentum = state.z.copy(), rng.standard_normal(state.z.size)
        h, density, log_ratio = trajectory(
            state.theta, *self._data, state.gaussian, z, momentum, turn / steps, min(steps, _MOST_STEPS)
        )
        accepted, chance = accepts(log_ratio, rng)
        return replace(state, z=z, h=h, log_joint=density) if accepted else state, chance

    def _adapt(self, state: _State) -> _State:
        central = state.position.copy()
        if self._fitted.learn(state.position):
            central[self._movable] = self._fitted.centre
        elif self._fitted.centre is not None:
            return state
        reference = (self._at(central, state.z) or state).gaussian[0]
        if np.isfinite(reference).all():
            self._reference = reference
        return self._at(state.position, None, state.h) or state

    def __call__(
        self, draw: Draw, returns: Returns, tune: bool, rng: np.random.Generator
    ) -> tuple[Draw, dict[str, float]]:
        """Return the next draw and its statistics. Pass back the same objects where nothing changed."""
        state, chances = self._resume(draw, returns, tune, rng), []
        rate = tune / math.sqrt(4 + self._fitted.count)
        for turn in range(3 if self._movable.size else 0):
            independent = self._fitted.centre is not None and turn > (self._fitted.count < _EARLY_SWEEPS)
            state, chance = self._move_parameters(state, independent, rng)
            chances.append(chance)
            if not independent:
                self._stride *= math.exp(rate * (chance - 0.3))
        state, chance = self._move_path(state, rng)
        self._angle = min(max(self._angle * math.exp(rate * (chance - 0.85)), 1e-3), 1.0)
        self._state = self._adapt(state) if tune else state
        self._last = Draw(state.position, state.h[None])
        return self._last, {"path_accept": chance, "parameter_accept": sum(chances) / 3 if chances else np.nan}
