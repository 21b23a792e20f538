"""The loops that take an exponential on every date must compile to vector instructions."""

import platform
import re

import numpy as np
import pytest
from numba import njit

from samplers.kernels.elementary import exp
from samplers.kernels.sv_importance import draw_paths, fit_twists
from samplers.kernels.sv_laplace import log_joint

VECTOR, MATRIX = "f8[::1]", "f8[:, ::1]"


def test_exp_is_accurate():
    x = np.linspace(-700, 700, 10_001)
    np.testing.assert_allclose(njit(lambda x: np.array([exp(value) for value in x]))(x), np.exp(x), rtol=3e-13)


@pytest.mark.skipif(platform.machine() not in ("x86_64", "AMD64"), reason="LLVM may decide otherwise elsewhere")
@pytest.mark.parametrize(
    ("function", "vectors", "matrices"), [(log_joint, 4, 1), (fit_twists, 4, 1), (draw_paths, 4, 3)]
)
def test_exp_is_vectorised(function, vectors, matrices):
    options = {name: function.targetoptions[name] for name in ("error_model", "fastmath")}
    signature = f"({', '.join([VECTOR] * vectors + [MATRIX] * matrices)})"
    fresh = njit(signature, **options)(function.py_func)  # the code of a cached function cannot be inspected
    code = fresh.inspect_llvm(fresh.signatures[0])
    assert re.search(r"llvm\.rint\.v\d+f64", code)
    assert "llvm.exp" not in code
