"""Read from a model's graph which variables of a switching VAR have conjugate conditionals."""

import math
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.transforms import LogOddsTransform
from pytensor.graph.basic import Constant, Variable
from pytensor.graph.replace import graph_replace
from pytensor.tensor.random.basic import BetaRV, MvNormalRV, NormalRV
from scipy import linalg, special

from samplers.graph.batched import BatchedFunction
from samplers.graph.function import GraphFunction, Layout
from samplers.graph.regime_path import RegimePathRV
from samplers.graph.space import INTERPRETED, Arrays, parents, variable_shapes
from samplers.graph.tape import CannotUnroll, Tape
from samplers.graph.var_nodes import InverseWishartFamilyRV, LogCholesky
from samplers.kernels.var.matrices import roots_of
from samplers.kernels.var.state import Meta, Regimes


def parameters_of(rv: Variable) -> list[Variable]:
    """Return a distribution's parameters, without the operations that only broadcast or rename them."""
    return [_bare(tensor) for tensor in rv.owner.op.dist_params(rv.owner)]


def _bare(tensor: Variable) -> Variable:
    while tensor.owner is not None:
        op = tensor.owner.op
        name = type(getattr(op, "scalar_op", op)).__name__
        if name not in ("Second", "Alloc", "Identity", "ViewOp", "SpecifyShape") and not (
            name == "DimShuffle" and op.is_left_expand_dims
        ):
            break
        tensor = tensor.owner.inputs[1 if name == "Second" else 0]
    return tensor


