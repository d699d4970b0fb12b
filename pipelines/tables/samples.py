"""The two samples of a build in the library's terms, which every estimating stage shares."""

from typing import Any
from weakref import WeakKeyDictionary

from pipelines.cleaning.outcomes import value_column
from pipelines.common.periods import Period, Quarter
from pipelines.estimating.levels import common_levels
from pipelines.estimating.samples import QuarterSamples
from pipelines.releases.release import latest, of_kind
from pipelines.settings.outcomes import Category
from pipelines.settings.project import Settings
from pipelines.tables.stage import Build

# The stages that the samples come from.
SAMPLES = ("cbop_units", "survey_units", "survey_occupations", "earlier_overlap")
_samples: WeakKeyDictionary[Build, QuarterSamples] = WeakKeyDictionary()


def quarter_samples(build: Build) -> QuarterSamples:
    """Prepare the samples once for a build, so that its stages share the survey's design."""
    if build not in _samples:
        levels = {name: each["levels"] for name, each in build.context("fits").items()}
        _samples[build] = samples_of(build, build.settings, build.period, levels)
    return _samples[build]


def samples_of(
    build: Build, settings: Settings, quarter: Period, levels: dict[str, list[str]]
) -> QuarterSamples:
    return QuarterSamples(
        settings,
        quarter,
        build.table("cbop_units"),
        build.table("cbop_units", "offer_values"),
        build.table("survey_units"),
        build.table("survey_occupations"),
        levels,
        build.table("earlier_overlap", "earlier_offers"),
        build.table("earlier_overlap", "earlier_employers"),
    )


def rule_of(category: Category) -> dict[str, Any]:
    """Return all that decides a category's levels."""
    return category.model_dump(mode="json", exclude={"label"})


def kept_levels(build: Build) -> dict[str, dict[str, Any]]:
    """Return, for each categorical outcome, its `levels` and the `rule` that chose them.

    They are those of the nearest other published quarter with the same rule, so that a level, and
    what is pooled, means the same in every quarter.
    """
    specs = build.settings.outcome_specs
    categories = {name: spec for name, spec in specs.items() if isinstance(spec, Category)}
    if not categories:
        return {}
    others = [
        each for each in of_kind(latest(build.releases), Quarter) if each.period != build.period
    ]
    others.sort(key=lambda each: abs(each.period.last_day - build.period.last_day))
    kept = {}
    for name, spec in categories.items():
        rule = rule_of(spec)
        earlier = (each.manifest.kept_levels.get(name, {}) for each in others)
        if not (found := next((e for e in earlier if e.get("rule") == rule and e["levels"]), None)):
            offers = build.table("cbop_units", "offer_values")
            levels = common_levels(offers[value_column(name)], offers["regon"], spec)
            found = {"rule": rule, "levels": levels}
        kept[name] = found
    return kept
