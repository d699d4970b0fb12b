"""The one description of a table. Releases, the database, exports, docs and assets follow it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Literal

import pandas as pd

from pipelines.common.periods import Month, Period, Quarter
from pipelines.releases.release import Release
from pipelines.settings.project import Settings


@dataclass(frozen=True)
class Column:
    type: str  # in DuckDB
    description: str
    office_only: bool = False  # true if it stays in the office even where its table leaves


text, number = partial(Column, "VARCHAR"), partial(Column, "DOUBLE")
count, integer = partial(Column, "BIGINT"), partial(Column, "INTEGER")
flag = partial(Column, "BOOLEAN")

_PERIOD_COLUMNS = {
    Quarter.column: text("The quarter, such as 2022Q2."),
    Month.column: Column("DATE", "The month's last day."),
}
_SYNTHETIC = flag("True if made from synthetic data.")


@dataclass(frozen=True)
class Table:
    """A table that a stage writes as NAME.parquet, or that is computed across releases."""

    name: str
    description: str
    own_columns: dict[str, Column] = field(default_factory=dict)
    key: tuple[str, ...] = ()  # the columns that tell a period's rows apart; none for a mere list
    # `internal` stays in the release, and `office` goes to the database too. Pages may also quote
    # a table for the `report`, and a `public` one is exported as well.
    audience: Literal["internal", "office", "report", "public"] = "office"
    # Under `flagged`, a row leaves the office only if its `suppressed` is false. An `aggregate`
    # describes the whole register or a whole sample, and leaves as it is.
    disclosure: Literal["flagged", "aggregate"] = "flagged"
    period: type[Period] | None = Quarter  # None if it holds for every period
    # For a table that no stage writes: its rows, from the releases and today's settings. A
    # period's rows may use only the releases that `rests_on` in warehouse/contents.py gives.
    from_releases: Callable[[list[Release], Settings], pd.DataFrame] | None = None

    @property
    def columns(self) -> dict[str, Column]:
        if self.period is None:
            return self.own_columns
        first = self.period.column
        return {first: _PERIOD_COLUMNS[first], **self.own_columns, "synthetic": _SYNTHETIC}

    def withheld(self, rows: pd.DataFrame) -> pd.DataFrame:
        """Return `rows` as they may leave the office: a withheld row keeps only its names."""
        if self.audience in ("internal", "office"):
            return pd.DataFrame()
        secret = [name for name, column in self.own_columns.items() if column.office_only]
        rows = rows.drop(columns=secret, errors="ignore")
        if self.disclosure == "aggregate" or rows.empty:
            return rows
        flags = rows["suppressed"] if "suppressed" in rows else pd.Series(True, rows.index)
        hidden = flags.astype("boolean").fillna(True).astype(bool)
        if not hidden.any():
            return rows
        # Its counts and flags would tell on a row too.
        names = {*self.key, *_PERIOD_COLUMNS, "synthetic", "suppressed"}
        values = rows[[column for column in rows if column not in names]]
        counts = dict.fromkeys(values.select_dtypes("integer"), "Int64")  # masking makes floats
        return rows.assign(**values.astype(counts).mask(hidden, axis=0), suppressed=hidden)
