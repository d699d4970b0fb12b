"""Terminal output. Results go to standard output; progress and warnings to standard error."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import pandas as pd
from rich import box
from rich.console import Console
from rich.table import Table

_LABELS = {
    "outcome",
    "estimator",
    "statistic",
    "domain",
    "level",
    "scenario",
    "variance",
    "quality",
    "term",
    "model",
}


def say(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def print_table(frame: pd.DataFrame, title: str | None = None) -> None:
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for name in frame.columns:
        table.add_column(str(name), justify="left" if name in _LABELS else "right", no_wrap=True)
    for row in frame.itertuples(index=False):
        table.add_row(
            *(
                "" if pd.isna(cell) else f"{cell:.6g}" if isinstance(cell, float) else str(cell)
                for cell in row
            )
        )
    if title:
        print(f"\n{title}")
    # Wider than any table: a narrow terminal may wrap a line, but must never cut a figure short.
    Console(width=1000, markup=False, emoji=False, highlight=False).print(table)


@contextmanager
def steps(subject: str) -> Iterator[Callable[[str], None]]:
    """A spinner on a terminal, and a line for each step in a log."""
    if not sys.stderr.isatty():
        yield lambda step: say(f"{subject}: {step}")
        return
    with Console(stderr=True, markup=False).status(subject) as status:
        yield lambda step: status.update(f"{subject}: {step}")
