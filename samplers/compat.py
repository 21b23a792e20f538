"""The differences between PyMC 5 with ArviZ 0.x and PyMC 6 with ArviZ 1.x."""

import warnings
from collections.abc import Callable, Mapping
from typing import Any

import arviz as az
import numba
import pymc as pm
import xarray as xr
from pymc.step_methods.compound import BlockedStep
from pymc.util import get_random_generator
from pytensor.graph.op import Op
from pytensor.link.numba.dispatch import numba_funcify

InferenceData = Any  # an az.InferenceData on ArviZ 0.x, an xr.DataTree on 1.x
_HAS_DATATREE = not az.__version__.startswith("0.")


def groups(idata: InferenceData) -> dict[str, xr.Dataset]:
    """Return every group as a plain Dataset."""
    if isinstance(idata, xr.DataTree):
        return {name: child.to_dataset() for name, child in idata.children.items()}
    if not callable(getattr(idata, "groups", None)):
        raise TypeError(f"Expected the InferenceData that a fit returns, not a {type(idata).__name__}.")
    return {name: idata[name] for name in idata.groups()}


def from_groups(datasets: Mapping[str, xr.Dataset]) -> InferenceData:
    """Bundle Datasets in the container that the installed ArviZ uses."""
    return xr.DataTree.from_dict(dict(datasets)) if _HAS_DATATREE else az.InferenceData(**datasets)


def diagnostic(name: str, draws: xr.Dataset, **options: Any) -> xr.Dataset:
    """Apply ArviZ's `rhat`, `ess` or `mcse` and return a Dataset."""
    result = getattr(az, name)(draws, **options)
    return result.to_dataset() if isinstance(result, xr.DataTree) else result


def drop_repeated_data(model: pm.Model) -> None:
    """PyMC 5's `sample_posterior_predictive` lists the observed variables in the model again, to be counted twice."""
    while len(set(model.observed_RVs)) < len(model.observed_RVs):
        model.observed_RVs.pop(next(i for i, rv in enumerate(model.observed_RVs) if rv in model.observed_RVs[:i]))


def register_step(step: type[BlockedStep]) -> None:
    """Let `pm.sample` consider `step`. Ties in competence go to the earlier entry, so ours go first."""
    if step not in pm.step_methods.STEP_METHODS:
        pm.step_methods.STEP_METHODS.insert(0, step)


class ChainStart:
    """Gives a step one hook, `_start_chain`, for PyMC 5's `set_rng` and PyMC 6's `setup_chain`."""

    def _start_chain(self) -> None:
        """Forget the previous chain: on one core, PyMC reuses a step for every chain."""

    def set_rng(self, rng: Any) -> None:
        self.rng = get_random_generator(rng, copy=False)
        self.tune = True
        self._start_chain()

    def setup_chain(self, rng: Any, tune: int, draws: int) -> None:
        self.set_rng(rng)


class GradientOp(Op):
    """An operation that states its gradient in `backward`, which PyTensor 2 calls `L_op` and PyTensor 3 `pullback`."""

    def backward(self, inputs: Any, outputs: Any, gradients: Any) -> list[Any]:
        raise NotImplementedError

    if hasattr(Op, "pullback"):

        def pullback(self, inputs: Any, outputs: Any, gradients: Any) -> list[Any]:
            return self.backward(inputs, outputs, gradients)

    else:

        def L_op(self, inputs: Any, outputs: Any, gradients: Any) -> list[Any]:
            return self.backward(inputs, outputs, gradients)


def draws_in_python(name: str) -> None:
    """Silence the numba backend's notice that it calls Python to draw the random variable `name`. That is intended."""
    warnings.filterwarnings("ignore", f"Numba will use object mode to run {name}", UserWarning)


def register_numba(op: type[Op], build: Callable[[Any], Callable[..., Any]]) -> None:
    """Have PyTensor's numba backend compile `build(op)` for the operation, where it would call back into Python."""
    numba_funcify.register(op)(lambda instance, *_, **__: numba.njit(build(instance)))
