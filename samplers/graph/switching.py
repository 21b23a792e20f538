"""Find the switching GARCH in a PyMC model."""

from collections.abc import Mapping

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.compile import SharedVariable
from pytensor.graph.basic import Constant, Variable
from pytensor.tensor.random.op import RandomVariable

from samplers.compat import drop_repeated_data
from samplers.filters.switching import SwitchingFilter
from samplers.graph.regime_path import RegimePathRV
from samplers.graph.space import INTERPRETED, parents


class SwitchingReturnsRV(RandomVariable):
    """Returns given the parameters (path, table, first variance); see `kernels.switching` for the table and `kind`."""

    dtype = "float64"
    signature = "(n),(k,c),()->(n)"

    @property
    def kind(self) -> int:
        raise NotImplementedError


def drives_returns(variable: Variable) -> bool:
    """Whether a variable is a path that switching returns were declared on. Competence is judged without the model."""
    return isinstance(getattr(variable.owner, "op", None), RegimePathRV) and hasattr(variable.tag, "drives_returns")


class SwitchingParts:
    """The switching returns of a model (those on `path`, if given) and what a filter needs for them.

    path: the free variable that holds the regimes, or None where there is one regime.
    inputs: the tensors that make up a `System`.
    summed: the names of the variables whose terms the filter's likelihood replaces.
    """

    def __init__(self, model: pm.Model, path: Variable | None = None) -> None:
        drop_repeated_data(model)
        found = [rv for rv in model.basic_RVs if isinstance(rv.owner.op, SwitchingReturnsRV)]
        found = [rv for rv in found if path is None or rv.owner.op.dist_params(rv.owner)[0] is path]
        if len(found) != 1:
            raise ValueError(f"This step needs one SwitchingGARCH variable on its regime path, and found {len(found)}.")
        self.returns = found[0]
        self._value = model.rvs_to_values[self.returns]
        path, table, first_variance = self.returns.owner.op.dist_params(self.returns.owner)
        self.path = path if path in model.free_RVs and isinstance(path.owner.op, RegimePathRV) else None
        if self.path is not None:
            transition, initial, self.final = path.owner.op.chain(path.owner)
        elif table.type.shape[0] == 1:
            transition, initial, self.final = pt.as_tensor(np.ones((1, 1))), pt.as_tensor(np.ones(1)), np.ones(1)
        else:
            raise ValueError(f"The path of {self.returns.name!r} must be a free MarkovPath or ChangePointPath.")
        self.inputs = {"table": table, "transition": transition, "initial": initial, "first_variance": first_variance}
        self.summed = [rv.name for rv in (self.path, self.returns) if rv is not None]
        terms = [term for term in model.basic_RVs + model.potentials if term is not self.returns]
        others = [term.name for term in terms if self.path in parents(model, term.owner.inputs)]
        if others or self.path in parents(model, self.inputs.values()):
            raise ValueError(
                f"The filter sums out {path.name!r}, so it may only be the path of {self.returns.name!r}, and it also "
                f"enters {others or 'the GARCH parameters'}."
            )

    def filter(self, point: Mapping[str, np.ndarray] | None = None) -> SwitchingFilter:
        """Return the filter of the returns as they stand: observed, set by `pm.set_data`, or sampled."""
        if point is not None and self._value.name in point:
            y = point[self._value.name]
        elif isinstance(self._value, Constant):
            y = self._value.data
        elif isinstance(self._value, SharedVariable):
            y = self._value.get_value(borrow=True)
        elif self._value.owner is None:
            raise ValueError(f"{self.returns.name!r} must be observed.")
        else:
            y = self._value.eval(mode=INTERPRETED)
        return SwitchingFilter(np.array(y, dtype=float), self.returns.owner.op.kind, self.final)
