"""Stochastic volatility beside its peers. Name parts to run only those: samplers, leverage, nuts, filter.

stochvol is used if R finds it.
"""

import logging
import sys

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr

import zoo
from samplers.graph.ops import LinearRecursion
from tests.benchmarks.models import sp500
from tests.benchmarks.peers import particles_rate, peer
from tests.benchmarks.timing import QUIET, RATE, cpu_seconds, effective_draws_per_second, report
from tests.support import SHARED, reference_data
from zoo.core.diagnostics import convergence
from zoo.stochastic.priors import LEVEL_SD, autoregression_priors

BASIC = {"mu": 0.0, "phi": 0.98, "sigma": 0.15}
SHIFTING = {"phi": 0.953, "sigma": 0.148, "shift_sigma": 1.679, "shift_prob": 0.00187}
SEEDS = (1, 2, 3)
STOCHVOL = """
library(stochvol); y <- scan("stdin", quiet = TRUE); set.seed({seed})
clock <- system.time(fit <- {call}(y, keeptime = "last", quiet = TRUE))
cat(clock[[1]] + clock[[2]], "\\n")
write.table(as.matrix(para(fit))[, c({names})], row.names = FALSE, col.names = FALSE)
"""


def stochvol_rate(y, leverage):
    """stochvol with its defaults, timed inside R. Unlike us it stores no paths, which nearly doubles its speed."""
    call, names = ("svlsample", '"mu", "phi", "sigma", "rho"') if leverage else ("svsample", '"mu", "phi", "sigma"')
    rates = []
    for seed in SEEDS:
        if (output := peer(["Rscript", "-e", STOCHVOL.format(seed=seed, call=call, names=names)], y)) is None:
            return None
        seconds, draws = float(output.readline()), np.loadtxt(output)
        posterior = xr.Dataset({"all": (("chain", "draw", "parameter"), draws[None])})
        rates.append(convergence(posterior, ["all"])[1]["all"] / seconds)
        print(f"  {call}: {len(draws)} draws, {rates[-1] * seconds:.0f} effective, in {seconds:.1f} s")
    return np.median(rates)


def our_rate(model):
    model.fit(10, tune=60, chains=1, **QUIET)
    names = [*model.parameters, "rho"]
    return np.median([effective_draws_per_second(lambda s=s: model.fit(random_seed=s, **QUIET), names) for s in SEEDS])


def samplers(y):
    theirs = stochvol_rate(y, False)
    report("basic SV against stochvol", our_rate(zoo.SV(y)), theirs, RATE, 5)
    if (SHARED / "data/sp500_daily.csv").is_file():
        label, long = "S&P 500", (100 * np.log(reference_data("sp500_daily.csv")["close"]).diff()).loc["1980":"2005"]
    else:
        label, long = "simulated", zoo.LevelShiftSV.simulate(SHIFTING, 6564, random_seed=0)
    ours = our_rate(zoo.LevelShiftSV(long - long.mean()))
    report(f"level shifts on 6564 days ({label}) against stochvol's basic SV on 3000", ours, theirs, RATE, 2 / 3)


def leverage(y):
    ours = our_rate(zoo.SV(y, leverage=True))
    report("exact leverage against stochvol's approximation", ours, stochvol_rate(y, True), RATE, 2)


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
    report(f"basic SV against non-centred NUTS ({label})", our_rate(zoo.SV(y)), theirs, RATE, 45)


def particle_filter(y):
    model = zoo.SV(y)
    model.loglik(BASIC, particles=10)
    for count in (1000, 10_000):
        start = cpu_seconds()
        for seed in range(30_000 // count):
            model.loglik(BASIC, particles=count, random_seed=seed)
        ours = 30_000 * len(y) / (cpu_seconds() - start) / 1e6
        theirs = particles_rate(y, count)
        report(f"filter with {count} particles against particles", ours, theirs, "million particle steps a second", 4)


PARTS = {"samplers": samplers, "leverage": leverage, "nuts": nuts, "filter": particle_filter}


def main(parts=()):
    logging.getLogger("pymc").setLevel(logging.ERROR)
    for part in parts or PARTS:
        PARTS[part](sp500())


if __name__ == "__main__":
    main(sys.argv[1:])
