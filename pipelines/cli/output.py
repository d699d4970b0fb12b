"""Terminal output. Results go to standard output; progress and warnings to standard error."""

import itertools
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

if TYPE_CHECKING:  # `wakat capture` uses this module, and needs neither pandas nor rich
    import pandas as pd

# These columns hold text, and are aligned to the left.
_LABELS = {
    *("outcome", "category", "estimator", "statistic", "domain", "level"),
    *("scenario", "variance", "quality", "term", "model", "caveats"),
    *("file", "column", "read_as", "values", "missing_marks", "rule"),
}
_PHASES = {"fits": "estimating", "estimates": "estimating", "review": "writing the results"}


def say(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def warn(*messages: str | None) -> None:
    """Print each of these that is not empty as a warning."""
    for message in filter(None, messages):
        say(f"Warning: {message}")


def print_table(frame: "pd.DataFrame", title: str | None = None) -> None:
    import pandas as pd
    from rich import box
    from rich.console import Console
    from rich.table import Table

    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for name in frame.columns:
        table.add_column(str(name), justify="left" if name in _LABELS else "right", no_wrap=True)
    for row in frame.itertuples(index=False):
        cells = ("" if pd.isna(cell) else cell for cell in row)
        table.add_row(*(f"{cell:.6g}" if isinstance(cell, float) else str(cell) for cell in cells))
    if title:
        print(f"\n{title}")
    # The width exceeds any table's, since a terminal may wrap a line but must never cut a figure.
    Console(width=1000, markup=False, emoji=False, highlight=False).print(table)


@contextmanager
def steps(subject: str) -> Iterator[Callable[[str, int], None]]:
    """Give a function that takes each step's name, and their number.

    It draws a bar on a terminal, and writes three lines to a log.
    """
    if not sys.stderr.isatty():
        said: list[str] = []

        def log(step: str, _: int) -> None:
            phase = _PHASES.get(step.partition("_")[0], "reading and linking")
            if phase not in said:
                said.append(phase)
                say(f"{subject}: {phase}")

        yield log
        return

    from rich import progress
    from rich.console import Console

    columns = (progress.SpinnerColumn(), subject, progress.BarColumn())
    columns += (progress.TimeElapsedColumn(), "{task.description}")  # type: ignore[assignment]
    with progress.Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        task, done = bar.add_task("starting", total=None), itertools.count()
        yield lambda step, total: bar.update(
            task, description=step, total=total, completed=next(done)
        )
