"""The break VAR's sweep inside `pm.sample`, beside an iteration of MCMCpack's one-variable change-point regression."""

import logging
from functools import partial

import numpy as np
import pymc as pm

import zoo
from samplers.compat import groups
from tests.benchmarks.models import simulated_rows
from tests.benchmarks.peers import peer
from tests.benchmarks.timing import QUIET, effective_draws_per_second, report
from tests.replication.test_break_var import us_monthly
from tests.support import SHARED

PEER = """
suppressMessages(library(MCMCpack))
series <- scan(file("stdin"), quiet = TRUE); y <- series[-1]; x <- series[-length(series)]
run <- function(n) MCMCregressChange(y ~ x, m = 2, burnin = 500, mcmc = n, b0 = 0, B0 = 0.1, c0 = 2, d0 = 0.2)
short <- system.time(run(100))[["elapsed"]]
long <- system.time(fit <- run(4100))[["elapsed"]]
cat((long - short) / 4000, min(effectiveSize(fit)) / long)
"""


def seconds_a_sweep(m, tune, draws):
    """The time in PyMC's sampling loop, tuning and the trace included."""
    fit = pm.sample(draws, tune=tune, chains=1, model=m.model, random_seed=1, **QUIET)
    return groups(fit)["posterior"].attrs["sampling_time"] / (tune + draws)


def main():
    logging.getLogger("pymc").setLevel(logging.ERROR)
    real = (SHARED / "data/us_macro_monthly.csv").is_file()
    frame = us_monthly() if real else simulated_rows(516, 3, 1)
    m = zoo.BreakVAR(frame, regimes=3)
    m.fit(10, tune=10, chains=1, random_seed=1, **QUIET)
    ours, output = seconds_a_sweep(m, 500, 4000), peer(["Rscript", "-e", PEER], frame.iloc[:, 0])
    rates = [effective_draws_per_second(partial(m.fit, random_seed=s, **QUIET), m.parameters) for s in range(1, 6)]
    rate = np.median(rates)
    print("  effective draws a second, by seed:", np.round(rates))
    print(f"Break VAR, {'US' if real else 'simulated'} data: {1e6 * ours:.0f} us a sweep, {rate:.0f} effective draws/s")
    if output:
        theirs = [float(word) for word in output.read().split()[-2:]]
        report("Break VAR against MCMCregressChange", 1 / ours, 1 / theirs[0], "sweeps a second", 2)
        print(f"MCMCregressChange: {1e6 * theirs[0]:.0f} us an iteration, {theirs[1]:.0f} effective draws/s")
    large = zoo.BreakVAR(simulated_rows(516, 7, 4), regimes=3, lags=4)
    print(f"7 variables and 4 lags: {1e3 * seconds_a_sweep(large, 40, 160):.1f} ms a sweep")


if __name__ == "__main__":
    main()
