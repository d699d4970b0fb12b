"""How far the two sources can be trusted together: agreement, validation and sensitivity."""

import math
from statistics import NormalDist
from typing import NamedTuple

from pipelines.reporting.content.figures import Figure, Key, Unit
from pipelines.reporting.content.public_release import PublicRelease
from pipelines.reporting.content.tables import Row, caveats_of, key_of, numbers

BASELINE = "baseline"
_WITH_UNIDENTIFIED = "with unidentified offers"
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
        """The offers' estimate minus the survey's. Divided by its standard error, it gives `z`."""
        if not self.from_register.is_shown:
            return self.from_register
        gap = self.from_register.estimate - self.from_survey.estimate
        return Figure("share", gap, self.gap_se, is_change=True)


class Comparison:
    """The figures of the tables that compare the sources."""

    def __init__(self, public: PublicRelease) -> None:
        self._public = public
        self._multiplier = NormalDist().inv_cdf((1 + public.manifest.confidence) / 2)
        # An agreement is found by its measure, domain and level.
        self.agreements = dict(map(self._agreement, public.rows("source_agreement")))
        self.validations = [self._validation(row) for row in public.rows("validation")]
        self.headline_validations = [
            each for each in self.validations if each.estimator == public.headline
        ]
        self.scenarios = _scenarios(public)

    def agreement(self, measure: str, domain: str = "", level: str = "") -> Figure:
        return self.agreements.get((measure, domain, level)) or Figure("share")

    def with_unidentified(self, key: Key) -> Figure | None:
        """Return what a figure would be if the offers with no identifier counted."""
        return self.scenarios.get(key, {}).get(_WITH_UNIDENTIFIED)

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
            source=self._public.source(table, f"{prefix}estimate", **where),
        )


def _scenarios(public: PublicRelease) -> dict[Key, dict[str, Figure]]:
    """Return each figure's scenarios. They borrow its standard error, to be rounded as it is."""
    national = public.national
    found: dict[Key, dict[str, Figure]] = {}
    for row in public.rows("sensitivity"):
        key, name = key_of(row), row["scenario"]
        found.setdefault(key, {})[name] = Figure(
            national[key].unit,
            numbers(row, "estimate")[0],
            national[key].se,
            caveats=caveats_of(row),
            source=public.source("sensitivity", "estimate", **key._asdict(), scenario=name),
        )
    # The table `sensitivity` has no categories, so their one scenario comes from another.
    for row in public.rows("unidentified_offers"):
        key = Key(public.headline, row["outcome"], "vacancy_share", row["category"])
        if key.category and key in national and national[key].is_shown:
            where = {"outcome": key.outcome, "category": key.category}
            figure = Figure(
                "share",
                numbers(row, "headline_with")[0],
                national[key].se,
                withheld=row["suppressed"],
                source=public.source("unidentified_offers", "headline_with", **where),
            )
            found[key] = {_WITH_UNIDENTIFIED: figure}
    return found
