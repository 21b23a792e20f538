"""Where the CPU time of each model's default fit goes, on one core. Name models to profile only those."""

import logging
import signal
import sys
import time
from collections import Counter
from contextlib import ExitStack, contextmanager
from unittest.mock import patch

import pandas as pd
from numba.core.dispatcher import Dispatcher

from samplers.compat import groups
from tests.benchmarks.models import MODELS
from tests.benchmarks.timing import QUIET
from zoo.core.diagnostics import convergence

# A moment counts toward the first part that has a function on the stack.
PARTS = {
    "compiling": {"function", "_compile_for_args"},
    "search": {"_learn", "find_modes", "_climb"},
    "kernels": {"in_kernel"},
    "trace": {"record", "_sample_return", "_finish"},
    "rest of step": {"step"},
    "loop": {"_sample_many"},
}
OTHERWISE = "graphs"


def visible(kernel):
    def in_kernel(*arguments):
        return kernel(*arguments)

    return in_kernel


@contextmanager
def profile():
    """Yield CPU seconds by part. The stack is sampled, since a tracing profiler would slow the Python alone."""
    seconds, last = Counter(), time.process_time()

    def sample(_, frame):
        nonlocal last
        stack = set()
        while frame:
            stack.add(frame.f_code.co_name)
            frame = frame.f_back
        part = next((part for part, names in PARTS.items() if names & stack), OTHERWISE)
        seconds[part] -= last - (last := time.process_time())

    with ExitStack() as patches:
        for module in [module for name, module in sys.modules.items() if name.startswith(("samplers.", "zoo."))]:
            for name, value in list(vars(module).items()):
                if isinstance(value, Dispatcher):
                    patches.enter_context(patch.object(module, name, visible(value)))
        signal.signal(signal.SIGPROF, sample)
        signal.setitimer(signal.ITIMER_PROF, 0.004, 0.004)
        patches.callback(signal.setitimer, signal.ITIMER_PROF, 0)
        yield seconds


def main(names):
    logging.getLogger("pymc").setLevel(logging.ERROR)
    rows = {}
    for name in names or MODELS:
        MODELS[name]().fit(10, tune=130, chains=1, random_seed=0, **QUIET)  # loads or compiles the kernels
        with profile() as seconds:
            model = MODELS[name]()
            idata = model.fit(random_seed=1, **QUIET)
        total, ess = seconds.total(), min(convergence(groups(idata)["posterior"], model.parameters)[1].values())
        shares = {f"{part} %": 100 * seconds[part] / total for part in (*PARTS, OTHERWISE)}
        rows[name] = {"CPU s": round(total, 1), "ESS a second": round(ess / total)} | pd.Series(
            shares
        ).round().to_dict()
    print(pd.DataFrame(rows).T.to_string(float_format="{:g}".format))


if __name__ == "__main__":
    main(sys.argv[1:])
