"""Stochastic volatility beside its peers. Name parts to run only those: samplers, leverage, nuts, filter, scaling.

stochvol is used if R finds it, and `particles` if the Python named by PARTICLES_PYTHON (by default this one) has it.
"""

import io
import logging
import os
import subprocess
import sys
import tracemalloc

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr

import zoo
from samplers import SimulationSmoother
from samplers.compat import groups
from samplers.graph.ops import LinearRecursion
from tests.benchmarks.timing import cpu_seconds, effective_draws_per_second, report
from tests.support import SHARED, reference_data
from zoo.core.diagnostics import convergence
from zoo.stochastic.priors import LEVEL_SD, autoregression_priors

BASIC = {"mu": 0.0, "phi": 0.98, "sigma": 0.15}
SHIFTING = {"phi": 0.953, "sigma": 0.148, "shift_sigma": 1.679, "shift_prob": 0.00187}
QUIET = {"cores": 1, "progressbar": False, "compute_convergence_checks": False}
SEEDS = (1, 2, 3)
STOCHVOL = """
library(stochvol); y <- scan("stdin", quiet = TRUE); set.seed({seed})
clock <- system.time(fit <- {call}(y, keeptime = "last", quiet = TRUE))
cat(clock[[1]] + clock[[2]], "\\n")
write.table(as.matrix(para(fit))[, c({names})], row.names = FALSE, col.names = FALSE)
"""
PARTICLES = """
import sys, time, numpy as np, particles
from particles import state_space_models as ssm
model = ssm.Bootstrap(ssm=ssm.StochVol(mu=0.0, rho=0.98, sigma=0.15), data=np.loadtxt(sys.stdin))
particles.SMC(fk=model, N=10).run()
start = time.process_time(); particles.SMC(fk=model, N={count}).run(); print(time.process_time() - start)
"""


def peer(command, y):
    """Return what the peer prints when given the returns, or None if it is not installed."""
    try:
        text = "\n".join(map(str, y))
        return io.StringIO(subprocess.run(command, input=text, text=True, capture_output=True, check=True).stdout)
    except (OSError, subprocess.CalledProcessError) as error:
        print(f"skipped {command[0]}:", (getattr(error, "stderr", None) or str(error)).strip().splitlines()[-2:])
        return None


def stochvol_rate(y, leverage, seeds):
    """stochvol with its defaults, timed inside R. Unlike us it stores no paths, which nearly doubles its speed."""
    call, names = ("svlsample", '"mu", "phi", "sigma", "rho"') if leverage else ("svsample", '"mu", "phi", "sigma"')
    rates = []
    for seed in seeds:
        if (output := peer(["Rscript", "-e", STOCHVOL.format(seed=seed, call=call, names=names)], y)) is None:
            return None
        seconds, draws = float(output.readline()), np.loadtxt(output)
        posterior = xr.Dataset({"all": (("chain", "draw", "parameter"), draws[None])})
        rates.append(convergence(posterior, ["all"])[1]["all"] / seconds)
        print(f"  {call}: {len(draws)} draws, {rates[-1] * seconds:.0f} effective, in {seconds:.1f} s")
    return np.median(rates)


def our_rate(model, seeds=SEEDS):
    model.fit(10, tune=60, chains=1, **QUIET)
    names = [*model.parameters, "rho"]
    return np.median([effective_draws_per_second(lambda s=s: model.fit(random_seed=s, **QUIET), names) for s in seeds])


def compare(label, ours, theirs, target):
    if theirs is None:
        print(f"{label}: {ours:.4g} effective draws a CPU second")
    else:
        report(label, ours, theirs, "effective draws a CPU second", target)


def samplers(y):
    theirs = stochvol_rate(y, False, SEEDS)
    compare("basic SV against stochvol", our_rate(zoo.SV(y)), theirs, 5)
    if (SHARED / "data/sp500_daily.csv").is_file():
        label, long = "S&P 500", (100 * np.log(reference_data("sp500_daily.csv")["close"]).diff()).loc["1980":"2005"]
    else:
        label, long = "simulated", zoo.LevelShiftSV.simulate(SHIFTING, 6564, random_seed=0)
    ours = our_rate(zoo.LevelShiftSV(long - long.mean()), SEEDS[:2])
    compare(f"level shifts on 6564 days ({label}) against stochvol's basic SV on 3000", ours, theirs, 2 / 3)


