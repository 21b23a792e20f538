"""PyMC's NUTS for a model with a compiled likelihood, started from Laplace's approximation.

Left to itself, PyMC compiles the gradient for each new sample, which takes longer than a short fit. Its diagonal mass
matrix also needs several times the leapfrog steps on GARCH's narrow ridges.
"""

import warnings
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
from pymc.step_methods.hmc.quadpotential import QuadPotentialFullAdapt
from scipy import optimize

from samplers.graph.kernel_density import KernelDensity
from samplers.graph.space import ParameterSpace

_CLIMBS = 4
_NEGLIGIBLE = 10.0  # log density below the highest peak
_LEAST_CURVATURE = 0.1
# How far the log density falls short of Laplace's at a tenth of that one's draws, and the rejection rates to aim for.
_SHORTFALLS, _REJECTIONS = (1.0, 3.0), (0.2, 0.03)
_DISPERSION = 2.0  # of the starts, in standard deviations


class _DenseMass(QuadPotentialFullAdapt):
    def __init__(self, centre: np.ndarray, covariance: np.ndarray) -> None:
        self._first_window = max(100, 10 * centre.size)
        with warnings.catch_warnings(action="ignore"):  # that it is experimental
            super().__init__(centre.size, centre, covariance, 10 + centre.size, self._first_window, dtype="float64")

    def reset(self) -> None:
        """PyMC's own keeps the grown window, so a chain would depend on those that ran before it on the same core."""
        self.adaptation_window = self._first_window
        super().reset()


class _Peak(NamedTuple):
    height: float
    point: np.ndarray
    root: np.ndarray  # of the covariance


def _root(density: KernelDensity, point: np.ndarray) -> np.ndarray:
    steps = 1e-4 * np.eye(point.size)
    hessian = np.array([density(point - step)[1] - density(point + step)[1] for step in steps]) / 2e-4
    curvatures, directions = np.linalg.eigh(np.nan_to_num(hessian + hessian.T, posinf=0, neginf=0) / 2)
    return directions / np.sqrt(np.maximum(np.abs(curvatures), _LEAST_CURVATURE))


def _climb(density: KernelDensity, start: np.ndarray) -> _Peak:
    root = _root(density, start)

    def loss(white: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = density(start + root @ white)
        return (-value, -gradient @ root) if value > -np.inf else (1e100, np.zeros(white.size))

    with np.errstate(all="ignore"):
        found = optimize.minimize(loss, np.zeros(start.size), jac=True, method="BFGS", options={"gtol": 0.01})
    point = start + root @ found.x
    return _Peak(-found.fun, point, _root(density, point))


def _towards(density: KernelDensity, point: np.ndarray, offset: np.ndarray, least: float) -> np.ndarray:
    """Return `point` plus as much of `offset` as keeps the density above `least`."""
    return next((x for share in 0.5 ** np.arange(20) if density(x := point + share * offset)[0] > least), point)


def _target_accept(density: KernelDensity, peak: _Peak, rng: np.random.Generator) -> float:
    """Where the data say little, the ridge bends. With PyMC's usual steps, chains then miss its ends unnoticed."""
    normals = rng.standard_normal((200, peak.point.size))
    errors = [density(peak.point + peak.root @ z)[0] - peak.height + z @ z / 2 for z in normals]
    shortfall = -np.quantile(errors, 0.1, method="lower")
    return 1 - float(np.exp(np.interp(shortfall, _SHORTFALLS, np.log(_REJECTIONS))))


def kernel_nuts(
    space: ParameterSpace, start: np.ndarray, chains: int, rng: np.random.Generator, **options: Any
) -> dict[str, Any]:
    """Return `step` and `initvals` for `pm.sample`, or nothing if `start` has no density. `options` go to NUTS."""
    density = KernelDensity(space)
    if density(start)[0] == -np.inf:
        return {}
    # Climbs from scattered starts let the chains, and so R-hat, meet a second mode.
    reach = np.minimum(1, 20 * np.linalg.norm(_root(density, start), axis=1))
    offsets = reach * rng.uniform(-1, 1, (_CLIMBS - 1, space.size))
    starts = [start, *(_towards(density, start, offset, -np.inf) for offset in offsets)]
    peaks = sorted((_climb(density, point) for point in starts), key=lambda peak: -peak.height)
    best, floor = peaks[0], peaks[0].height - _NEGLIGIBLE
    peaks, points = [peak for peak in peaks if peak.height >= floor], []
    for chain in range(chains):
        peak = peaks[-chain % len(peaks)]
        offset = _DISPERSION * peak.root @ rng.standard_normal(space.size)
        points.append(_towards(density, peak.point, offset, floor - _DISPERSION**2 * space.size))
    values = space.to_values(np.array(points))
    step = pm.NUTS(
        model=space.model,
        logp_dlogp_func=density.for_nuts(space.size),
        potential=_DenseMass(best.point, best.root @ best.root.T),
        initial_point=space.to_point(best.point),
        **{"target_accept": _target_accept(density, best, rng)} | options,
    )
    return {"step": step, "initvals": [{name: rows[i] for name, rows in values.items()} for i in range(chains)]}