@dataclass(frozen=True)
class Gaussian:
    """A normal variable. `shape` is that of one regime's part, and `index` finds it among all the coefficients."""

    rv: Variable
    shape: tuple[int, ...]
    index: np.ndarray

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def mean(self, given: Arrays) -> np.ndarray:
        return np.broadcast_to(given.get(f"mean of {self.rv.name}", 0.0), self.shape).ravel()

    def cov(self, given: Arrays) -> np.ndarray:
        spread = given.get(f"spread of {self.rv.name}", np.eye(self.shape[-1] if self.shape else 1))
        if isinstance(self.rv.owner.op, NormalRV):
            return np.diag(np.broadcast_to(spread, self.shape).ravel() ** 2)
        return spread if len(spread) == self.size else np.kron(np.eye(self.size // len(spread)), spread)


@dataclass(frozen=True)
class ScalarGroup:
    """Variables of any distribution that determine only some scalars. The tape gives their log prior, then those."""

    variables: list[Variable]
    layout: Layout
    tape: Tape | None


class VARStructure:
    """The free variables, among `allowed`, that the VAR kernels can draw, and the tensors that they take as given.

    A variable qualifies if it has the conjugate family and PyMC's default transform, and nothing else depends on it.
    Without `hyperpriors`, the scale, the degrees of freedom and the Beta shapes count as given, which leaves the
    variables that an estimator of the evidence integrates out. Without `unroll`, which takes a while, the scalars'
    priors are presumed to have a tape.
    """

    def __init__(
        self,
        model: pm.Model,
        observed: Variable,
        allowed: Collection[Variable] | None = None,
        hyperpriors: bool = True,
        unroll: bool = True,
    ) -> None:
        self.model, self.observed, self._unroll = model, observed, unroll
        self._allowed = set(model.free_RVs) & set(model.free_RVs if allowed is None else allowed)
        self._reads = {rv: parents(model, rv.owner.inputs) for rv in model.basic_RVs}
        self._reads |= {potential: parents(model, [potential]) for potential in model.potentials}
        self.owned: list[Variable] = []
        self.given: dict[str, Variable] = {}
        self.own: list[Gaussian] = []
        self.shared: list[Gaussian] = []
        self.centre: Gaussian | None = None
        self.path = self.stay = self.cov = self.spread = self.scale = None
        self.dof: ScalarGroup | None = None
        self.shapes: ScalarGroup | None = None
        states, intercept, coefs, cov, self.initial = observed.owner.op.dist_params(observed.owner)
        self.states = _bare(states)
        self.regimes, lags, self.width, _ = variable_shapes(model, [coefs])[0]
        self.shape = (self.regimes, self.width, 1 + lags * self.width)
        self.fewest = self.regimes
        slopes = coefs.transpose(0, 2, 1, 3).reshape((self.regimes, self.width, lags * self.width))
        # The regimes' parameters, as the kernels lay them out.
        self.tensors = {"coefs": pt.concatenate([intercept[:, :, None], slopes], axis=2), "cov": cov}
        if self._read_path(hyperpriors):
            self._read_coefs(self.tensors["coefs"], [self.states, cov, self.initial])
            self._read_cov(cov, [self.states, intercept, coefs, self.initial], hyperpriors)
        index = np.concatenate([[]] + [block.index.ravel()[: block.size] for block in self.own + self.shared])
        self._places = np.array(np.divmod(index.astype(np.int64), self.shape[2]))

    def _claim(
        self, tensor: Variable, family: type | tuple[type, ...], child: Variable, elsewhere: list[Variable]
    ) -> bool:
        """Own `tensor` if it is a variable of `family` that only `child` reads, and not through `elsewhere`."""
        if not (self._eligible(tensor, family, child) and tensor not in parents(self.model, elsewhere)):
            return False
        self.owned.append(tensor)
        return True

    def _eligible(self, tensor: Variable, family: type | tuple[type, ...], child: Variable) -> bool:
        if tensor not in self._allowed or not isinstance(tensor.owner.op, family) or self._children(tensor) != {child}:
            return False
        transforms: dict[object, type] = {BetaRV: LogOddsTransform, InverseWishartFamilyRV: LogCholesky}
        return isinstance(self.model.rvs_to_transforms[tensor], transforms.get(family, type(None)))

    def _children(self, rv: Variable) -> set[Variable]:
        return {term for term, read in self._reads.items() if rv in read}

    def _probe(self, transition: Variable, initial: Variable) -> tuple[list[np.ndarray], list[np.ndarray]]:
        """Return the variables behind the two tensors, and the tensors, at points that span the unit interval."""
        tensors = [transition, initial]
        variables = list(parents(self.model, tensors))
        layout = Layout(variable_shapes(self.model, variables))
        points = np.array([[0.6], [1e-9], [1 - 1e-9]]) ** np.arange(1, layout.size + 1)
        # A normalised path has a matrix power in its first weights, which `GraphFunction` would compile.
        evaluator = BatchedFunction if parents(self.model, [initial]) else GraphFunction
        return layout.split(points), evaluator(variables, layout.shapes, tensors)(points)

    def _read_path(self, hyperpriors: bool) -> bool:
        """Return whether the regimes follow one another, each at most once."""
        path = self.states
        if self.regimes == 1:
            return True
        if path not in self.model.free_RVs or not isinstance(path.owner.op, RegimePathRV):
            return False
        transition, initial, final = path.owner.op.chain(path.owner)
        values, (matrix, first) = self._probe(transition, initial)
        self.fewest = int(np.argmax(final)) + 1
        if np.any(matrix != np.triu(np.tril(matrix, 1))) or first[:, 1:].any() or not final[self.fewest - 1 :].all():
            return False
        self.tensors["stay"] = pt.diagonal(transition)[:-1]
        others = self.observed.owner.op.dist_params(self.observed.owner)[1:]
        if self._claim(path, RegimePathRV, self.observed, others):
            self.path = path
        direct = (
            len(values) == 1 and np.array_equal(values[0], matrix.diagonal(0, 1, 2)[:, :-1]) and all(first[:, 0] == 1)
        )
        stay = next(iter(parents(self.model, [transition])), None)
        if direct and self._claim(stay, BetaRV, path, []):
            self.stay = stay
            alpha, beta = (pt.broadcast_to(shape, (self.regimes - 1,)) for shape in parameters_of(stay))
            self.shapes = self._scalar_group([alpha, beta], stay, []) if hyperpriors else None
            if self.shapes is None:
                self.given["shapes"] = pt.stack([alpha, beta])
        else:
            self.given["stay"] = self.tensors["stay"]
        return True

    def _read_coefs(self, coefs: Variable, elsewhere: list[Variable]) -> None:
        read = parents(self.model, [coefs]) - parents(self.model, elsewhere)
        for rv, index in self._copied(coefs).items():
            if rv in read and self._eligible(rv, (NormalRV, MvNormalRV), self.observed):
                self._read_gaussian(rv, index)
        blocks = self.own + self.shared
        covered = sum(block.size for block in blocks) == self.shape[1] * self.shape[2]
        if not covered:
            zeros = {block.rv: pt.zeros(block.index.shape) for block in blocks}
            self.given["coefs"] = graph_replace(coefs, zeros, strict=False) if zeros else coefs
        self.own.sort(key=lambda block: not parents(self.model, parameters_of(block.rv)))
        if self.own:
            self._read_meta_normal(self.own[0])
        for block in blocks + ([self.centre] if self.centre else []):
            for role, tensor in zip(("mean", "spread"), parameters_of(block.rv), strict=True):
                if tensor not in self.owned:
                    self.given[f"{role} of {block.rv.name}"] = tensor

    def _copied(self, coefs: Variable) -> dict[Variable, np.ndarray]:
        """For each variable that is copied into `coefs` and not computed with, give the entry of it at each place."""
        variables = [rv for rv in self.model.basic_RVs if rv in parents(self.model, [coefs])]
        layout = Layout([(), *variable_shapes(self.model, variables)])  # register 0 also pads the instructions
        try:
            tape = Tape([pt.dscalar(), *variables], layout.shapes, [coefs])
        except CannotUnroll:
            return {}
        registers, operands = tape.outputs.astype(int).reshape(self.regimes, -1), tape.program[:, 2:]
        return {
            rv: np.where((place.start <= registers) & (registers < place.stop), registers - place.start, -1)
            for rv, place in zip(variables, layout.slices[1:], strict=True)
            if not np.any((place.start <= operands) & (operands < place.stop))
        }

    def _read_gaussian(self, rv: Variable, entries: np.ndarray) -> None:
        """Own `rv` if its rows are the regimes' own coefficients, alike in prior, or if it is shared by them all."""
        shape, (mean, spread) = variable_shapes(self.model, [rv])[0], parameters_of(rv)
        joint = isinstance(rv.owner.op, MvNormalRV)
        places = np.argsort(entries[0], kind="stable")[np.sum(entries[0] < 0) :]
        if not np.array_equal(entries[0, places], np.arange(places.size)) or (joint and spread.ndim > 2):
            return
        rows = np.arange(self.regimes)[:, None]
        alike = len(shape) > max(mean.ndim, spread.ndim - joint) and shape[0] == self.regimes
        if alike and np.array_equal(entries, np.where(entries[0] < 0, -1, entries[0] + places.size * rows)):
            blocks, block = self.own, (shape[1:], rows * entries.shape[1] + places)
        elif (entries == entries[0]).all():
            blocks, block = self.shared, (shape, places)
        else:
            return
        if math.prod(block[0]) == places.size:
            blocks.append(Gaussian(rv, block[0], block[1].reshape(shape)))
            self.owned.append(rv)

    def _read_meta_normal(self, block: Gaussian) -> None:
        mean, spread = parameters_of(block.rv)
        if mean in self._allowed and variable_shapes(self.model, [mean])[0] == block.shape:
            single = isinstance(mean.owner.op, NormalRV) or len(block.shape) == 1
            if single and self._claim(mean, (NormalRV, MvNormalRV), block.rv, [spread]):
                self.centre = Gaussian(mean, block.shape, np.arange(block.size).reshape(block.shape))
        whole = isinstance(block.rv.owner.op, MvNormalRV) and len(block.shape) == 1
        if whole and self._claim(spread, InverseWishartFamilyRV, block.rv, [mean]):
            self.spread = spread
            self.given["dof of spread"], self.given["scale of spread"] = parameters_of(spread)

    def _read_cov(self, cov: Variable, elsewhere: list[Variable], hyperpriors: bool) -> None:
        rv = _bare(cov)
        alike = self._eligible(rv, InverseWishartFamilyRV, self.observed) and [
            tensor.ndim for tensor in parameters_of(rv)
        ] == [0, 2]
        separate = alike and variable_shapes(self.model, [rv])[0] == (self.regimes, self.width, self.width)
        if not (separate and self._claim(rv, InverseWishartFamilyRV, self.observed, elsewhere)):
            self.given["cov"] = cov
            return
        self.cov, (dof, scale) = rv, parameters_of(rv)
        if hyperpriors and self._claim(scale, InverseWishartFamilyRV, rv, [dof]):
            self.scale = scale
            self.given["dof of scale"], self.given["scale of scale"] = parameters_of(scale)
        else:
            self.given["scale"] = scale
        self.dof = self._scalar_group([dof], rv, [scale]) if hyperpriors else None
        if self.dof is None:
            self.given["dof"] = dof

    def _scalar_group(self, tensors: list[Variable], child: Variable, elsewhere: list[Variable]) -> ScalarGroup | None:
        """Own the whole ancestry of `tensors`, if it bears on nothing else and its density can be unrolled."""
        group = parents(self.model, tensors)
        while not group >= (wider := group.union(*(self._reads[rv] for rv in group))):
            group = wider
        closed = all(self._children(rv) <= group | {child} and rv.dtype == "float64" for rv in group)
        if not (group and closed and group <= self._allowed) or group & parents(self.model, elsewhere):
            return None
        variables = [rv for rv in self.model.free_RVs if rv in group]
        values, shapes = [self.model.rvs_to_values[rv] for rv in variables], variable_shapes(self.model, variables)
        if any(rv.owner.op.ndim_supp for rv in variables):  # the value of such a variable may have another shape
            return None
        tape = None
        if self._unroll:
            outputs = [self.model.logp(vars=variables), *self.model.replace_rvs_by_values(tensors)]
            try:
                tape = Tape(values, shapes, outputs)
            except CannotUnroll:
                return None
        self.owned += variables
        return ScalarGroup(variables, Layout(shapes), tape)

    def rows(self) -> tuple[np.ndarray, int]:
        """Return the initial rows followed by the observed ones, and the number of lags."""
        tensors = self.initial, self.model.rvs_to_values[self.observed]
        initial, rows = (t.data if isinstance(t, Constant) else t.eval(mode=INTERPRETED) for t in tensors)
        return np.vstack([initial, rows]), len(initial)

    def arrays(self, given: Arrays) -> tuple[Regimes, Meta]:
        """Return the kernels' state, filled with the values of `self.given`. The owned parts hold placeholders."""
        breaks, identity = self.regimes - 1, np.eye(self.width)
        top = self.shared + ([self.centre] if self.centre else [])
        regimes = Regimes(
            np.zeros(self.regimes + 1, dtype=np.int64),
            np.array(given.get("coefs", np.zeros(self.shape)), order="C"),
            roots_of(given["cov"]) if "cov" in given else np.zeros((self.regimes, *identity.shape)),
            special.logit(given["stay"]) if "stay" in given else np.zeros(breaks),
        )
        meta = Meta(
            places=self._places,
            centre=np.concatenate([[]] + [block.mean(given) for block in self.own]),
            spread_root=np.linalg.cholesky(_block_diagonal([block.cov(given) for block in self.own])),
            top_mean=np.concatenate([[]] + [block.mean(given) for block in top]),
            top_precision=np.linalg.inv(_block_diagonal([block.cov(given) for block in top])),
            scale_root=np.linalg.cholesky(given.get("scale", identity)),
            dof=np.array([given.get("dof", self.width)], dtype=float),
            shapes=np.array(given.get("shapes", np.ones((2, breaks))), order="C"),
            covers_cov=self.cov is not None,
            covers_stay=self.stay is not None,
            exchangeable="coefs" not in given and "cov" not in given,
            fewest=self.fewest,
        )
        return regimes, meta


def _block_diagonal(blocks: list[np.ndarray]) -> np.ndarray:
    return blocks[0] if len(blocks) == 1 else linalg.block_diag(np.zeros((0, 0)), *blocks)
