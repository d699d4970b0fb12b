"""What the earlier releases of a period still tell the public about each cell."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, field

import pandas as pd

from pipelines.common.periods import Period
from pipelines.disclosure.cells import Cell, cells_of
from pipelines.releases.release import Release
from pipelines.settings.publication import Publication

_COLUMNS = ["outcome", "statistic", "domain", "level", "category", "estimate", "suppressed"]


@dataclass(frozen=True)
class Precedent:
    """The cells that some earlier release shows, and those that one relies on withholding."""

    shown: set[Cell] = field(default_factory=set)
    withheld: set[Cell] = field(default_factory=set)


def still_public(releases: Sequence[Release], period: Period) -> list[Release]:
    """Return the period's releases since its last withdrawal, which takes down all before it."""
    found: list[Release] = []
    for release in releases:
        if release.period == period:
            found = [] if release.withdrawal else [*found, release]
    return found


class EarlierReleases:
    """The still-public releases of a period, as today's `rules` see them."""

    def __init__(self, releases: Sequence[Release], rules: Publication) -> None:
        self._releases, self._rules = releases, rules
        self._tables: dict[tuple[int, str], pd.DataFrame] = {}

    def precedent(
        self, tables: Sequence[str], outcomes: Sequence[str] = (), category: str | None = None
    ) -> Precedent:
        """Read these tables' rows of `outcomes`, or all rows. `category` is as in `cells_of`."""
        found = Precedent()
        for release in self._releases:
            rows = self._rows(release, tables, outcomes)
            shown, withheld = (
                {cell for cells in cells_of(rows[marked], category) for cell in cells}
                for marked in (~rows["suppressed"], rows["suppressed"])
            )
            found.shown.update(shown)
            if not self._had_stricter_rules(release):
                found.withheld.update(withheld - shown)
        return found

    def values(
        self, tables: Sequence[str], statistics: dict[str, str], category: str
    ) -> dict[Cell, list[float]]:
        """Return each cell's published estimates, of the one statistic named for each outcome."""
        found: dict[Cell, list[float]] = {}
        for release in self._releases:
            rows = self._rows(release, tables, list(statistics))
            rows = rows[
                ~rows["suppressed"] & (rows["statistic"] == rows["outcome"].map(statistics))
            ]
            for cells, value in zip(cells_of(rows, category), rows["estimate"], strict=True):
                for cell in cells:
                    found.setdefault(cell, []).append(value)
        return found

    def _rows(
        self, release: Release, tables: Sequence[str], outcomes: Sequence[str]
    ) -> pd.DataFrame:
        for name in tables:
            if (release.number, name) not in self._tables:
                table = release.table(name).reindex(columns=_COLUMNS)
                self._tables[release.number, name] = table.astype({"suppressed": bool})
        rows = pd.concat([self._tables[release.number, name] for name in tables], ignore_index=True)
        return rows[rows["outcome"].isin(outcomes)] if outcomes else rows

    def _had_stricter_rules(self, release: Release) -> bool:
        """An office that relaxes its rules means to show cells that it withheld before."""
        then, now = Publication(**json.loads(release.manifest.settings)["publication"]), self._rules
        return (
            then.min_employers > now.min_employers
            or then.max_dominance < now.max_dominance
            or then.p_percent > now.p_percent
        )
