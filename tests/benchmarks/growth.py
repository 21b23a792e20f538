"""How a sweep of each default sampler grows from 3000 to 30,000 observations. Name models to run only those."""

import sys
import time
import tracemalloc

import numpy as np
from pymc.initial_point import make_initial_point_fn

from tests.benchmarks.models import MODELS

TUNING, TIMED, TRACED = 150, 200, 20


def sweep_cost(model):
    """Return the CPU seconds of a tuned sweep, and the most bytes that one holds."""
    rng = np.random.default_rng(1)
    sampler = model._sampler(1, rng, {})
    step, (start,) = sampler["step"], sampler.get("initvals", [{}])
    point = make_initial_point_fn(model=model.model, overrides=start)(1)

    def sweep(count, tune):
        nonlocal point
        step.tune = tune
        for _ in range(count):
            point = step.step(point)[0]

    step.rng = rng
    sweep(TUNING, True)
    before = time.process_time()
    sweep(TIMED, False)
    seconds = (time.process_time() - before) / TIMED
    tracemalloc.start()
    sweep(TRACED, False)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return np.array([seconds, peak])


def main(names):
    for name in names or MODELS:
        short, long = (sweep_cost(MODELS[name](times)) for times in (1, 10))
        seconds, memory = long / short
        print(
            f"{name}: {1e3 * short[0]:.2f} ms a sweep x {seconds:.1f}, {short[1] / 1e6:.2f} MB x {memory:.1f}; aim 12",
            flush=True,
        )


if __name__ == "__main__":
    main(sys.argv[1:])