def leverage(y):
    ours = our_rate(zoo.SV(y, leverage=True))
    compare("exact leverage against stochvol's approximation", ours, stochvol_rate(y, True, SEEDS[:1]), 2)


def nuts(y):
    """The non-centred model under our priors, with a compiled recursion that is faster than `scan`."""
    with pm.Model() as model:
        mu = pm.Normal("mu", 0, LEVEL_SD)
        phi, sigma = (model.register_rv(prior, name) for name, prior in autoregression_priors().items())
        z = pm.Normal("z", shape=len(y))
        h = mu + sigma * LinearRecursion()(pt.set_subtensor(z[0], z[0] / pt.sqrt(1 - phi**2)), pt.full(len(y), phi))
        pm.Normal("y", 0, pt.exp(h / 2), observed=y.to_numpy())
    try:
        import nutpie
    except ImportError:
        label, step = "PyMC", pm.NUTS(model=model)

        def fit():
            return pm.sample(700, tune=400, chains=1, step=step, model=model, random_seed=1, **QUIET)
    else:
        label, compiled = "nutpie", nutpie.compile_pymc_model(model)

        def fit():
            return nutpie.sample(compiled, draws=700, tune=400, chains=1, seed=1, progress_bar=False)

    theirs = effective_draws_per_second(fit, list(BASIC))
    compare(f"basic SV against non-centred NUTS ({label})", our_rate(zoo.SV(y), SEEDS[:1]), theirs, 45)


def particle_filter(y):
    model = zoo.SV(y)
    model.loglik(BASIC, particles=10)
    for count in (1000, 10_000):
        start = cpu_seconds()
        for seed in range(30_000 // count):
            model.loglik(BASIC, particles=count, random_seed=seed)
        ours = 30_000 * len(y) / (cpu_seconds() - start) / 1e6
        python = os.environ.get("PARTICLES_PYTHON", sys.executable)
        if output := peer([python, "-c", PARTICLES.format(count=count)], y):
            theirs = count * len(y) / float(output.read()) / 1e6
            report(
                f"filter with {count} particles against particles", ours, theirs, "million particle steps a second", 4
            )
        else:
            print(f"filter with {count} particles: {ours:.4g} million particle steps a second")


def sweep_cost(model):
    """Return the CPU seconds of a tuned draw, and the bytes that it holds at most."""
    fit = groups(model.fit(1, tune=60, chains=1, random_seed=1, idata_kwargs={"include_transformed": True}, **QUIET))
    point = {value.name: fit["posterior"][value.name].to_numpy()[0, 0] for value in model.model.value_vars}
    step = SimulationSmoother(model=model.model, rng=1)
    for turn in range(200):
        if turn == 100:
            step.tune, start = False, cpu_seconds()
        point = step.step(point)[0]
    seconds = (cpu_seconds() - start) / 100
    tracemalloc.start()
    step.step(point)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return np.array([seconds, peak])


def scaling(y):
    families = {"basic": zoo.SV, "leverage": lambda y: zoo.SV(y, leverage=True), "level shifts": zoo.LevelShiftSV}
    for name, family in families.items():
        short, long = (sweep_cost(family(np.tile(y, times))) for times in (1, 10))
        time, memory = long / short
        print(
            f"{name}, 3000 to 30,000 days: {1e3 * short[0]:.2f} ms a draw x {time:.1f}, memory x {memory:.1f}; aim 12"
        )


PARTS = {"samplers": samplers, "leverage": leverage, "nuts": nuts, "filter": particle_filter, "scaling": scaling}


def main(parts=()):
    logging.getLogger("pymc").setLevel(logging.ERROR)
    for part in parts or PARTS:
        PARTS[part](zoo.data.sp500().loc[:"2011-04-25"].iloc[-3000:])


if __name__ == "__main__":
    main(sys.argv[1:])
