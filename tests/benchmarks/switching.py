"""Two-regime Markov-switching GARCH against NUTS on one-regime GARCH, and the cost of a ten times longer series."""

import logging
import time
import tracemalloc

import numpy as np
import nutpie
import pymc as pm

import samplers
import zoo
from tests.benchmarks.timing import effective_draws_per_second, report


def compiled_garch(y):
    """Return `pm.GARCH11` under our default priors, compiled by nutpie."""
    with pm.Model() as model:
        omega = pm.LogNormal("omega", -4, 8**0.5)
        alpha = pm.Deterministic("alpha", pm.math.sigmoid(pm.Normal("logit_alpha", -np.log(3), 8**0.5)))
        beta = pm.Deterministic("beta", pm.math.sigmoid(pm.Normal("logit_beta", np.log(3), 8**0.5)))
        pm.GARCH11("y", omega, alpha, beta, y.std(ddof=0), observed=y.to_numpy())
    return nutpie.compile_pymc_model(model)


def sweep_cost(model):
    """Return the seconds and the peak bytes of an iteration."""
    step = samplers.AuxiliaryParticleFilter(model=model.model, particles=4, starts=2)
    point = model.model.initial_point()
    for _ in range(20):
        point = step.step(point)[0]
    start = time.process_time()
    for _ in range(100):
        point = step.step(point)[0]
    seconds = (time.process_time() - start) / 100
    tracemalloc.start()
    for _ in range(10):
        point = step.step(point)[0]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return np.array([seconds, peak])


def against_nuts(y):
    peer, names = compiled_garch(y), ["omega", "alpha", "beta"]
    logging.getLogger("pymc").setLevel(logging.ERROR)
    options = {"cores": 1, "progressbar": False, "compute_convergence_checks": False}
    zoo.MSGARCH(y).fit(10, chains=1, **options)
    nutpie.sample(peer, draws=10, tune=10, chains=1, progress_bar=False)
    ours, theirs = [], []
    for seed in (1, 2, 3):
        fit = lambda: zoo.MSGARCH(y).fit(random_seed=seed, **options)  # noqa: B023, E731
        ours.append(effective_draws_per_second(fit, [*names, "transition"]))
        fit = lambda: nutpie.sample(peer, chains=1, cores=1, seed=seed, progress_bar=False)  # noqa: B023, E731
        theirs.append(effective_draws_per_second(fit, names))
        print(f"  seed {seed}: {ours[-1]:.1f} against {theirs[-1]:.1f}", flush=True)
    label = "MSGARCH(2) against nutpie on pm.GARCH11"
    report(label, np.median(ours), np.median(theirs), "effective draws a second", 5)


def growth(y):
    for family in (zoo.MSGARCH, zoo.CPGARCH):
        seconds, memory = sweep_cost(family(np.tile(y, 10))) / sweep_cost(family(y))
        print(f"{family.__name__} at ten times the length: {seconds:.1f} times the time, {memory:.1f} times the memory")


def main():
    y = zoo.data.sp500().loc[:"2011-04-25"].iloc[-3000:]
    against_nuts(y)
    growth(y)


if __name__ == "__main__":
    main()
