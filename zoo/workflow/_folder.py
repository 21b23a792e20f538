"""The folder in which finished tasks are kept. Its layout is described in docs/studies.md."""

import json
import os
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

from zoo.core.atomic import write_bytes

FORMAT_VERSION = 1
_ABANDONED_SECONDS = 600


class Folder:
    """A record for each task, by its digest, and perhaps a netCDF file beside it.

    seed: the one to use when the caller gives none, so that a rerun resumes.
    """

    def __init__(self, path: str | os.PathLike[str], seed: int) -> None:
        self._tasks = Path(path).expanduser() / "tasks"
        marker = self._tasks.parent / "study.json"
        if not marker.exists():
            marker.parent.mkdir(parents=True, exist_ok=True)
            write_bytes(marker, json.dumps({"regime_zoo_study_format": FORMAT_VERSION, "seed": seed}).encode())
        try:
            header = json.loads(marker.read_bytes())
            version, self.seed = int(header["regime_zoo_study_format"]), int(header["seed"])
        except (ValueError, KeyError, TypeError):
            raise ValueError(f"{marker} is damaged or was not written by regime-zoo. Use another folder.") from None
        if version > FORMAT_VERSION:
            raise ValueError(f"{path} has format {version}, and this release reads up to {FORMAT_VERSION}. Upgrade it.")
        self._tasks.mkdir(exist_ok=True)
        for partial in self._tasks.glob(".*.partial.*"):  # left by a driver that was killed while it wrote
            with suppress(OSError):
                if time.time() - partial.stat().st_mtime > _ABANDONED_SECONDS:
                    partial.unlink()

    def attachment(self, digest: str) -> Path:
        return self._tasks / f"{digest}.nc"

    def read(self, digest: str) -> dict[str, Any] | None:
        """Return a task's record, or None if it is absent or damaged."""
        try:
            record = json.loads((self._tasks / f"{digest}.json").read_bytes())
            whole = record["attached"] == 0 or self.attachment(digest).stat().st_size == record["attached"]
            return record if whole and {"value", "warnings"} <= record.keys() else None
        except (OSError, ValueError, KeyError, TypeError):
            return None

    def write(self, digest: str, record: dict[str, Any], attachment: bytes) -> None:
        if attachment:
            write_bytes(self.attachment(digest), attachment)
        # The record goes last: a task without one is not done.
        write_bytes(self._tasks / f"{digest}.json", json.dumps(record | {"attached": len(attachment)}).encode())
