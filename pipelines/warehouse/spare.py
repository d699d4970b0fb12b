"""The spare: the database file that the last publication replaced.

Bringing it up to date costs two publications' rows, where a copy of the live file would cost all of
history. It is only a short cut, so at any doubt it is dropped and the live file is copied.
"""

import contextlib
import fcntl
import os
import signal
from pathlib import Path
from typing import IO

import duckdb

from pipelines.common import sql
from pipelines.warehouse.record import Written, stamp


def _path(warehouse: Path) -> Path:
    return warehouse / "stages" / "spare.duckdb"


def take_spare(warehouse: Path, written: Written | None, target: Path) -> bool:
    """Move the spare to `target` if it is still as `written` and may be changed, or delete it."""
    if not written:
        _path(warehouse).unlink(missing_ok=True)
        return False
    try:
        _path(warehouse).replace(target)
        with target.open("rb") as file:
            is_fit = stamp(file) == written.stamp and _is_ours_alone(file)
        if is_fit:
            sql.connect(target.parent, target).close()
            return True
    except (OSError, duckdb.Error):
        pass
    target.unlink(missing_ok=True)
    return False


def keep_as_spare(live: Path) -> None:
    """Give the live file a second name, under which it outlasts its replacement."""
    with contextlib.suppress(OSError):  # some file systems have no links
        os.link(live, _path(live.parent))


def _is_ours_alone(file: IO[bytes]) -> bool:
    """Say whether no reader or backup still has it from when it was live. They must see no change.

    Linux grants a lease only on a file that no one else has open, and raises OSError otherwise.
    """
    if not hasattr(fcntl, "F_SETLEASE") or os.fstat(file.fileno()).st_nlink > 1:
        return False
    # Whoever opens the file during the lease sends us a signal, and the usual one would kill.
    fcntl.fcntl(file, fcntl.F_SETSIG, signal.SIGURG)
    fcntl.fcntl(file, fcntl.F_SETLEASE, fcntl.F_WRLCK)
    return True
