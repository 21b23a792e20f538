"""The break VAR's sweep inside `pm.sample`, beside an iteration of MCMCpack's one-variable change-point regression."""

import logging
import shutil
import subprocess
import tracemalloc

import numpy as np
import pymc as pm

import zoo
from samplers.compat import groups
from tests.benchmarks.timing import effective_draws_per_second, report
from tests.replication.test_break_var import us_monthly
from tests.support import SHARED

QUIET = {"cores": 1, "progressbar": False, "random_seed": 1, "compute_convergence_checks": False}
PEER = """
suppressMessages(library(MCMCpack))
series <- scan(file("stdin"), quiet = TRUE); y <- series[-1]; x <- series[-length(series)]
run <- function(n) MCMCregressChange(y ~ x, m = 2, burnin = 500, mcmc = n, b0 = 0, B0 = 0.1, c0 = 2, d0 = 0.2)
short <- system.time(run(100))[["elapsed"]]
long <- system.time(fit <- run(4100))[["elapsed"]]
cat((long - short) / 4000, min(effectiveSize(fit)) / long)
"""


def simulated(n, width, lags):
    coefs = np.zeros((3, lags, width, width))
    coefs[:, 0] = np.array([0.7, 0.3, 0.5])[:, None, None] * np.eye(width)
    cov = np.array([0.3, 1.5, 0.1])[:, None, None] * (np.eye(width) + 0.3)
    parameters = {"intercept": np.array([[0.2], [0.6], [0.1]]) * np.ones(width), "coefs": coefs, "cov": cov}
    return zoo.BreakVAR.simulate(parameters, n, breaks=[n * 3 // 8, n // 2], random_seed=1)


def seconds_a_sweep(m, tune, draws):
    """The time in PyMC's sampling loop, tuning and the trace included."""
    fit = pm.sample(draws, tune=tune, chains=1, model=m.model, **QUIET)
    return groups(fit)["posterior"].attrs["sampling_time"] / (tune + draws)


def peak_bytes(m):
    tracemalloc.start()
    m.fit(200, tune=0, chains=1, **QUIET)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def peer(series):
    """Return MCMCpack's seconds an iteration and effective draws a second, or None where it is not installed."""
    if not shutil.which("Rscript"):
        return None
    run = subprocess.run(["Rscript", "-e", PEER], input="\n".join(map(str, series)), capture_output=True, text=True)
    if run.returncode and "no package called" not in run.stderr:
        raise RuntimeError(run.stderr)
    return [float(word) for word in run.stdout.split()[-2:]] or None


def main():
    logging.getLogger("pymc").setLevel(logging.ERROR)
    real = (SHARED / "data/us_macro_monthly.csv").is_file()
    frame = us_monthly() if real else simulated(516, 3, 1)
    m = zoo.BreakVAR(frame, regimes=3)
    m.fit(10, tune=10, chains=1, **QUIET)
    ours, theirs = seconds_a_sweep(m, 500, 4000), peer(frame.iloc[:, 0])
    rate = effective_draws_per_second(lambda: m.fit(**QUIET), m.parameters)
    print(f"Break VAR, {'US' if real else 'simulated'} data: {1e6 * ours:.0f} us a sweep, {rate:.0f} effective draws/s")
    if theirs is None:
        print("R's MCMCpack is not installed, so there is no ratio")
    else:
        report("Break VAR against MCMCregressChange", 1 / ours, 1 / theirs[0], "sweeps a second", 2)
        print(f"MCMCregressChange: {1e6 * theirs[0]:.0f} us an iteration, {theirs[1]:.0f} effective draws/s")
    large = zoo.BreakVAR(simulated(516, 7, 4), regimes=3, lags=4)
    print(f"7 variables and 4 lags: {1e3 * seconds_a_sweep(large, 40, 160):.1f} ms a sweep")
    models = [zoo.BreakVAR(simulated(n, 3, 1), regimes=3) for n in (3000, 30_000)]
    short, long = (seconds_a_sweep(each, 100, 900) for each in models)
    small, big = map(peak_bytes, models)
    print(
        f"3,000 and 30,000 rows: {1e6 * short:.0f} and {1e6 * long:.0f} us a sweep ({long / short:.1f} times); peak "
        f"memory {small / 1e6:.0f} and {big / 1e6:.0f} MB ({big / small:.1f} times); target at most 12 times"
    )


if __name__ == "__main__":
    main()
