"""Threads for kernels that release the GIL, with results that do not depend on their number."""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

import numpy as np

Item = TypeVar("Item")
Result = TypeVar("Result")
_limit: ContextVar[int | None] = ContextVar("thread_limit", default=None)


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def thread_limit(cores: int | None) -> Iterator[None]:
    """Use at most `cores` threads in this block. None keeps the current limit."""
    token = _limit.set(cores or _limit.get())
    try:
        yield
    finally:
        _limit.reset(token)


def map_threads(function: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    """Map over threads that end with the call. Numba's own pool outlives it, and PyMC forks."""
    workers = min(len(items), _limit.get() or available_cores())
    if workers <= 1:
        return [function(item) for item in items]
    with ThreadPoolExecutor(workers) as pool:
        return list(pool.map(function, items))


def map_rows(
    function: Callable[[slice, np.random.Generator], np.ndarray], rows: int, rng: np.random.Generator, chunk: int = 128
) -> np.ndarray:
    """Concatenate `function` over fixed slices of the rows, each with a generator of its own."""
    starts = range(0, rows, chunk)
    tasks = list(zip(starts, rng.spawn(len(starts)), strict=True))
    return np.concatenate(
        map_threads(lambda task: function(slice(task[0], min(task[0] + chunk, rows)), task[1]), tasks)
    )
