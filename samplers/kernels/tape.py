"""An interpreter for a straight-line program of scalar operations."""

import math
from enum import IntEnum, auto

import numpy as np
from numba import njit


class Code(IntEnum):
    """Operations, named as the PyTensor scalar operations that they stand for."""

    Add = auto()
    Mul = auto()
    Sub = auto()
    Switch = auto()
    TrueDiv = auto()
    Neg = auto()
    Log = auto()
    Exp = auto()
    LT = auto()
    LE = auto()
    GT = auto()
    GE = auto()
    EQ = auto()
    NEQ = auto()
    AND = auto()
    OR = auto()
    Maximum = auto()
    Minimum = auto()
    Pow = auto()
    Sqr = auto()
    Sqrt = auto()
    Reciprocal = auto()
    Abs = auto()
    Sign = auto()
    Log1p = auto()
    Expm1 = auto()
    Sigmoid = auto()
    Softplus = auto()
    Tanh = auto()
    GammaLn = auto()
    Erf = auto()
    Erfc = auto()
    IsNan = auto()
    IsInf = auto()


@njit(cache=True, error_model="numpy", inline="always")
def _apply(code: int, a: float, b: float, c: float) -> float:
    if code == Code.Add:
        return a + b
    if code == Code.Mul:
        return a * b
    if code == Code.Sub:
        return a - b
    if code == Code.Switch:
        return b if a != 0.0 else c
    if code == Code.TrueDiv:
        return a / b
    if code == Code.Neg:
        return -a
    if code == Code.Log:
        return np.log(a)
    if code == Code.Exp:
        return np.exp(a)
    if code == Code.LT:
        return 1.0 * (a < b)
    if code == Code.LE:
        return 1.0 * (a <= b)
    if code == Code.GT:
        return 1.0 * (a > b)
    if code == Code.GE:
        return 1.0 * (a >= b)
    if code == Code.EQ:
        return 1.0 * (a == b)
    if code == Code.NEQ:
        return 1.0 * (a != b)
    if code == Code.AND:
        return 1.0 * (a != 0.0 and b != 0.0)
    if code == Code.OR:
        return 1.0 * (a != 0.0 or b != 0.0)
    if code == Code.Maximum:
        return np.maximum(a, b)
    if code == Code.Minimum:
        return np.minimum(a, b)
    if code == Code.Pow:
        return a * a if b == 2.0 else a**b
    if code == Code.Sqr:
        return a * a
    if code == Code.Sqrt:
        return np.sqrt(a)
    if code == Code.Reciprocal:
        return 1.0 / a
    if code == Code.Abs:
        return abs(a)
    if code == Code.Sign:
        return np.sign(a)
    if code == Code.Log1p:
        return np.log1p(a)
    if code == Code.Expm1:
        return np.expm1(a)
    if code == Code.Sigmoid:
        return 1.0 / (1.0 + np.exp(-a))
    if code == Code.Softplus:
        return max(a, 0.0) + np.log1p(np.exp(-abs(a)))
    if code == Code.Tanh:
        return np.tanh(a)
    if code == Code.GammaLn:
        return math.lgamma(a)
    if code == Code.Erf:
        return math.erf(a)
    if code == Code.Erfc:
        return math.erfc(a)
    if code == Code.IsNan:
        return 1.0 * np.isnan(a)
    return 1.0 * np.isinf(a)


@njit(cache=True, nogil=True, error_model="numpy")
def run_tape(program: np.ndarray, constants: np.ndarray, outputs: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Run the rows (code, target, a, b, c) of `program` at each point, which fills the first registers."""
    result = np.empty((points.shape[0], outputs.size))
    registers = constants.copy()
    for row in range(points.shape[0]):
        for i in range(points.shape[1]):
            registers[i] = points[row, i]
        for i in range(program.shape[0]):
            registers[program[i, 1]] = _apply(
                program[i, 0], registers[program[i, 2]], registers[program[i, 3]], registers[program[i, 4]]
            )
        for i in range(outputs.size):
            result[row, i] = registers[outputs[i]]
    return result
