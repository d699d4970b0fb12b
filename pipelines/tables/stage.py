"""A stage: one step of a period's work, with the tables that it makes and the checks on them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import pandas as pd

from pipelines.common.periods import Period
from pipelines.registers.archive import Snapshot
from pipelines.releases.release import Release
from pipelines.settings.project import Settings
from pipelines.tables.table import Table

Facts = dict[str, Any]  # what a stage found beside its tables; it must fit in JSON


class Build(Protocol):
    """What a stage or a check may ask for. A stage that it names is built first if need be."""

    settings: Settings
    period: Period

    @property
    def files(self) -> dict[str, Path]:
        """The input files, such as "frame" and "survey"."""

    @property
    def snapshot(self) -> Snapshot: ...

    @property
    def releases(self) -> list[Release]:
        """Every release, as `all_releases` gives them. A stage reads them only in its `context`."""

    @property
    def earlier(self) -> list[Release]:
        """The published quarters before this period, the latest last."""

    @property
    def replaced(self) -> list[Release]:
        """This period's releases that stay public beside a new one."""

    def path(self, stage: str, table: str | None = None) -> Path: ...

    def table(self, stage: str, table: str | None = None) -> pd.DataFrame: ...

    def facts(self, stage: str) -> Facts: ...

    def context(self, stage: str) -> Any: ...


class Finding(NamedTuple):
    passed: bool | None  # None if the check could not be made
    value: float
    message: str  # says what was counted
    threshold: float | None = None  # the limit that `value` was held against
    spares_headline: bool = False  # true if this failure, unlike others, leaves the headline sound


def not_checked(reason: str) -> Finding:
    return Finding(None, 0, reason)


def at_most(value: float, limit: float, message: str) -> Finding:
    return Finding(value <= limit, value, message, limit)


@dataclass(frozen=True)
class Check:
    """A function whose name is the check's, and whose docstring says what should hold.

    A failure is a warning, unless the check is listed in `checks.blocking` or `holds`.
    """

    find: Callable[[Build], Finding]
    affects_headline: bool = True  # whether a failure casts doubt on the headline's figures
    holds: bool = False  # a failure keeps the period as a draft until a person gives a reason

    @property
    def name(self) -> str:
        return self.find.__name__

    @property
    def description(self) -> str:
        return " ".join((self.find.__doc__ or "").split())


@dataclass(frozen=True)
class Stage:
    """`make` writes Parquet files into a folder. The stage is a Dagster asset of the same name."""

    name: str
    description: str
    make: Callable[[Build, Path], Facts]
    upstream: tuple[str, ...] = ()  # stages, or "snapshot"
    file: str | None = None  # the input file that it reads, if the project has it
    # The attributes of Settings that it reads, such as "inputs.encoding". Only a change in these
    # makes it anew. None stands for every setting that affects the figures.
    settings: tuple[str, ...] | None = None
    # What else it is made from, such as choices that other releases made. It must fit in JSON.
    context: Callable[[Build], Any] | None = None
    tables: tuple[Table, ...] = ()  # those of its files that go into the release, if it wrote them
    checks: tuple[Check, ...] = ()
    meanwhile: tuple[str, ...] = ()  # later stages that do not need it, for a second core to build


def replaced_releases(build: Build) -> list[list[str]]:
    """Name the releases in `build.replaced`, as the context of a stage that withholds cells."""
    return [[each.label, each.manifest.fingerprint] for each in build.replaced]


def write_tables(tables: Mapping[str, pd.DataFrame], folder: Path) -> Facts:
    for name, table in tables.items():
        table.to_parquet(folder / f"{name}.parquet", index=False)
    return {}
