"""What a period's publications say: its release, set beside the periods and releases before it."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import pandas as pd

from pipelines.common.periods import Month, Period, Quarter
from pipelines.releases.changes import national_changes
from pipelines.releases.release import Release
from pipelines.releases.revisions import Revision, revision
from pipelines.reporting.content.comparison import Comparison
from pipelines.reporting.content.figures import BROKEN, SERIES_BREAK, SURVEY, Figure, Key, worst
from pipelines.reporting.content.public_release import PublicRelease
from pipelines.reporting.content.tables import Row, caveats_of, key_of, numbers, records
from pipelines.settings.breaks import breaks_between
from pipelines.settings.project import Settings
from pipelines.settings.series import Break
from pipelines.stages.lists import TABLES


class Change(NamedTuple):
    key: Key
    base: Quarter
    figure: Figure
    same_settings: bool


class Edition(PublicRelease):
    """A release as the public may see it, with the quarters before it and what it replaces."""

    def __init__(
        self,
        release: Release,
        earlier: Sequence[Release] = (),
        replaces: Release | None = None,
        *,
        settings: Settings,
        draft: bool = False,
    ) -> None:
        """`earlier` has the current releases of earlier periods, both quarters and flashes."""
        super().__init__(release, settings)
        self.replaces, self.is_draft = replaces, draft or release.is_draft
        self._releases = [*earlier, release]
        start = self.period.year_earlier.year_earlier.last_day  # a series goes back two years
        recent = [each for each in earlier if each.period.last_day >= start]
        self.recent = {each.period: PublicRelease(each, settings) for each in recent}
        self.earlier = {
            period: edition
            for period, edition in self.recent.items()
            if period.noun == self.period.noun and period < self.period
        }

    def series(self, key: Key) -> dict[Period, Figure]:
        editions = [*self.earlier.values(), self]
        return {each.period: each.national[key] for each in editions if key in each.national}

    def finals(self, key: Key) -> dict[Period, Figure]:
        """Return the quarters' final figures that a flash's series shows, by their last month."""
        return {
            Month.of(period.last_day): edition[key]
            for period, edition in self.recent.items()
            if isinstance(self.period, Month)
            and isinstance(period, Quarter)
            and edition[key].is_shown
        }

    def breaks(self, key: Key, earlier: Period, later: Period) -> list[Break]:
        """Return the breaks in a national figure's series between two periods."""
        found = breaks_between(self.settings, earlier, later)
        return [each for each in found if each.touches(key.outcome)]

    @cached_property
    def comparison(self) -> Comparison:
        return Comparison(self)

    @cached_property
    def changes(self) -> list[Change]:
        """The changes in published national figures. Each has the marks of both its ends."""
        found = []
        for row in self.rows("changes"):
            key, base = key_of(row), row["base_quarter"]
            if key.estimator not in (SURVEY, self.headline):
                continue
            before, after = self._ends(row)
            figure = Figure(
                self.unit(key),
                *numbers(row, "change", "se", "ci_low", "ci_high"),
                quality=worst(before.quality, after.quality),
                caveats=before.caveats + after.caveats,
                is_change=True,
                source=self.source("changes", "change", **key._asdict(), base_quarter=base),
            )
            if SERIES_BREAK in caveats_of(row):
                figure = BROKEN
            found.append(Change(key, Quarter.parse(base), figure, row["same_settings"]))
        return found

    @cached_property
    def key_changes(self) -> dict[Quarter, dict[Key, Figure]]:
        """Each key figure's change, by the quarter compared with, the latest first."""
        found = {(change.base, change.key): change.figure for change in self.changes}

        def change(base: Quarter, key: Key) -> Figure:
            is_withheld = self[key].withheld or self.earlier[base][key].withheld
            return found.get((base, key)) or Figure(self.unit(key), withheld=is_withheld)

        bases = sorted({base for base, key in found if key in self.key_figures}, reverse=True)
        return {base: {key: change(base, key) for key in self.key_figures} for base in bases}

    @cached_property
    def revision(self) -> Revision | None:
        """What this release changed. A withdrawn release's figures are not shown again."""
        if not self.replaces or self.replaces.withdrawal:
            return None
        found = revision(self.replaces, self.release)
        is_secret = self.withholds_totals or self._replaced.withholds_totals
        return replace(found, totals=[]) if is_secret else found

    @cached_property
    def revised(self) -> list[tuple[Key, Figure, Figure]]:
        """The key figures that moved, as they were and as they are."""
        return [
            (key, before, after)
            for key, before, after in self._in_both_releases()
            if before.is_shown and after.is_shown
            if not math.isclose(before.estimate, after.estimate)
        ]

    @property
    def is_unmoved(self) -> bool:
        """Whether no key figure moved. One that has a number in only one release may have."""
        if not self.revision or self.revised or self.withholds_totals:
            return False
        return all(old.is_shown == new.is_shown for _, old, new in self._in_both_releases())

    def _in_both_releases(self) -> Iterator[tuple[Key, Figure, Figure]]:
        """Yield each key figure that the replaced release had too, as it was and as it is."""
        if not self.revision:
            return
        old = self._replaced
        for key in self.key_figures:
            old_key = key if key.estimator == SURVEY else key._replace(estimator=old.headline)
            if old_key in old.national:
                where = {**old_key._asdict(), "release": old.release.number}
                source = self.source("revisions", "estimate", **where)
                yield key, replace(old[old_key], source=source), self[key]

    @cached_property
    def _replaced(self) -> PublicRelease:
        return PublicRelease(self.replaces or self.release, self.settings)

    def _stored(self, name: str) -> pd.DataFrame:
        if name == "changes":
            return self._national_changes()
        if compute := TABLES[name].from_releases:
            return compute(self._releases, self.settings)
        return super()._stored(name)

    def _national_changes(self) -> pd.DataFrame:
        """Leave out changes in domains, since one could give away a cell that is withheld."""
        earlier = [each.release for each in self.earlier.values()]
        if (table := national_changes(self.release, earlier, self.settings)).empty:
            return table
        is_open = [all(end.is_shown for end in self._ends(row)) for row in records(table)]
        return table.loc[is_open]

    def _ends(self, change: Row) -> tuple[Figure, Figure]:
        key = key_of(change)
        return self.earlier[Quarter.parse(change["base_quarter"])][key], self[key]
