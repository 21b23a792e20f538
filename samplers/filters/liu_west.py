"""The auxiliary particle filter with kernel shrinkage (Liu and West 2001), as He and Maheu (2010) apply it."""

import math

import numpy as np
import pymc as pm
from scipy.special import expit

from samplers.filters.sequential import Cloud, Report, SequentialFilter
from samplers.graph.space import Arrays
from samplers.kernels import liu_west as kernel
from samplers.kernels.lanes import WIDTH
from samplers.kernels.switching import COLUMNS

_CLOUD = 2048
_LINKS = {kernel.IDENTITY: lambda x: x, kernel.EXPONENTIAL: np.exp, kernel.LOGISTIC: expit}


def _blocks(rows: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(rows.reshape(-1, WIDTH, rows.shape[1]).transpose(0, 2, 1), np.float32)


def _rows(blocks: np.ndarray) -> np.ndarray:
    return blocks.transpose(0, 2, 1).reshape(-1, blocks.shape[1]).astype(float)


def _simple_link(probes: np.ndarray, values: np.ndarray) -> tuple[float, ...] | None:
    """Return the link of `kernels.liu_west.weigh` that gives these values, if one does."""
    if np.ptp(values) == 0:
        return 0, kernel.IDENTITY, values[0], 0, 0, 0
    for row in range(probes.shape[1]):
        for name, function in _LINKS.items():
            for sign in (1, -1):
                design = np.column_stack([np.ones(len(probes)), function(sign * probes[:, row])])
                a, b = np.linalg.lstsq(design, values)[0]
                # 1 - logistic(x) is left for the other sign, which keeps a small probability accurate.
                if b > 0 and np.abs(design @ (a, b) - values).max() < 1e-9 * np.ptp(values):
                    return row, name, a if abs(a) > 1e-9 * b else 0.0, b, 0, sign
    return None


class LiuWest(SequentialFilter):
    """Jitters the parameters on PyMC's unconstrained scale at every date, which biases posterior and evidence."""

    def __init__(self, model: pm.Model, discount: float = 0.99) -> None:
        super().__init__(model)
        self._shrink = (3 * discount - 1) / (2 * discount)
        probes = np.random.default_rng(0).normal(0, 2, (64, self.space.size))
        self._unit = math.sqrt(self.system(probes[0])["first_variance"])
        entries = self._entries(probes)
        _, self._distinct, which = np.unique(entries, axis=1, return_index=True, return_inverse=True)
        self._which = np.ascontiguousarray(which.reshape(self.regimes, -1))
        links = [_simple_link(probes, values) for values in entries[:, self._distinct].T]
        self._links = None if None in links else np.array(links, np.float32)

    def _entries(self, points: np.ndarray) -> np.ndarray:
        """Return each regime's `kernel.FIELDS`, for returns divided by the first standard deviation."""
        systems = self.space.evaluate(points)[1]
        leave = np.pad(np.diagonal(systems["transition"], 1, 1, 2), ((0, 0), (0, 1)))
        fields = [systems["table"][..., COLUMNS.index(name)] for name in kernel.FIELDS[:-1]] + [leave]
        units = [self._unit**2 if name in ("omega", "jump_variance") else 1 for name in kernel.FIELDS]
        return (np.stack(fields, axis=-1) / units).reshape(len(points), -1)

    def _weigh(
        self, state: Arrays, y: np.ndarray, how: int, key: int = 0, pull: np.ndarray | None = None
    ) -> np.ndarray:
        """Return log2 densities of the last return, with the points shrunk toward their mean if `pull` is given."""
        source, (shrink, pull) = (
            state["points"],
            (1.0, np.zeros(self.space.size)) if pull is None else (self._shrink, pull),
        )
        if self._links is None:  # a hierarchy or an unusual transform: ask the model, at ten times the cost
            parts = (shrink * _rows(source[i : i + 512]) + pull for i in range(0, len(source), 512))
            source = np.concatenate([_blocks(self._entries(part)[:, self._distinct]) for part in parts])
            links = np.array([(row, kernel.IDENTITY, 0, 1, 0, 1) for row in range(source.shape[1])], np.float32)
        else:
            links = self._links.copy()
            links[:, 4], links[:, 5] = links[:, 5] * pull[links[:, 0].astype(int)], links[:, 5] * shrink
        before, today = y[-2] / self._unit if len(y) > 1 else math.nan, y[-1] / self._unit
        return kernel.weigh(
            source, links, self._which, self.kind, how, key, before, today, state["regimes"], state["variances"]
        )

    def start(self, particles: int, rng: np.random.Generator) -> Arrays:
        count = -(-particles // WIDTH) * WIDTH
        zeros = np.zeros(count, np.float32)
        return {
            "points": _blocks(self._prior_draws(count, rng)),
            "regimes": zeros,
            "variances": zeros + 1,
            "log2_weights": zeros,
        }

    def step(self, state: Arrays, y: np.ndarray, rng: np.random.Generator) -> tuple[Arrays, Report]:
        keys, points, log2_weights = rng.integers(1, 2**63, 3), state["points"], state["log2_weights"]
        weights, log_scale = kernel.normalised(log2_weights)
        centre = points[0].mean(axis=1)
        sums = kernel.moments(points, weights, centre)
        shift = sums[1:, 0] / sums[0, 0]
        variances, axes = np.linalg.eigh(sums[1:, 1:] / sums[0, 0] - np.outer(shift, shift), "L")
        factor = (axes * np.sqrt((1 - self._shrink**2) * np.maximum(variances, 0))).astype(np.float32)
        pull = ((1 - self._shrink) * (centre + shift)).astype(np.float32)

        terms, log_top = kernel.normalised(log2_weights + self._weigh(state, y, kernel.PREDICT))
        log_predictive = math.log(terms.sum(dtype=float) / sums[0, 0] / self._unit) + log_top - log_scale

        foreseen = self._weigh(state, y, kernel.MODE, pull=pull)
        first_stage = kernel.normalised(log2_weights + foreseen)[0]
        ancestors = kernel.stratified(first_stage, first_stage.sum(dtype=float), keys[0])
        state = {name: state[name].take(ancestors) for name in ("regimes", "variances")}
        state["points"] = kernel.jitter(points, ancestors, self._shrink, pull, factor, keys[1])
        state["log2_weights"] = self._weigh(state, y, kernel.DRAW, keys[2]) - foreseen.take(ancestors)

        weights = state["_weights"] = kernel.normalised(state["log2_weights"])[0]
        beyond = [float((weights * (state["regimes"] >= k)).sum()) for k in range(self.regimes)]
        ess, survival = beyond[0] ** 2 / float(np.square(weights).sum()), 1 - (ancestors[1:] == ancestors[:-1]).mean()
        return state, Report(log_predictive, ess, survival, np.subtract(beyond, [*beyond[1:], 0]) / beyond[0])

    def completed(self, state: Arrays) -> Arrays:
        return state | {"_weights": kernel.normalised(state["log2_weights"])[0]}

    def cloud(self, state: Arrays) -> Cloud:
        edges = np.cumsum(state["_weights"], dtype=float)
        kept = np.searchsorted(edges, (np.arange(_CLOUD) + 0.5) * (edges[-1] / _CLOUD))
        points = state["points"][kept // WIDTH, :, kept % WIDTH].astype(float)
        regimes = state["regimes"][kept].astype(int)
        tables = self.space.evaluate(points)[1]["table"][np.arange(_CLOUD), regimes]
        variances = state["variances"][kept] * self._unit**2
        return Cloud(points, tables[:, None], np.full((_CLOUD, 1), 1 / _CLOUD), regimes[:, None], variances[:, None])

    def error(self, state: Arrays) -> float:
        return math.nan  # one run says nothing of it, and the bias is larger
