import numpy as np
from numba import njit
from scipy import stats

from samplers.kernels.lanes import WIDTH, exp2, load, log2, log2_1p, store, uniform


@njit
def apply(x, key):
    results = np.empty((4, x.size), np.float32)
    rows = x.size // WIDTH
    for row in range(rows):
        store(results, row, exp2(load(x, row)))
        store(results, rows + row, log2(load(x, row)))
        store(results, 2 * rows + row, log2_1p(load(x, row)))
        store(results, 3 * rows + row, uniform(key, row))
    return results


def test_exp_and_log_are_accurate_to_single_precision():
    x = np.linspace(-120, 120, 16_000, dtype=np.float32)
    np.testing.assert_allclose(apply(x, 1)[0], np.exp2(x.astype(float)), rtol=4e-7)
    x = np.geomspace(1e-30, 1e30, 16_000, dtype=np.float32)
    np.testing.assert_allclose(apply(x, 1)[1], np.log2(x.astype(float)), rtol=4e-7, atol=1e-7)
    np.testing.assert_allclose(apply(x, 1)[2], np.log1p(x.astype(float)) / np.log(2), rtol=5e-7)
    assert not apply(np.full(WIDTH, -500, np.float32), 1)[0].any()


def test_the_hash_is_uniform_and_independent_across_lanes_counters_and_keys():
    x = np.ones(WIDTH * 20_000, np.float32)
    first, second = (apply(x, key)[3] for key in np.random.default_rng(0).integers(1, 2**63, 2))
    assert first.min() > 0 and first.max() < 1
    for a, b in ((first[::2], first[1::2]), (first[:-WIDTH], first[WIDTH:]), (first, second)):
        assert stats.chisquare(np.histogram2d(a, b, 20, [(0, 1)] * 2)[0].ravel()).pvalue > 1e-3


def test_exp_and_log_compile_to_vector_instructions():
    apply(np.ones(WIDTH, np.float32), 1)
    code = apply.inspect_llvm(apply.signatures[0])
    assert "<16 x float>" in code
    assert "llvm.exp" not in code and "llvm.log" not in code
