import shutil
import subprocess

import numpy as np
import pytest
from scipy import integrate, special

from zoo.break_testing import limits
from zoo.break_testing.limits import P_VALUES, critical_value


def simulate(df, trim, paths, seed):
    """Draw the three functionals from Brownian bridges, seen at every thousandth of the sample."""
    rng, first = np.random.default_rng(seed), round(1000 * trim)
    bridge = rng.standard_normal((df, paths)) * np.sqrt(trim * (1 - trim))
    top, total, exponential = np.zeros((3, paths))
    for f in np.arange(first, 1001 - first) / 1000:
        lm = np.einsum("ij,ij->j", bridge, bridge) / (f * (1 - f))
        top, total, exponential = np.maximum(top, lm), total + lm, exponential + np.exp(lm / 2)
        kept = max(0.999 - f, 0) / (1 - f)
        bridge = kept * bridge + np.sqrt(0.001 * kept) * rng.standard_normal((df, paths), dtype="float32")
    return {"supLM": top, "aveLM": total / (1001 - 2 * first), "expLM": np.log(exponential / (1001 - 2 * first))}


LONG = [(1, 0.05, 60_000), (4, 0.15, 200_000), (6, 0.25, 200_000), (60, 0.45, 20_000)]


@pytest.mark.parametrize(
    ("df", "trim", "paths"),
    [(1, 0.05, 20_000), (3, 0.3, 10_000), *(pytest.param(*case, marks=pytest.mark.slow) for case in LONG)],
)
def test_p_values_are_those_of_simulated_bridges(df, trim, paths):
    levels = np.array([0.95, 0.7, 0.3, 0.1, 0.05, 0.01, 0.002])
    for test, draws in simulate(df, trim, paths, seed=0).items():
        found = [P_VALUES[test](value, df, trim) for value in np.quantile(draws, 1 - levels)]
        print(test, df, trim, np.round(found, 4))
        assert (abs(found - levels) < 4 * np.sqrt(levels * (1 - levels) / paths)).all(), test


@pytest.mark.parametrize("df", [1, 4, 25, 150])
def test_the_contour_agrees_with_imhofs_integral(df):
    weights, counts = limits._eigenvalues(0.1)
    assert weights @ counts == pytest.approx(1)
    for x in df + np.sqrt(df) * np.array([-0.7, -0.01, 0.01, 1, 4]):

        def integrand(u, x=x):
            angle = (df * counts @ np.arctan(weights * u) - x * u) / 2
            return np.sin(angle) / u * np.exp(-df / 4 * counts @ np.log1p((weights * u) ** 2))

        expected = 0.5 + integrate.quad(integrand, 0, 600 / df, limit=1000)[0] / np.pi
        assert limits.ave_p_value(x, df, 0.1) == pytest.approx(expected, abs=2e-5)


@pytest.mark.parametrize("df", [1, 2, 10])
def test_a_known_date_gives_the_chi_square(df):
    for p in (0.9, 0.5, 0.05, 1e-3, 1e-6):
        x = special.chdtri(df, p)
        found = [P_VALUES[test](x / 2 if test == "expLM" else x, df, 0.499999) for test in P_VALUES]
        np.testing.assert_allclose(found, p, rtol=0.03)


@pytest.mark.parametrize("test", P_VALUES)
@pytest.mark.parametrize(("df", "trim"), [(1, 0.001), (6, 0.05), (45, 0.2)])
def test_p_values_fall_from_one_to_zero(test, df, trim):
    p = np.array([P_VALUES[test](x, df, trim) for x in [0, *np.geomspace(1e-3, 1e4, 40)]])
    assert p[0] == 1 and p[-1] == 0 and (np.diff(p) <= 1e-3 * p[1:]).all()
    assert P_VALUES[test](critical_value(test, df, trim, 0.05), df, trim) == pytest.approx(0.05, abs=1e-4)


@pytest.mark.slow
def test_p_values_are_close_to_strucchanges():
    cases = [
        (test, df, trim, critical_value(test, df, trim, level), level)
        for test in P_VALUES
        for df in (1, 2, 3, 4, 5, 6, 7)
        for trim in (0.05, 0.15)
        for level in (0.6, 0.4, 0.2, 0.1, 0.049, 0.025, 0.01, 0.001)
    ]
    calls = [
        f"cat(strucchange:::pvalue.Fstats({x}, '{test[:3]}F', {df}, {trim}), '')" for test, df, trim, x, _ in cases
    ]
    peer = shutil.which("Rscript") and subprocess.run(
        ["Rscript", "-"], input="\n".join(calls), capture_output=True, text=True
    )
    if not peer or peer.returncode:
        pytest.skip("needs R with strucchange")
    levels = np.array([case[-1] for case in cases])
    errors = abs(np.array(peer.stdout.split(), dtype=float) - levels)
    assert errors.max() < 0.01
    # strucchange evaluates curves that Hansen fitted to simulations. These few are off by 0.002 to 0.003.
    apart = {case[:2] for case, error in zip(cases, errors, strict=True) if case[-1] < 0.05 and error > 0.002}
    assert apart <= {("supLM", 3), ("aveLM", 6), ("expLM", 3), ("expLM", 4), ("expLM", 5)}
