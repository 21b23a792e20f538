"""Two-regime Markov-switching GARCH against NUTS on one-regime GARCH."""

import logging

import numpy as np
import nutpie
import pymc as pm

import zoo
from tests.benchmarks.models import sp500
from tests.benchmarks.timing import QUIET, RATE, effective_draws_per_second, report


def compiled_garch(y):
    """Return `pm.GARCH11` under our default priors, compiled by nutpie."""
    with pm.Model() as model:
        omega = pm.LogNormal("omega", -4, 8**0.5)
        alpha = pm.Deterministic("alpha", pm.math.sigmoid(pm.Normal("logit_alpha", -np.log(3), 8**0.5)))
        beta = pm.Deterministic("beta", pm.math.sigmoid(pm.Normal("logit_beta", np.log(3), 8**0.5)))
        pm.GARCH11("y", omega, alpha, beta, y.std(ddof=0), observed=y.to_numpy())
    return nutpie.compile_pymc_model(model)


def main():
    y = sp500()
    peer, names = compiled_garch(y), ["omega", "alpha", "beta"]
    logging.getLogger("pymc").setLevel(logging.ERROR)
    zoo.MSGARCH(y).fit(10, chains=1, **QUIET)
    nutpie.sample(peer, draws=10, tune=10, chains=1, progress_bar=False)
    ours, theirs = [], []
    for seed in (1, 2, 3):
        fit = lambda: zoo.MSGARCH(y).fit(random_seed=seed, **QUIET)  # noqa: B023, E731
        ours.append(effective_draws_per_second(fit, [*names, "transition"]))
        fit = lambda: nutpie.sample(peer, chains=1, cores=1, seed=seed, progress_bar=False)  # noqa: B023, E731
        theirs.append(effective_draws_per_second(fit, names))
        print(f"  seed {seed}: {ours[-1]:.1f} against {theirs[-1]:.1f}", flush=True)
    label = "MSGARCH(2) against nutpie on pm.GARCH11"
    report(label, np.median(ours), np.median(theirs), RATE, 5)


if __name__ == "__main__":
    main()
