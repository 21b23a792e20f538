"""A numba type that holds 16 float32 values and compiles to vector instructions.

Numba does not vectorise a loop that calls exp or log, and may give up on others without a word. Arithmetic on this
type is always vector code; LLVM splits it to fit processors with narrower registers. The functions work only inside
numba code.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import njit, types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from samplers.kernels.inlining import inlined

WIDTH = 16
_FLOATS, _INTEGERS = ir.VectorType(ir.FloatType(), WIDTH), ir.VectorType(ir.IntType(32), WIDTH)
Lanes = Any


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


_lanes = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _FLOATS)


def _broadcast(builder: Any, scalar: Any, vector: Any) -> Any:
    first = builder.insert_element(vector(ir.Undefined), scalar, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, _INTEGERS([0] * WIDTH))


def _integers(value: int) -> Any:
    return _INTEGERS([value] * WIDTH)


def _declare(function: Callable[..., Any], arity: int, emit: Callable[..., Any], scalars: bool = True) -> Any:
    """Make `function` emit vector code. A scalar argument stands for every lane."""

    def result(*given: Any) -> Any:
        fits = all(isinstance(one, _LanesType | types.Number) for one in given)
        return _lanes if fits and (scalars or _lanes in given) else None

    typers = {1: lambda a: result(a), 2: lambda a, b: result(a, b), 4: lambda a, b, c, d: result(a, b, c, d)}
    type_callable(function)(lambda context: typers[arity])

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vectors = [
            value
            if given == _lanes
            else _broadcast(builder, context.cast(builder, value, given, types.float32), _FLOATS)
            for value, given in zip(arguments, signature.args, strict=True)
        ]
        return emit(builder, *vectors)

    mixed = [(_LanesType, _LanesType), (_LanesType, types.Number), (types.Number, _LanesType)]
    for accepted in [(types.Any,) * arity] if scalars else mixed:
        lower_builtin(function, *accepted)(lower)
    return function


def _function(arity: int, emit: Callable[..., Any]) -> Any:
    def only_in_numba(*arguments: Any) -> Lanes:
        raise TypeError("Lanes exist only inside numba code.")

    return _declare(only_in_numba, arity, emit)


def _llvm(name: str) -> Callable[..., Any]:
    def emit(builder: Any, x: Any) -> Any:
        signature = ir.FunctionType(_FLOATS, [_FLOATS])
        return builder.call(cgutils.get_or_insert_function(builder.module, signature, f"llvm.{name}.v{WIDTH}f32"), [x])

    return emit


def _arithmetic(instruction: str) -> Callable[..., Any]:
    return lambda builder, a, b: getattr(builder, instruction)(a, b, flags=["contract"])


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    for _prefix in ("", "i"):
        _declare(getattr(operator, _prefix + _name), 2, _arithmetic(_instruction), scalars=False)


def _if_less(builder: Any, a: Any, b: Any, yes: Any, no: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", a, b), yes, no)


def _power_of_two(builder: Any, x: Any) -> Any:
    biased = builder.add(builder.fptosi(x, _INTEGERS), _integers(127))
    return builder.bitcast(builder.shl(biased, _integers(23)), _FLOATS)


def _exponent(builder: Any, x: Any) -> Any:
    biased = builder.lshr(builder.bitcast(x, _INTEGERS), _integers(23))
    return builder.sitofp(builder.sub(biased, _integers(127)), _FLOATS)


splat = _function(1, lambda builder, x: x)
sqrt = _function(1, _llvm("sqrt"))
nearest = _function(1, _llvm("rint"))
if_less = _function(4, _if_less)  # if_less(a, b, yes, no)
minimum = _function(2, lambda builder, a, b: _if_less(builder, a, b, a, b))  # b where a is NaN
maximum = _function(2, lambda builder, a, b: _if_less(builder, b, a, a, b))  # b where a is NaN
power_of_two = _function(1, _power_of_two)  # for whole numbers up to 127; -127 gives zero
exponent = _function(1, _exponent)  # floor(log2(x)) for positive x; zero gives -127


def _pointer(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    return builder.gep(builder.bitcast(data, _FLOATS.as_pointer()), [arguments[1]])


def _holds_lanes(array: Any) -> bool:
    return isinstance(array, types.Array) and array.dtype == types.float32 and array.layout == "C"


@intrinsic
def load(typing: Any, array: Any, row: Any) -> Any:
    """Return the `row`th run of 16 values of a contiguous float32 array."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_pointer(context, builder, signature, arguments), align=4, typ=_FLOATS)

    return (_lanes(array, types.intp), emit) if _holds_lanes(array) else None


