"""Write results so that text from a user's file can neither run in a spreadsheet nor steer a path."""

import os
import re
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd

_DEVICES = re.compile(r"con|prn|aux|nul|(com|lpt)\d", re.IGNORECASE)
# Where a list is separated by semicolons or tabs, a spreadsheet starts a new cell after each.
_FORMULA = re.compile(r"(^|[;\t\r\n])(?=[\s\"]*[=+\-@\uff1d\uff0b\uff0d\uff20])")


def _as_text(value: Any) -> Any:
    return _FORMULA.sub(r"\1'", value) if isinstance(value, str) else value


def write_csv(frame: "pd.DataFrame", path: str | os.PathLike[str], index: bool = True) -> None:
    """Write a table atomically, with an apostrophe before any text that a spreadsheet would take for a formula."""
    from zoo.core.atomic import atomic_path

    safe = frame.map(_as_text).rename(index=_as_text, columns=_as_text)
    safe = safe.rename_axis(
        index=list(map(_as_text, safe.index.names)), columns=list(map(_as_text, safe.columns.names))
    )
    with atomic_path(path) as partial:
        safe.to_csv(partial, index=index, encoding="utf-8")


def safe_names(names: Sequence[Any]) -> list[str]:
    """Return a file name for each name: letters, digits and hyphens, and distinct on any file system."""
    taken: dict[str, str] = {}
    for name in names:
        stem = re.sub(r"\W+", "-", str(name))[:50].strip("-") or "series"
        stem = candidate = f"{stem}-series" if _DEVICES.fullmatch(stem) else stem
        count = 1
        while candidate.casefold() in taken:
            count += 1
            candidate = f"{stem}-{count}"
        taken[candidate.casefold()] = candidate
    return list(taken.values())
