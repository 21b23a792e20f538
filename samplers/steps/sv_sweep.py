"""An exact sweep for stochastic volatility, with or without leverage and tilt."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize

from samplers.filters.log_variance import Returns
from samplers.kernels.sv_laplace import approximate, colour, log_joint, trajectory, whiten
from samplers.kernels.sv_parameters import MU, PHI, START_SD
from samplers.steps.sweep import Draw, FittedProposal, Prior, accepts, log_prior_inside

_EARLY_SWEEPS = 100
_MOST_STEPS = 48
_LEAST_PRECISION = 0.1  # of mu, as under the default prior


@dataclass(frozen=True)
class _State:
    position: np.ndarray
    theta: np.ndarray
    gaussian: np.ndarray
    z: np.ndarray
    h: np.ndarray
    log_joint: float
    log_rest: float  # the prior and the volume dh / dz


class _Funnel:
    """Coordinates in which mu's spread no longer grows as phi nears 1, for the proposals to work in.

    Those that move mu alone are scaled about `centre` by its conditional standard deviation, roughly.
    """

    def __init__(self, prior: Prior, movable: np.ndarray, centre: np.ndarray, n: int) -> None:
        self._prior, self._n = prior, n
        thetas = prior(np.vstack([centre, centre + 0.01 * np.eye(centre.size)[movable]]))[1]
        changed = thetas[1:] != thetas[0]
        self._own = movable[changed[:, 0] & ~changed[:, 1:].any(axis=1)]
        self._centre, self._usual = centre[self._own], self._spread(thetas[0])

    def _spread(self, theta: np.ndarray) -> float:
        phi, start_sd = float(theta[PHI]), float(theta[START_SD])
        if not (abs(phi) < 1 and start_sd > 1e-100):  # refused later
            return 1.0
        return (1 / (start_sd**2 / (1 + self._n * (1 - phi) / (1 + phi)) + 2 / self._n) + _LEAST_PRECISION) ** -0.5

    def _scaled(self, position: np.ndarray, factor: float) -> np.ndarray:
        scaled = position.copy()
        scaled[self._own] = self._centre + factor * (position[self._own] - self._centre)
        return scaled

    def straighten(self, state: _State) -> tuple[np.ndarray, float]:
        """Return the state's position in these coordinates, and the log Jacobian of the way back."""
        factor = self._spread(state.theta) / self._usual
        return self._scaled(state.position, 1 / factor), self._own.size * math.log(factor)

    def bend(self, straight: np.ndarray) -> tuple[np.ndarray, float]:
        """Invert `straighten`."""
        factor = self._spread(self._prior(straight[None])[1][0]) / self._usual
        return self._scaled(straight, factor), self._own.size * math.log(factor)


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
        self._started = False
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
            return min(10 * (theta[MU] - level) ** 2 - log_prior, 1e300)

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
        if not self._started:
            self._started, self._funnel = True, _Funnel(self._prior, self._movable, position, returns.values.size)
        return state

    def _move_parameters(self, state: _State, independent: bool, rng: np.random.Generator) -> tuple[_State, float]:
        straight, log_jacobian = self._funnel.straighten(state)
        log_ratio = -state.log_joint - state.log_rest - log_jacobian
        if independent:
            (_, straight), (here, there) = self._fitted.propose(straight, 2, rng)
            log_ratio += here - there
        else:
            straight[self._movable] += self._stride * self._fitted.factor @ rng.standard_normal(self._movable.size)
        position, log_jacobian = self._funnel.bend(straight)
        if (proposed := self._at(position, state.z)) is None:
            return state, 0.0
        accepted, chance = accepts(log_ratio + proposed.log_joint + proposed.log_rest + log_jacobian, rng)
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
        central = self._funnel.straighten(state)[0]
        if self._fitted.learn(central):
            central[self._movable] = self._fitted.centre
        elif self._fitted.centre is not None:
            return state
        reference = (self._at(self._funnel.bend(central)[0], state.z) or state).gaussian[0]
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