@intrinsic
def store(typing: Any, array: Any, row: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _pointer(context, builder, signature, arguments), align=4)
        return context.get_dummy_value()

    return (types.void(array, types.intp, _lanes), emit) if _holds_lanes(array) else None


@intrinsic
def uniform(typing: Any, key: Any, counter: Any) -> Any:
    """Return numbers in (0, 1) that are a hash of a random 64-bit key and a counter below 2^28."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        key, counter = arguments
        low, high, count = (
            _broadcast(builder, builder.trunc(value, ir.IntType(32)), _INTEGERS)
            for value in (key, builder.lshr(key, key.type(32)), counter)
        )
        bits = builder.add(builder.mul(count, _integers(WIDTH)), _INTEGERS(list(range(WIDTH))))
        for half in (low, high):  # MurmurHash3's finaliser, once for each half of the key
            bits = builder.xor(bits, half)
            for shift, factor in ((16, 0x85EBCA6B), (13, 0xC2B2AE35), (16, 1)):
                bits = builder.mul(builder.xor(bits, builder.lshr(bits, _integers(shift))), _integers(factor))
        odd = builder.or_(builder.lshr(bits, _integers(8)), _integers(1))
        return builder.fmul(builder.sitofp(odd, _FLOATS), _FLOATS([2.0**-24] * WIDTH))

    return _lanes(types.int64, types.int64), emit


@njit(cache=True, nogil=True)
def aligned(rows: int) -> np.ndarray:
    """Return zeros (rows, 16) that start on a cache line, so that no load straddles two."""
    spare = np.zeros((rows + 1) * WIDTH, np.float32)
    start = (-np.int64(spare.ctypes.data) % 64) // 4
    return spare[start : start + rows * WIDTH].reshape(rows, WIDTH)


@inlined
def exp2(x: Lanes) -> Lanes:
    """Return 2^x for x below 127, to a relative error of 2e-7. It is zero below -126.5."""
    x = maximum(x, -127.0)
    whole = nearest(x)
    f = x - whole
    square = f * f
    upper = (0.05550357 + 0.009618237 * f) + square * (0.001340043 + 0.0001546145 * f)
    return (1.0 + f * ((0.6931472 + 0.2402265 * f) + square * upper)) * power_of_two(whole)


@inlined
def log2(x: Lanes) -> Lanes:
    """Return the logarithm of x, which lies between 1e-37 and 1e37, by the series of the inverse hyperbolic tangent."""
    whole = exponent(x * 1.4142135)
    rest = x * power_of_two(0.0 - whole)
    return whole + log2_ratio((rest - 1.0) / (rest + 1.0))


@inlined
def log2_ratio(z: Lanes) -> Lanes:
    """Return log2((1 + z) / (1 - z)) for |z| below 0.172."""
    square = z * z
    return z * (2.8853901 + square * (0.9617967 + square * (0.5770780 + square * (0.4121986 + square * 0.3205989))))


@inlined
def log2_1p(x: Lanes) -> Lanes:
    """Return log2(1 + x) for x >= 0, without the rounding of 1 + x where x is small."""
    whole = exponent((1.0 + x) * 1.4142135)
    base = power_of_two(whole)
    return whole + log2_ratio((x + (1.0 - base)) / (x + (1.0 + base)))


@inlined
def normal_pair(key: int, counter: int) -> tuple[Lanes, Lanes]:
    """Return two independent standard normals by Box and Muller's method. It uses `counter` and the next."""
    radius = sqrt(-1.3862944 * minimum(log2(uniform(key, counter)), 0.0))
    half = 3.1415927 * (uniform(key, counter + 1) - 0.5)  # half the angle, where Taylor's series converge fast
    s = half * half
    sine = half * (1.0 + s * (-1 / 6 + s * (1 / 120 + s * (-1 / 5040 + s * (1 / 362880 - s * (1 / 39916800))))))
    cosine = 1.0 + s * (-1 / 2 + s * (1 / 24 + s * (-1 / 720 + s * (1 / 40320 - s * (1 / 3628800)))))
    return radius * (1.0 - 2.0 * sine * sine), radius * 2.0 * sine * cosine
