"""`zoo compare` on the S&P 500: the very first run, with nothing compiled, and a later one."""

import os
import subprocess
import sys
import tempfile
import time
from contextlib import suppress

import psutil


def measure(arguments, environment):
    """Return the wall seconds, and the peak memory of the process and its children in GB."""
    start, peak = time.perf_counter(), 0
    process = psutil.Popen([sys.executable, "-m", "zoo", *arguments], env=environment, stdout=subprocess.DEVNULL)
    while process.poll() is None:
        with suppress(psutil.Error):
            peak = max(peak, sum(one.memory_info().rss for one in [process, *process.children(recursive=True)]))
        with suppress(psutil.TimeoutExpired):
            assert process.wait(0.5) == 0
    return time.perf_counter() - start, peak / 1e9


def main():
    with tempfile.TemporaryDirectory() as folder:
        caches = {"NUMBA_CACHE_DIR": f"{folder}/numba", "PYTENSOR_FLAGS": f"base_compiledir={folder}/pytensor"}
        runs = {"zoo --help": ["--help"]}
        runs |= {f"zoo compare, {which} run": ["compare", "--out", f"{folder}/{which}"] for which in ("first", "later")}
        for label, arguments in runs.items():
            print("{}: {:.1f} s, {:.2f} GB".format(label, *measure(arguments, os.environ | caches)), flush=True)


if __name__ == "__main__":
    main()
