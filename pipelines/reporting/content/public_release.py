"""What may be said of one release. Every publication reads its tables through this module."""

import json
from functools import cache, cached_property
from typing import Any

import pandas as pd

from pipelines.releases.release import Release
from pipelines.reporting.content.figures import (
    EMPLOYERS,
    PAY,
    QUANTILES,
    SURVEY,
    SURVEY_OCCUPATION,
    VACANCIES,
    VACANCY_RATE,
    Figure,
    Key,
    Source,
    Unit,
    rounded_in_order,
)
from pipelines.reporting.content.possible import only_possible
from pipelines.reporting.content.tables import Row, caveats_of, key_of, numbers, records
from pipelines.settings.outcomes import Pay
from pipelines.settings.project import Settings
from pipelines.stages.lists import TABLES

# The statistic that stands for an outcome is the first of these that it has.
_MAIN_STATISTICS = ("vacancy_median", "vacancy_share", "vacancy_mean", "mean")
_OF_A_FIGURE = [
    *Key._fields,
    *("estimate", "se", "ci_low", "ci_high", "quality", "caveats", "suppressed"),
]


class PublicRelease:
    """A release as the public may see it."""

    def __init__(self, release: Release, settings: Settings) -> None:
        self.release, self.manifest, self.period = release, release.manifest, release.period
        self.settings = settings
        self.headline, self.kinds = self.manifest.headline, self.manifest.outcome_kinds
        self._tables: dict[str, pd.DataFrame] = {}

    def table(self, name: str) -> pd.DataFrame:
        """Return a table as it may leave the office: with no withheld or impossible value."""
        if name not in self._tables:
            self._tables[name] = self._public(name, self._stored(name))
        return self._tables[name]

    def _public(self, name: str, stored: pd.DataFrame) -> pd.DataFrame:
        rows = self._flagged(name, stored)
        if {"estimate", "statistic"} <= set(rows):
            unit = cache(lambda *names: self.unit(Key(*names)))
            names = rows.reindex(columns=Key._fields[:3], fill_value="").to_numpy()
            rows = only_possible(rows, [unit(*each) for each in names])
        public = TABLES[name].withheld(rows)
        if name == "validation" and not rows.empty:  # a withheld group's failure is still told
            public["failed"] = rows["failed"]
        return public

    def _stored(self, name: str) -> pd.DataFrame:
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
        found: dict[Key, Figure] = {}
        # A series reads these from two years of releases, so only the columns it needs are read.
        for name in ("survey_estimates", self.release.national_table):
            if not (rows := self.release.table(name, _OF_A_FIGURE)).empty:
                whole = rows[rows["domain"].isna()] if "domain" in rows else rows
                found |= self._figures(name, self._public(name, whole))
        return found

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

    def figures_of(self, keys: list[Key]) -> list[Figure]:
        return [self[key] for key in keys]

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

    @cached_property
    def withholds_totals(self) -> bool:
        """Whether the samples are too small even for the whole population's figures."""
        return any(each.withheld for key, each in self.national.items() if not key.category) and (
            self[VACANCIES].withheld or not any(self[key].is_shown for key in self.key_figures)
        )

    @property
    def has_small_areas(self) -> bool:
        return self.release.path("small_area_estimates").exists()

    @cached_property
    def counties(self) -> list[Row]:
        """The counties' codes and names, which say nothing of any employer."""
        return records(self.release.table("counties"))

    def source(self, table: str, column: str, **where: object) -> Source:
        """Return the place in the warehouse of one of this period's numbers."""
        return Source(table, column, {self.period.column: self.period.value, **where})

    def _figures(self, name: str, table: pd.DataFrame) -> dict[Key, Figure]:
        found = {}
        for row in records(table[[column for column in _OF_A_FIGURE if column in table]]):
            key = key_of(row)
            found[key] = Figure(
                self.unit(key),
                *numbers(row, "estimate", "se", "ci_low", "ci_high"),
                quality=row["quality"] or "good",
                caveats=caveats_of(row),
                withheld=row["suppressed"],
                source=self.source(name, "estimate", **key._asdict()),
            )
        for median in [key for key in found if key.statistic == "vacancy_median"]:
            keys = [key for each in QUANTILES if (key := median._replace(statistic=each)) in found]
            found |= zip(keys, rounded_in_order([found[key] for key in keys]), strict=True)
        return found
