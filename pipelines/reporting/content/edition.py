"""What may be said of a period. Every publication reads a release through this module alone."""

import json
import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cache, cached_property
from typing import Any, NamedTuple

import pandas as pd

from pipelines.common.periods import Month, Period, Quarter
from pipelines.releases.changes import changes
from pipelines.releases.release import Release
from pipelines.releases.revisions import Revision, revision
from pipelines.reporting.content.comparison import Comparison
from pipelines.reporting.content.figures import (
    BROKEN,
    EMPLOYERS,
    PAY,
    QUANTILES,
    SERIES_BREAK,
    SURVEY,
    SURVEY_OCCUPATION,
    VACANCIES,
    VACANCY_RATE,
    Figure,
    Key,
    Source,
    Unit,
    rounded_in_order,
    worst,
)
from pipelines.reporting.content.possible import only_possible
from pipelines.reporting.content.tables import Row, caveats_of, key_of, numbers, records
from pipelines.settings.breaks import breaks_between
from pipelines.settings.outcomes import Pay
from pipelines.settings.project import Settings
from pipelines.settings.series import Break
from pipelines.stages.lists import TABLES

_NATIONAL = {Quarter.noun: "estimates", Month.noun: "flash_estimates"}
# The statistic that stands for an outcome is the first of these that it has.
_MAIN_STATISTICS = ("vacancy_median", "vacancy_share", "vacancy_mean", "mean")


class Change(NamedTuple):
    key: Key
    base: Quarter
    figure: Figure
    same_settings: bool


