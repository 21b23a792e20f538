"""Clocks and scores that the benchmarks share."""

import os

from samplers.compat import groups
from zoo.core.diagnostics import convergence

RATE = "effective draws a CPU second"
QUIET = {"cores": 1, "progressbar": False, "compute_convergence_checks": False}


def cpu_seconds():
    """CPU time of this process and its finished children."""
    return sum(os.times()[:4])


def effective_draws_per_second(fit, names):
    """Smallest bulk ESS over `names`, per CPU second of `fit()`. Call it once beforehand, to compile."""
    start = cpu_seconds()
    idata = fit()
    seconds = cpu_seconds() - start
    return min(convergence(groups(idata)["posterior"], names)[1].values()) / seconds


def report(label, ours, peer, unit, target):
    """Print a ratio, larger when we are faster, beside its target. A peer that is not installed is None."""
    if peer is None:
        print(f"{label}: {ours:.4g} {unit}; the peer is not installed")
        return
    ratio = ours / peer
    verdict = "met" if ratio >= target else "MISSED"
    print(f"{label}: {ours:.4g} against {peer:.4g} {unit}; ratio {ratio:.2f}, target {target:.2g}, {verdict}")
