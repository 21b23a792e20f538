"""Liu-West against the `particles` package, and the exact filter's update times as the series grows."""

import time
import tracemalloc
import warnings

import numpy as np

import zoo
from tests.benchmarks.peers import particles_rate
from tests.benchmarks.timing import report

DESIGN = {"omega": [0.04, 0.2, 0.04], "alpha": 0.096, "beta": 0.868}  # as estimated on the NASDAQ


def series(n):
    return zoo.SBGARCH.simulate(DESIGN, n, breaks=[3 * n // 10, 7 * n // 10], random_seed=0)


def timed_updates(model):
    """Return the filter, and the wall seconds of each date's step."""
    filter_ = type(model)(model.data[:20]).filter(random_seed=0)
    step, seconds = filter_._engine.step, []

    def timed(*arguments):
        start = time.perf_counter()
        result = step(*arguments)
        seconds.append(time.perf_counter() - start)
        return result

    filter_._engine.step = timed
    return filter_.update(model.data[20:]), np.array(seconds)


def liu_west():
    y = series(3022)
    filter_ = zoo.SBGARCH(y[:20]).filter("liu-west", random_seed=0)
    start = time.process_time()
    filter_.update(y[20:220])
    seconds = (time.process_time() - start) / 200
    tracemalloc.start()
    zoo.SBGARCH(y[:40]).filter("liu-west", random_seed=0)
    print(f"Liu-West: {1e3 * seconds:.1f} ms a date, arrays peak at {tracemalloc.get_traced_memory()[1] / 1e6:.0f} MB")
    tracemalloc.stop()
    theirs = particles_rate(y[:200], 300_000)
    report("Liu-West against the particles package", 0.3 / seconds, theirs, "million particle steps a second", 0.5)


def exact():
    for n in (3022, 30_220):
        start, cpu = time.perf_counter(), time.process_time()
        filter_, seconds = timed_updates(zoo.SBGARCH(series(n)))
        print(
            f"Exact filter, {n} dates: {time.perf_counter() - start:.0f} s "
            f"({time.process_time() - cpu:.0f} CPU s), median step {1e3 * np.median(seconds):.1f} ms, "
            f"worst {seconds.max():.1f} s, error {filter_.se:.2f}",
            flush=True,
        )


def main():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", zoo.ReliabilityWarning)
        liu_west()
        exact()


if __name__ == "__main__":
    main()
