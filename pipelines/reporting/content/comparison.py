"""How far the two sources can be trusted together: agreement, validation and sensitivity."""

import math
from statistics import NormalDist
from typing import NamedTuple

from pipelines.releases.release import Release
from pipelines.reporting.content.figures import Figure, Key, Source, Unit
from pipelines.reporting.content.tables import Row, caveats_of, key_of, numbers

BASELINE, WITH_UNIDENTIFIED = "baseline", "with unidentified offers"
_AGREEMENT_UNITS: dict[str, Unit] = {
    "employers_in_both": "count",
    "surveyed_in_cbop": "count",
    "count_ratio": "number",
}


class Validation(NamedTuple):
    """Something that both sources measure, as estimated from offers and as surveyed."""

    variable: str
    category: str
    estimator: str
    from_register: Figure
    from_survey: Figure
    gap_se: float
    z: float
    failed: bool

    @property
    def gap(self) -> Figure:
        """The difference, with the standard error of which it is `z` times."""
        if not self.from_register.is_shown:
            return self.from_register
        gap = self.from_register.estimate - self.from_survey.estimate
        return Figure("share", gap, self.gap_se, is_change=True)


class Comparison:
    """The tables that compare the sources. Their rows come from an `Edition`, already withheld."""

    def __init__(
        self,
        release: Release,
        national: dict[Key, Figure],
        agreement: list[Row],
        validation: list[Row],
        sensitivity: list[Row],
        unidentified: list[Row],
    ) -> None:
        self._quarter = str(release.period)
        self._multiplier = NormalDist().inv_cdf((1 + release.manifest.confidence) / 2)
        # By measure, domain and level.
        self.agreements = dict(map(self._agreement, agreement))
        self.validations = [self._validation(row) for row in validation]
        self.headline_validations = [
            each for each in self.validations if each.estimator == release.manifest.headline
        ]
        # By figure and scenario. Each borrows the figure's standard error, to be rounded alike.
        self.scenarios: dict[Key, dict[str, Figure]] = {}
        for row in sensitivity:
            figure = national[key := key_of(row)]
            where = {"quarter": self._quarter, **key._asdict(), "scenario": row["scenario"]}
            source = Source("sensitivity", "estimate", where)
            self.scenarios.setdefault(key, {})[row["scenario"]] = Figure(
                figure.unit,
                numbers(row, "estimate")[0],
                figure.se,
                caveats=caveats_of(row),
                source=source,
            )
        for row in unidentified:  # `sensitivity` has no categories
            key = Key(release.manifest.headline, row["outcome"], "vacancy_share", row["category"])
            if key.category and key in national and national[key].is_shown:
                where = {"quarter": self._quarter, "outcome": key.outcome, "category": key.category}
                figure = Figure(
                    "share",
                    numbers(row, "headline_with")[0],
                    national[key].se,
                    withheld=row["suppressed"],
                    source=Source("unidentified_offers", "headline_with", where),
                )
                self.scenarios[key] = {WITH_UNIDENTIFIED: figure}

    def agreement(self, measure: str, domain: str = "", level: str = "") -> Figure:
        return self.agreements.get((measure, domain, level)) or Figure("share")

    def _agreement(self, row: Row) -> tuple[tuple[str, str, str], Figure]:
        name = (row["measure"], row.get("domain") or "", row.get("level") or "")
        where = dict(zip(("measure", "domain", "level"), name, strict=True))
        unit = _AGREEMENT_UNITS.get(row["measure"], "share")
        return name, self._figure("source_agreement", where, row, unit)

    def _validation(self, row: Row) -> Validation:
        gap_se, z = numbers(row, "gap_se", "z")
        where = {name: row[name] for name in ("variable", "category", "estimator")}
        return Validation(
            row["variable"],
            row["category"] or "",
            row["estimator"],
            self._figure("validation", where, row, "share"),
            self._figure("validation", where, row, "share", prefix="survey_"),
            gap_se,
            z,
            bool(row["failed"]),
        )

    def _figure(self, table: str, where: Row, row: Row, unit: Unit, prefix: str = "") -> Figure:
        """Make a figure with a normal interval, since these tables have no limits of their own."""
        estimate, se = numbers(row, f"{prefix}estimate", f"{prefix}se")
        margin = se * self._multiplier if se else math.nan
        low, high = estimate - margin, estimate + margin
        return Figure(
            unit,
            estimate,
            se,
            0 if low < 0 <= estimate else low,
            1 if unit == "share" and estimate <= 1 < high else high,
            caveats=() if prefix else caveats_of(row),
            withheld=bool(row.get("suppressed")),
            source=Source(table, f"{prefix}estimate", {"quarter": self._quarter, **where}),
        )
