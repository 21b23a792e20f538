"""PyMC distributions of regime paths. Regimes are numbered from 0."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters
from pymc.distributions.shape_utils import convert_dims, rv_size_is_none
from pytensor.graph.basic import Apply
from pytensor.tensor.variable import TensorVariable

from samplers.compat import draws_in_python
from samplers.graph.regime_path import RegimePathRV, draw_path
from samplers.graph.space import INTERPRETED
from zoo.core.arguments import check_count
from zoo.core.tensors import draw_batch, last_length

MOST_REGIMES = 127  # paths are int8
draws_in_python("(markov|change_point|joint_change_point)_path")


def _one_path(value: TensorVariable, *parameters: tuple[TensorVariable, int]) -> None:
    if value.ndim != 1 or any(tensor.ndim != ndim for tensor, ndim in parameters):
        raise NotImplementedError("The density is that of one path. Declare a variable for each path.")


def _repeated(path: TensorVariable, size: Any) -> TensorVariable:
    return path if rv_size_is_none(size) else pt.broadcast_to(path, pt.concatenate([size, path.shape[-1:]]))


class _Path(pm.Discrete):
    """Takes the length from `n`, or else from `shape`, `dims` or `observed`."""

    def __new__(cls, name: str, *arguments: Any, **options: Any) -> Any:
        if "n" not in options and options.get("shape") is None:
            if options.get("observed") is not None:
                options["n"] = np.shape(options["observed"])[-1]
            elif options.get("dims") is not None:
                options["n"] = int(
                    pm.modelcontext(None).dim_lengths[convert_dims(options["dims"])[-1]].eval(mode=INTERPRETED)
                )
        return super().__new__(cls, name, *arguments, **options)

    @staticmethod
    def _placeholder(n: int | None, options: dict[str, Any]) -> np.ndarray:
        if n is None and options.get("shape") is None:
            raise ValueError("Give the length of the path, by n, shape or dims.")
        return np.zeros(check_count("n", np.ravel(options["shape"])[-1] if n is None else n), "int8")


class MarkovPathRV(RegimePathRV):
    name = "markov_path"
    signature = "(k,k),(k),(n)->(n)"
    _print_name = ("MarkovPath", "\\operatorname{MarkovPath}")

    def chain(self, node: Apply) -> tuple[TensorVariable, TensorVariable, np.ndarray]:
        transition, initial, _ = self.dist_params(node)
        return transition, initial, np.ones(last_length(initial))

    def rng_fn(self, rng: np.random.Generator, *parameters_and_size: Any) -> np.ndarray:
        def draw(transition: np.ndarray, initial: np.ndarray, placeholder: np.ndarray) -> np.ndarray:
            return draw_path(transition, initial, np.ones(initial.size), placeholder.size, rng)

        return draw_batch(draw, parameters_and_size[:-1], (2, 1, 1), parameters_and_size[-1])


class MarkovPath(_Path):
    """A Markov chain: `transition[i, j]` is the probability that regime j follows regime i.

    The first regime has the probabilities `initial`, equal by default.
    """

    rv_op = MarkovPathRV()

    @classmethod
    def dist(cls, transition: Any, initial: Any = None, *, n: int | None = None, **options: Any) -> TensorVariable:
        transition = pt.as_tensor(transition).astype("float64")
        if transition.ndim < 2 or last_length(transition.mT) != last_length(transition):
            raise ValueError("transition must be a square matrix.")
        regimes = check_count("The number of regimes", last_length(transition), 1, MOST_REGIMES)
        initial = pt.as_tensor(np.full(regimes, 1 / regimes) if initial is None else initial).astype("float64")
        if initial.ndim == 0 or last_length(initial) != regimes:
            raise ValueError(f"initial must have a probability for each of the {regimes} regimes.")
        return super().dist([transition, initial, cls._placeholder(n, options)], **options)

    def support_point(rv: Any, size: Any, transition: Any, initial: Any, placeholder: Any) -> TensorVariable:
        return _repeated((placeholder + pt.argmax(initial, axis=-1, keepdims=True)).astype("int8"), size)

    def logp(value: Any, transition: Any, initial: Any, placeholder: Any) -> TensorVariable:
        _one_path(value, (transition, 2), (initial, 1))
        path = pt.clip(value.astype("int64"), 0, initial.shape[0] - 1)
        density = pt.log(initial[path[0]]) + pt.log(transition[path[:-1], path[1:]]).sum()
        return check_parameters(
            pt.switch(pt.eq(path, value).all(), density, -np.inf),
            transition >= 0,
            initial >= 0,
            abs(transition.sum(axis=1) - 1) < 1e-6,
            abs(initial.sum() - 1) < 1e-6,
            msg="initial and each row of transition must be probabilities that sum to 1",
        )


def change_point_transition(stay: Any) -> Any:
    """Return the matrix in which regime k lasts with probability `stay[..., k]` or else gives way to the next."""
    symbolic = isinstance(stay, TensorVariable)
    regimes = (last_length(stay) if symbolic else stay.shape[-1]) + 1
    own, following = np.eye(regimes - 1, regimes), np.eye(regimes - 1, regimes, 1)
    rows = stay[..., None] * own + (1 - stay[..., None]) * following
    if symbolic:
        return pt.concatenate([rows, np.eye(regimes)[-1:]])
    return np.concatenate([rows, np.broadcast_to(np.eye(regimes)[-1:], (*stay.shape[:-1], 1, regimes))], axis=-2)


def _reach_probability(stay: TensorVariable, n: int) -> TensorVariable:
    return pt.linalg.matrix_power(change_point_transition(stay), n - 1)[0, -1]


class ChangePointPathRV(RegimePathRV):
    name = "change_point_path"
    signature = "(k),(n)->(n)"
    normalised = True
    _print_name = ("ChangePointPath", "\\operatorname{ChangePointPath}")

    def chain(self, node: Apply) -> tuple[TensorVariable, TensorVariable, np.ndarray]:
        stay, placeholder = self.dist_params(node)
        ends = np.eye(last_length(stay) + 1)
        initial = ends[0] / _reach_probability(stay, last_length(placeholder)) if self.normalised else ends[0]
        return change_point_transition(stay), pt.as_tensor(initial), ends[-1]

    def rng_fn(self, rng: np.random.Generator, *parameters_and_size: Any) -> np.ndarray:
        def draw(stay: np.ndarray, placeholder: np.ndarray) -> np.ndarray:
            ends = np.eye(stay.size + 1)
            return draw_path(
                change_point_transition(np.minimum(stay, np.nextafter(1, 0))), ends[0], ends[-1], placeholder.size, rng
            )

        return draw_batch(draw, parameters_and_size[:-1], (1, 1), parameters_and_size[-1])


class JointChangePointPathRV(ChangePointPathRV):
    name = "joint_change_point_path"
    normalised = False


class ChangePointPath(_Path):
    """A path that starts in regime 0, passes through each regime in turn, and ends in regime `len(stay)`.

    Regime k lasts another step with probability `stay[k]`. The path is conditioned on reaching the last regime. With
    `joint=True`, `stay` is conditioned on that event too: the density is not divided by P(event | stay), so a Beta
    prior stays conjugate and the model's `logp` lacks the constant log P(event). Random draws are given `stay` in
    both cases.
    """

    rv_op = ChangePointPathRV()

    @classmethod
    def dist(cls, stay: Any, *, joint: bool = False, n: int | None = None, **options: Any) -> TensorVariable:
        stay, placeholder = pt.atleast_1d(pt.as_tensor(stay).astype("float64")), cls._placeholder(n, options)
        regimes = check_count("The number of regimes", last_length(stay) + 1, 1, MOST_REGIMES)
        if placeholder.size < regimes:
            raise ValueError(f"{regimes} regimes cannot all occur in {placeholder.size} observations.")
        return super(ChangePointPath, _JointChangePointPath if joint else cls).dist([stay, placeholder], **options)

    def support_point(rv: Any, size: Any, stay: Any, placeholder: Any) -> TensorVariable:
        n = placeholder.shape[-1]
        return _repeated((pt.arange(n) * (stay.shape[-1] + 1) // n).astype("int8"), size)

    def logp(value: Any, stay: Any, placeholder: Any) -> TensorVariable:
        return _joint_logp(value, stay) - pt.log(_reach_probability(stay, last_length(placeholder)))


class _JointChangePointPath(ChangePointPath):
    rv_op = JointChangePointPathRV()

    def logp(value: Any, stay: Any, placeholder: Any) -> TensorVariable:
        return _joint_logp(value, stay)


def _joint_logp(value: TensorVariable, stay: TensorVariable) -> TensorVariable:
    _one_path(value, (stay, 1))
    steps = value[1:] - value[:-1]
    possible = pt.eq(value[0], 0) & pt.eq(value[-1], stay.shape[0]) & ((steps >= 0) & (steps <= 1)).all()
    stays = pt.eq(value[:, None], pt.arange(stay.shape[0])).sum(axis=0) - 1
    density = (pt.switch(stays > 0, stays * pt.log(stay), 0.0) + pt.log1p(-stay)).sum()
    return check_parameters(pt.switch(possible, density, -np.inf), stay >= 0, stay <= 1, msg="0 <= stay <= 1")
