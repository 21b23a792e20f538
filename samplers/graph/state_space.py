"""What the simulation smoother needs to know of a stochastic-volatility model's graph."""

from collections.abc import Iterable
from dataclasses import dataclass

import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.traversal import ancestors
from pytensor.tensor.random.op import RandomVariable
from pytensor.tensor.variable import TensorVariable

from samplers.graph.space import parents
from samplers.kernels.sv_parameters import THETA


class LogVarianceRV(RandomVariable):
    """The path h. Its parameters are the first six of `THETA` and a placeholder of the path's length."""


class ShiftingLevelRV(RandomVariable):
    """The path of the level. Its parameters are the last four of `THETA` and a placeholder."""


class ReturnsRV(RandomVariable):
    """Returns given the paths. Its parameters start with (h, level, mean, offset)."""

    mixture = False  # whether the density is that of the seven normals, with the offset added to every square


def parameters_of(variable: TensorVariable) -> list[TensorVariable]:
    return list(variable.owner.op.dist_params(variable.owner))


def is_a(variable: TensorVariable, kind: type) -> bool:
    return isinstance(getattr(variable.owner, "op", None), kind)


def upstream(model: pm.Model, tensors: Iterable[TensorVariable]) -> set[TensorVariable]:
    """Return the free variables that `tensors` depend on, hyperparameters included."""
    return set(ancestors(tensors)) & set(model.free_RVs)


@dataclass(frozen=True)
class StateSpace:
    """One observed series with its latent paths. `theta` has a tensor for each entry of `THETA`."""

    returns: TensorVariable
    paths: tuple[TensorVariable, ...]
    theta: list[TensorVariable]
    mean: TensorVariable
    offset: TensorVariable


def state_spaces(model: pm.Model) -> list[StateSpace]:
    """Return the series whose paths are free variables on which nothing else in the model's density depends."""
    found = []
    for returns in model.observed_RVs:
        if not is_a(returns, ReturnsRV) or returns.ndim != 1:
            continue
        h, level, mean, offset = parameters_of(returns)[:4]
        paths = (h, level) if parents(model, [level]) or is_a(level, RandomVariable) else (h,)
        kinds = zip(paths, (LogVarianceRV, ShiftingLevelRV), strict=False)
        if not all(is_a(path, kind) and path in model.free_RVs for path, kind in kinds):
            continue
        terms = [term for term in model.basic_RVs + model.potentials if term is not returns]
        others = [mean, offset, *(tensor for term in terms for tensor in term.owner.inputs)]
        if parents(model, others) & set(paths) or any(model.rvs_to_transforms[path] for path in paths):
            continue
        entries = [entry for path in paths for entry in parameters_of(path)[:-1]]
        entries += [pt.zeros(())] * (len(THETA) - len(entries))
        found.append(StateSpace(returns, paths, entries, mean, offset))
    return found


def own_parameters(model: pm.Model, space: StateSpace) -> list[TensorVariable]:
    """Return the free variables that reach the returns through this series' `theta` alone."""
    shared = [entry for other in state_spaces(model) if other.returns is not space.returns for entry in other.theta]
    own = upstream(model, space.theta) - upstream(model, [space.mean, space.offset, *shared])
    return [rv for rv in model.free_RVs if rv in own and rv.dtype.startswith("float")]
