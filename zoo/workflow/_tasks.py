"""Independent tasks with seeds of their own, whose results are kept as they finish."""

import hashlib
import json
import logging
import os
import threading
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures.process import BrokenProcessPool
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import cloudpickle
import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from samplers.threads import available_cores, thread_limit
from zoo.core.arguments import check_count
from zoo.core.notices import ReliabilityWarning
from zoo.workflow._executors import check_executor, run_calls
from zoo.workflow._folder import Folder
from zoo.workflow._progress import task_progress

# PyTensor's compiler and the warning filters are not safe across threads, so a process runs one task at a time.
_running = threading.RLock()


@dataclass(frozen=True)
class Task:
    """The call `function(**arguments, rng=..., cores=...)`, which returns JSON values, arrays or an `Attached`.

    name: tells the task from the others in its run, and fixes its seed.
    cost: its expected time in any unit. The longest tasks start first.
    """

    name: tuple[Any, ...]
    function: Callable[..., Any]
    arguments: Mapping[str, Any] = field(default_factory=dict)
    cost: float = 1.0


class Attached(NamedTuple):
    """A task's value with the content of a netCDF file. Workers need no access to the driver's disk."""

    value: Any
    content: bytes


@dataclass(frozen=True)
class Outcome:
    value: Any = None
    error: str = ""
    warnings: Sequence[str] = ()
    attachment: Path | None = None
    reused: bool = False


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    raise TypeError(f"A {type(value).__name__} cannot be kept with a task. Use numbers, text, lists and dictionaries.")


def _identity(value: Any) -> Any:
    if isinstance(value, pd.Series | pd.DataFrame):
        content = np.ascontiguousarray(value.to_numpy(), dtype="<f8").tobytes()
        labels = list(value.columns) if value.ndim == 2 else [value.name]
        return [hashlib.sha256(content).hexdigest(), list(value.index.astype(str)), list(map(str, labels))]
    return value.identity if hasattr(value, "identity") else _plain(value)


def _digest(*parts: Any) -> str:
    """Stored folders find their tasks by this, so what goes into it is part of their format."""
    return hashlib.sha256(json.dumps(parts, default=_identity, sort_keys=True).encode()).hexdigest()[:32]


@contextmanager
def _quiet_logs() -> Iterator[None]:
    previous = logging.root.manager.disable
    logging.disable(logging.WARNING)
    try:
        yield
    finally:
        logging.disable(previous)


def _execute(payload: bytes, seed: int, cores: int) -> tuple[str, str, list[str], bytes]:
    """Return the value as JSON, the error, the warnings and the attachment."""
    with _running, _quiet_logs(), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("ignore")
        warnings.simplefilter("always", UserWarning)
        warnings.filterwarnings("ignore", "PyTensor could not link to a BLAS|Numba will use object mode")
        try:
            function, arguments = cloudpickle.loads(payload)
            with threadpool_limits(1), thread_limit(cores):
                result = function(**arguments, rng=np.random.default_rng(seed), cores=cores)
            value, content = result if isinstance(result, Attached) else (result, b"")
            return json.dumps(value, default=_plain), "", list(dict.fromkeys(str(w.message) for w in caught)), content
        except Exception as error:
            return "null", describe_error(error), [], b""


def repeat_warnings(outcomes: Sequence[Outcome]) -> None:
    """Raise, for the caller's caller, what the tasks warned of in their own processes."""
    for note in dict.fromkeys(note for outcome in outcomes for note in outcome.warnings):
        warnings.warn(note, ReliabilityWarning, stacklevel=3)


def describe_error(error: BaseException) -> str:
    if isinstance(error, BrokenProcessPool):
        return "The worker process died. Did it run out of memory?"
    return str(error) if type(error) is ValueError and str(error) else f"{type(error).__name__}: {error}"


def _root_seed(random_seed: Any) -> int:
    return int(np.random.default_rng(random_seed).integers(2**63))


def run_tasks(
    tasks: Sequence[Task],
    *,
    random_seed: Any = None,
    folder: str | os.PathLike[str] | None = None,
    executor: Any = None,
    cores: int | None = None,
    progressbar: bool = True,
    label: str = "Tasks",
) -> list[Outcome]:
    """Return an outcome for each task. One that fails has an `error`, stops no other, and is tried again next time.

    A task whose record is in `folder`, for the same name, seed and arguments, is not run again. Attachments
    are kept only in a folder. `executor` is a `concurrent.futures` executor, a Dask client or a scheduler's address;
    without one, the tasks share `cores` local cores.
    """
    check_executor(executor)
    cores = available_cores() if cores is None else check_count("cores", cores)
    root = _root_seed(random_seed)
    store = None if folder is None else Folder(folder, root)
    root = store.seed if store and random_seed is None else root
    seeds = [int(_digest(root, list(map(str, task.name))), 16) for task in tasks]
    if len(set(seeds)) < len(seeds):
        raise ValueError("Two tasks have the same name.")
    outcomes: dict[int, Outcome] = {}
    digests = [_digest(seed, task.arguments) if store else "" for seed, task in zip(seeds, tasks, strict=True)]
    for position, digest in enumerate(digests):
        if store and (record := store.read(digest)):
            attachment = store.attachment(digest) if record["attached"] else None
            outcomes[position] = Outcome(record["value"], "", record["warnings"], attachment, reused=True)
    pending = sorted((i for i in range(len(tasks)) if i not in outcomes), key=lambda i: -tasks[i].cost)
    if not pending:
        return [outcomes[position] for position in range(len(tasks))]

    each = max(1, cores // len(pending)) if executor is None else 1
    calls = [
        partial(_execute, cloudpickle.dumps((tasks[i].function, tasks[i].arguments)), seeds[i], each) for i in pending
    ]
    with (
        task_progress([tasks[i].cost for i in pending], label, progressbar) as advance,
        closing(run_calls(calls, executor, cores)) as results,
    ):
        for rank, result in results:
            position = pending[rank]
            failed = isinstance(result, BaseException)
            text, error, notes, content = ("null", describe_error(result), [], b"") if failed else result
            value, attachment = json.loads(text), None
            if store and not error:
                record = {"name": list(map(str, tasks[position].name)), "value": value, "warnings": notes}
                store.write(digests[position], record, content)
                attachment = store.attachment(digests[position]) if content else None
            outcomes[position] = Outcome(value, error, notes, attachment)
            advance(tasks[position].cost)
    return [outcomes[position] for position in range(len(tasks))]
