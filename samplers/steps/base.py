"""The plumbing that PyMC expects of a step method."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
from pymc.step_methods.compound import BlockedStep, StepMethodState
from pymc.util import get_random_generator, get_value_vars_from_user_vars

from samplers.compat import ChainStart, drop_repeated_data

Point = dict[str, np.ndarray]
StepResult = tuple[Point, list[dict[str, Any]]]


class Step(ChainStart, BlockedStep):
    """A blocked step with `model`, `vars`, `rng` and `tune`, on both PyMC stacks.

    A subclass sets `name` and `stats_dtypes_shapes`, and resets all per-chain state in `_start_chain`.
    `step` returns a new dictionary with its keys in the order received: PyMC's trace relies on that order.
    """

    default_blocked = True
    _state_class = StepMethodState

    def __init__(
        self,
        vars: Sequence[Any],
        *,
        model: pm.Model | None = None,
        rng: Any = None,
        initial_point: Point | None = None,
        compile_kwargs: dict[str, Any] | None = None,
        blocked: bool = True,
    ) -> None:
        self.model = pm.modelcontext(model)
        drop_repeated_data(self.model)
        self.vars = get_value_vars_from_user_vars(vars, self.model)
        self.rng = get_random_generator(rng)
        self.tune = True
