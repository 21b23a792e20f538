"""Quasi-maximum likelihood and the break tests beside arch."""

import time

import numpy as np
from arch import arch_model

import zoo
from tests.benchmarks.models import sp500
from tests.benchmarks.timing import report
from zoo.break_testing import limits


def main():
    y = sp500()

    def fit():
        return zoo.GARCH(y, o=1, innovations="t").mle()

    def fit_and_test():
        limits._eigenvalues.cache_clear()  # as on the first call
        tests = zoo.break_tests(fit())
        return tests.table, tests.summary, tests.breaks()

    jobs = {"arch": lambda: arch_model(y, o=1, dist="t").fit(disp="off"), "fit": fit, "tests": fit_and_test}
    seconds = {name: [] for name in jobs}
    for _ in range(31):
        for name, job in jobs.items():
            start = time.process_time()
            job()
            seconds[name].append(time.process_time() - start)
    rate = {name: 1 / np.median(times[1:]) for name, times in seconds.items()}
    report("GJR-t fit, with robust errors", rate["fit"], rate["arch"], "fits a second", 5)
    report("GJR-t fit and every test, against arch's fit alone", rate["tests"], rate["arch"], "fits a second", 1)

    start = time.process_time()
    candidates = len(zoo.GARCH.select(y).selection)
    print(f"Choosing among {candidates} models: {time.process_time() - start:.1f} s")


if __name__ == "__main__":
    main()
