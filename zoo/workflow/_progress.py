"""Show how many of a run's tasks are done."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager


@contextmanager
def task_progress(costs: Sequence[float], label: str, shown: bool) -> Iterator[Callable[[float], None]]:
    """Yield a function that marks a task of a given cost as done. A log file gets a line a task in place of the bar."""
    from rich import progress
    from rich.console import Console

    console, done = Console(stderr=True), []
    live = console.is_terminal or console.is_jupyter
    columns = progress.TextColumn("{task.description}"), progress.BarColumn(), progress.TimeElapsedColumn()
    # Redirected streams would be inherited by forked workers, with a lock that the display's thread may hold.
    bar = progress.Progress(
        progress.SpinnerColumn(),
        *columns,
        console=console,
        disable=not (shown and live),
        redirect_stdout=False,
        redirect_stderr=False,
    )
    row = bar.add_task(f"{label} 0/{len(costs)}", total=sum(costs))

    def advance(cost: float) -> None:
        done.append(cost)
        bar.update(row, advance=cost, description=f"{label} {len(done)}/{len(costs)}")
        if shown and not live:
            console.out(f"{label} {len(done)}/{len(costs)}", highlight=False)

    with bar:
        yield advance
