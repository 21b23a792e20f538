import numba
import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from scipy.optimize import approx_fprime

from samplers.graph.ops import KernelLogDensity, LinearRecursion
from samplers.graph.space import INTERPRETED

modes = pytest.mark.parametrize("mode", [INTERPRETED, "NUMBA"], ids=["python", "numba"])


@modes
def test_recursion_and_its_gradient(mode):
    def twin(v):
        x = [v[0]]
        for shift, slope in zip(v[1:4], v[5:], strict=True):
            x.append(shift + slope * x[-1])
        return np.sum(np.square(x))

    v, at = pt.dvector(), np.linspace(0.2, 0.9, 8)
    total = (LinearRecursion()(v[:4], v[4:]) ** 2).sum()
    value, gradient = pytensor.function([v], [total, pt.grad(total, v)], mode=mode)(at)
    np.testing.assert_allclose(value, twin(at))
    np.testing.assert_allclose(gradient, approx_fprime(at, twin), rtol=1e-5)


@numba.njit
def squares(parameters, data):
    return ((parameters - data) ** 2).sum(), 2 * (parameters - data)


@modes
def test_kernel_log_density_passes_its_gradient_on(mode):
    v = pt.dvector()
    total = 3 * KernelLogDensity(squares)(v, np.ones(2))[0]
    value, gradient = pytensor.function([v], [total, pt.grad(total, v)], mode=mode)([2.0, 3.0])
    assert value == 15 and list(gradient) == [6, 12]
