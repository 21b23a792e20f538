"""Run calls on local processes, on a Dask cluster or on the caller's executor, and leave no process behind."""

import multiprocessing
import os
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import CancelledError, Executor, Future, ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from contextlib import closing, contextmanager, suppress
from typing import Any

import psutil

Call = Callable[[], Any]
# Each call's position, with its result or the exception that took its place.
Results = Generator[tuple[int, Any], None, None]


def _kill_descendants(pid: int) -> None:
    with suppress(psutil.Error):
        for child in psutil.Process(pid).children(recursive=True):
            with suppress(psutil.Error):
                child.kill()


def _start_worker() -> None:
    """Leave Ctrl-C to the driver, and end when it does, however that happens."""

    def follow_driver() -> None:
        multiprocessing.parent_process().join()  # type: ignore[union-attr]
        _kill_descendants(os.getpid())
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=follow_driver, daemon=True).start()


@contextmanager
def _local_pool(workers: int) -> Iterator[Executor]:
    # A forked worker starts with PyMC imported, which saves seconds and shares the memory.
    context = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
    pool = ProcessPoolExecutor(workers, context, initializer=_start_worker)
    try:
        yield pool
    except BaseException:
        for process in list(pool._processes.values()):  # the public way to stop them needs Python 3.14
            _kill_descendants(process.pid)  # type: ignore[arg-type]
            process.kill()
        raise
    finally:
        pool.shutdown()


@contextmanager
def _cluster(address: str) -> Iterator[Executor]:
    try:
        from distributed import Client
    except ImportError:
        raise ValueError("A Dask cluster needs the extra: pip install 'regime-zoo[dask]'.") from None
    try:
        client = Client(address, set_as_default=False)
    except OSError as error:
        raise OSError(f"No Dask scheduler answers at {address}.") from error
    with closing(client):
        if not client.nthreads():
            warnings.warn(f"The scheduler at {address} has no workers yet. Waiting for some.", stacklevel=2)
        yield client.get_executor(pure=False)


def _submit(executor: Executor, call: Call) -> Future:
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*use of fork", DeprecationWarning)
            return executor.submit(call)
    except BrokenProcessPool as error:
        failed: Future = Future()
        failed.set_exception(error)
        return failed


def _on_executor(executor: Executor, calls: dict[int, Call], cancel: bool = True) -> Results:
    futures: dict[Future, int] = {}
    try:
        for position, call in calls.items():
            futures[_submit(executor, call)] = position
        for future in as_completed(list(futures)):
            position = futures.pop(future)
            yield position, CancelledError() if future.cancelled() else future.exception() or future.result()
    finally:
        for future in futures if cancel else ():
            future.cancel()


def _locally(calls: dict[int, Call], workers: int) -> Results:
    """A worker that dies breaks the whole pool. The calls that were running are then tried alone, to find the cause."""
    while calls:
        lost, alone = [], len(calls) == 1
        with _local_pool(min(workers, len(calls))) as pool:
            for position, result in _on_executor(pool, calls, cancel=False):
                if isinstance(result, BrokenProcessPool) and not alone:
                    lost.append(position)
                else:
                    yield position, result
        lost.sort()
        for position in lost[:workers]:
            yield from _locally({position: calls[position]}, 1)
        calls = {position: calls[position] for position in lost[workers:]}


def check_executor(executor: Any) -> None:
    if not (executor is None or isinstance(executor, str) or hasattr(executor, "submit")):
        raise TypeError(
            "executor must be a concurrent.futures executor, a Dask client or a Dask scheduler's address; got "
            f"{executor!r}. To set the number of local processes, use cores=."
        )


def run_calls(calls: Sequence[Call], executor: Any, workers: int) -> Results:
    """Start the calls in order and yield them as they finish. Closing the generator stops the rest."""
    numbered = dict(enumerate(calls))
    if executor is None:
        yield from _locally(numbered, workers)
    elif isinstance(executor, str):
        with _cluster(executor) as cluster:
            yield from _on_executor(cluster, numbered)
    else:
        is_client = hasattr(executor, "get_executor")
        yield from _on_executor(executor.get_executor(pure=False) if is_client else executor, numbered)