class Edition:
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
        self.release, self.manifest, self.period = release, release.manifest, release.period
        self.settings, self.replaces = settings, replaces
        self.is_draft = draft or release.is_draft
        self.headline, self.kinds = self.manifest.headline, self.manifest.outcome_kinds
        self._releases = [*earlier, release]
        start = self.period.year_earlier.year_earlier.last_day  # a series has two years
        recent = [each for each in earlier if each.period.last_day >= start]
        self.recent = {each.period: Edition(each, settings=settings) for each in recent}
        self.earlier = {
            period: edition
            for period, edition in self.recent.items()
            if period.noun == self.period.noun and period < self.period
        }
        self._tables: dict[str, pd.DataFrame] = {}

    def table(self, name: str) -> pd.DataFrame:
        """Return a table as it may leave the office: with no withheld or impossible value."""
        if name not in self._tables:
            rows = self._flagged(name, self._stored(name))
            if {"estimate", "statistic"} <= set(rows):
                unit = cache(lambda *names: self.unit(Key(*names)))
                names = rows.reindex(columns=Key._fields[:3], fill_value="").to_numpy()
                rows = only_possible(rows, [unit(*each) for each in names])
            self._tables[name] = TABLES[name].withheld(rows)
            if name == "validation" and not rows.empty:  # a withheld group's failure is still told
                self._tables[name]["failed"] = rows["failed"]
        return self._tables[name]

    def _stored(self, name: str) -> pd.DataFrame:
        if name == "changes":
            return self._national_changes()
        if compute := TABLES[name].from_releases:
            return compute(self._releases, self.settings)
        return self.release.table(name)

    def _flagged(self, name: str, table: pd.DataFrame) -> pd.DataFrame:
        """Withhold, too, the rows that would repeat a figure which is withheld elsewhere."""
        if name == "sensitivity" and not table.empty:
            return table.loc[[self[key_of(row)].is_shown for row in records(table)]]
        if name == "validation" and not table.empty:
            groups = (Key(SURVEY, SURVEY_OCCUPATION, "vacancy_share", c) for c in table["category"])
            repeats = [self[key].withheld or self.withholds_totals for key in groups]
            return table.assign(suppressed=table["suppressed"] | pd.Series(repeats, table.index))
        return table

    def rows(self, name: str) -> list[Row]:
        return records(self.table(name))

    @cached_property
    def recorded(self) -> dict[str, Any]:
        """The settings that the release was made with, which need not be today's."""
        return json.loads(self.manifest.settings)

    @cached_property
    def national(self) -> dict[Key, Figure]:
        """The whole population's figures, of every estimator and of the survey."""
        survey = self.table("survey_estimates")
        whole = survey if survey.empty else survey[survey["domain"].isna()]
        name = _NATIONAL[self.period.noun]
        return self._figures("survey_estimates", whole) | self._figures(name, self.table(name))

    @cached_property
    def figures(self) -> dict[Key, Figure]:
        """What is published: the survey's figures and the headline's, in every domain."""
        by_domain = self.table("domain_estimates")
        if not by_domain.empty:
            by_domain = by_domain[by_domain["estimator"] == self.headline]
        return (
            self._figures("survey_estimates", self.table("survey_estimates"))
            | {key: each for key, each in self.national.items() if key.estimator == self.headline}
            | self._figures("domain_estimates", by_domain)
        )

    def __getitem__(self, key: Key) -> Figure:
        """Return a figure. One that does not exist has no number."""
        return self.national.get(key) or self.figures.get(key) or Figure(self.unit(key))

    def is_built_in(self, outcome: str) -> bool:
        """Say whether an outcome is built in. A user's may share its name, but not its label."""
        known = self.settings.built_in_outcomes.get(outcome)
        found = self.kinds.get(outcome), self.manifest.outcomes.get(outcome)
        return known is not None and found == (known.kind, known.label)

    def is_pay(self, outcome: str) -> bool:
        """Say whether an outcome is advertised pay, under whatever name or label."""
        spec = self.settings.outcome_specs.get(outcome)
        return isinstance(spec, Pay) or (outcome == PAY and self.is_built_in(outcome))

    def unit(self, key: Key) -> Unit:
        if key.estimator != SURVEY and self.kinds.get(key.outcome) == "number":
            return "money" if self.is_built_in(key.outcome) else "number"
        if key.statistic == "rate":
            return "rate"
        return "count" if key.statistic.endswith("total") else "share"

    def main_key(self, outcome: str) -> Key | None:
        """Return the figure that stands for a condition or a number, if it was estimated."""
        keys = (Key(self.headline, outcome, statistic) for statistic in _MAIN_STATISTICS)
        return next((key for key in keys if key in self.national), None)

    @cached_property
    def key_figures(self) -> list[Key]:
        """The few national figures that lead every publication."""
        outcomes = sorted(self.kinds, key=lambda name: self.kinds[name] != "number")
        keys = [VACANCIES, EMPLOYERS, VACANCY_RATE, *map(self.main_key, outcomes)]
        return [key for key in keys if key and key in self.national]

    @cached_property
    def pay_shares(self) -> list[Key]:
        """The key figures that say how to read pay, and so are told with it."""
        return [
            key
            for key in self.key_figures
            if key.outcome in ("pay_lower_bound", "pay_at_minimum")
            and self.is_built_in(key.outcome)
            and self.is_built_in(PAY)
        ]

    @cached_property
    def unavailable(self) -> list[str]:
        """Outcomes that were asked for, but that the offers did not have."""
        found = {key.outcome for key in self.national if key.estimator == self.headline}
        return [name for name in self.kinds if name not in found]

    @cached_property
    def estimators(self) -> list[str]:
        """The estimators that have figures, the headline first."""
        names = [key.estimator for key in self.national if key.estimator != SURVEY]
        return list(dict.fromkeys([self.headline, *names]))

    @cached_property
    def levels(self) -> dict[str, list[str]]:
        """The levels of each domain."""
        found: dict[str, dict[str, None]] = {}
        for key in self.figures:
            if key.domain:
                found.setdefault(key.domain, {})[key.level] = None
        return {domain: list(levels) for domain, levels in found.items()}

    def categories(self, estimator: str, outcome: str) -> list[str]:
        own = (key for key in self.national if key[:2] == (estimator, outcome) and key.category)
        return list(dict.fromkeys(key.category for key in own))

    @cached_property
    def withholds_totals(self) -> bool:
        """Whether the samples are too small even for the whole population's figures."""
        return any(each.withheld for key, each in self.national.items() if not key.category) and (
            self[VACANCIES].withheld or not any(self[key].is_shown for key in self.key_figures)
        )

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

    def _national_changes(self) -> pd.DataFrame:
        """Leave out changes in domains, since one could give away a cell that is withheld."""
        releases = [each.release for each in (*self.earlier.values(), self)]
        table = changes(releases, self.settings, only=self.period)
        if table.empty:
            return table
        table = table[table["domain"].isna()].drop(columns=["domain", "level"])
        is_open = [all(end.is_shown for end in self._ends(row)) for row in records(table)]
        return table.loc[is_open]

    @cached_property
    def changes(self) -> list[Change]:
        """The changes in published national figures. Each has the marks of both its ends."""
        found = []
        for row in self.rows("changes"):
            if (key := key_of(row)).estimator in (SURVEY, self.headline):
                where = self._where(key) | {"base_quarter": row["base_quarter"]}
                figure = Figure(
                    self.unit(key),
                    *numbers(row, "change", "se", "ci_low", "ci_high"),
                    quality=worst(*(end.quality for end in self._ends(row))),
                    caveats=tuple(code for end in self._ends(row) for code in end.caveats),
                    is_change=True,
                    source=Source("changes", "change", where),
                )
                if SERIES_BREAK in caveats_of(row):
                    figure = BROKEN
                base = Quarter.parse(row["base_quarter"])
                found.append(Change(key, base, figure, row["same_settings"]))
        return found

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
        if not self.revision:
            return []
        old, moved = self._replaced, []
        for key in self.key_figures:
            old_key = key if key.estimator == SURVEY else key._replace(estimator=old.headline)
            before, after = old[old_key], self[key]
            if (
                before.is_shown
                and after.is_shown
                and not math.isclose(before.estimate, after.estimate)
            ):
                where = self._where(old_key) | {"release": old.release.number}
                before = replace(before, source=Source("revisions", "estimate", where))
                moved.append((key, before, after))
        return moved

    @cached_property
    def comparison(self) -> Comparison:
        names = ("source_agreement", "validation", "sensitivity", "unidentified_offers")
        return Comparison(self.release, self.national, *map(self.rows, names))

    @cached_property
    def key_changes(self) -> dict[Quarter, dict[Key, Figure]]:
        """Each key figure's change, by the quarter compared with, the latest first."""
        found = {(change.base, change.key): change.figure for change in self.changes}

        def change(base: Quarter, key: Key) -> Figure:
            is_withheld = self[key].withheld or self.earlier[base][key].withheld
            return found.get((base, key)) or Figure(self.unit(key), withheld=is_withheld)

        bases = sorted({base for base, key in found if key in self.key_figures}, reverse=True)
        return {base: {key: change(base, key) for key in self.key_figures} for base in bases}

    @property
    def has_small_areas(self) -> bool:
        return self.release.path("small_area_estimates").exists()

    @cached_property
    def counties(self) -> list[Row]:
        """The counties' codes and names, which say nothing of any employer."""
        return records(self.release.table("counties"))

    @cached_property
    def _replaced(self) -> "Edition":
        return Edition(self.replaces or self.release, settings=self.settings)

    def _ends(self, change: Row) -> tuple[Figure, Figure]:
        key = key_of(change)
        return self.earlier[Quarter.parse(change["base_quarter"])][key], self[key]

    def _where(self, key: Key) -> dict[str, object]:
        return {self.period.column: self.period.value, **key._asdict()}

    def _figures(self, name: str, table: pd.DataFrame) -> dict[Key, Figure]:
        wanted = [*Key._fields, "estimate", "se", "ci_low", "ci_high"]
        wanted += ["quality", "caveats", "suppressed"]
        found = {}
        for row in records(table[[column for column in wanted if column in table]]):
            key = key_of(row)
            found[key] = Figure(
                self.unit(key),
                *numbers(row, "estimate", "se", "ci_low", "ci_high"),
                quality=row["quality"] or "good",
                caveats=caveats_of(row),
                withheld=row["suppressed"],
                source=Source(name, "estimate", self._where(key)),
            )
        for median in [key for key in found if key.statistic == "vacancy_median"]:
            keys = [key for each in QUANTILES if (key := median._replace(statistic=each)) in found]
            found |= zip(keys, rounded_in_order([found[key] for key in keys]), strict=True)
        return found
