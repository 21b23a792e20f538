"""What a live filter records on each date."""

from collections.abc import Mapping

import numpy as np

from samplers.filters.sequential import Cloud, Report
from samplers.graph.space import ParameterSpace
from samplers.kernels.switching import JUMP, JUMP_PROB, JUMP_VARIANCE
from zoo.switching.dynamics import return_variance

_LEVELS = np.array([0.025, 0.975])


def parameter_labels(shapes: Mapping[str, tuple[int, ...]]) -> list[str]:
    return [
        f"{name}[{i}]" if shape else name for name, shape in shapes.items() for i in range(shape[0] if shape else 1)
    ]


class Recorder:
    """Turns the particles of a date into a row of the history."""

    def __init__(self, space: ParameterSpace, shapes: Mapping[str, tuple[int, ...]], regimes: int, kind: int) -> None:
        self._space, self._kind = space, kind
        self.columns = ["return", "log_predictive", "volatility", "jump_probability", "ess", "survival"]
        self.columns += [f"regime_{k}" for k in range(regimes)]
        self.columns += [f"{label}_{part}" for label in parameter_labels(shapes) for part in ("mean", "lower", "upper")]
        self._points: np.ndarray | None = None

    def _parameters(self, points: np.ndarray, weights: np.ndarray) -> np.ndarray:
        if points is not self._points:  # the exact filter's points last for weeks
            values = np.column_stack(list(self._space.evaluate(points)[1].values())).T
            self._points, self._order = points, np.argsort(values, axis=1)
            self._sorted = np.take_along_axis(values, self._order, axis=1)
        weights = weights[self._order]
        places = [np.searchsorted(edges, _LEVELS) for edges in weights.cumsum(axis=1)]
        return np.column_stack(
            [(weights * self._sorted).sum(axis=1), np.take_along_axis(self._sorted, np.array(places), 1)]
        )

    def row(self, y: float, report: Report, cloud: Cloud) -> np.ndarray:
        volatility = np.sqrt((cloud.weights * return_variance(cloud.tables, self._kind, cloud.variances)).sum())
        jump = (cloud.weights * _jump_chances(y, cloud)).sum() if self._kind == JUMP else 0.0
        figures = [y, report.log_predictive, volatility, jump, report.ess, report.survival]
        parameters = self._parameters(cloud.points, cloud.weights.sum(axis=1))
        return np.concatenate([figures, report.regime_probabilities, parameters.ravel()])


def _jump_chances(y: float, cloud: Cloud) -> np.ndarray:
    chance, calm = cloud.tables[..., JUMP_PROB], np.maximum(cloud.variances, 1e-100)
    wide = calm + cloud.tables[..., JUMP_VARIANCE]
    return chance / (chance + (1 - chance) * np.sqrt(wide / calm) * np.exp(y**2 / 2 * (1 / wide - 1 / calm)) + 1e-300)
