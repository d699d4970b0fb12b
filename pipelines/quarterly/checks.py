"""Checks on a quarter's stages. A blocking one that fails keeps the last good figures published."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import timedelta

import pandas as pd

from estimation.errors import listing
from pipelines.cleaning.fates import LINKING
from pipelines.common.errors import CheckError
from pipelines.quarterly import estimate_checks
from pipelines.quarterly.build import QuarterBuild
from pipelines.quarterly.offer_checks import (
    Finding,
    missing_values,
    named_values,
    outcomes_available,
    outcomes_listed,
    rule_fields,
)
from pipelines.warehouse.releases import Release, current_releases

_LONGEST_SILENCE = timedelta(days=60)  # with no new offer; an earlier quarter's download has more


@dataclass(frozen=True)
class CheckResult:
    name: str
    passed: bool
    blocking: bool
    value: float
    message: str


def snapshot_date(build: QuarterBuild) -> Finding:
    """The offers' own dates fit the day that the snapshot is taken to be of."""
    last_day, received = build.quarter.last_day, build.table("cleaned_offers")["received"]
    day = build.snapshot.day or last_day + timedelta(days=build.settings.cbop.tolerance_days)
    dates = pd.to_datetime(received)
    late = float((dates > pd.Timestamp(day)).mean())
    if dates.max() < pd.Timestamp(last_day - _LONGEST_SILENCE):
        return False, late, f"The newest offer is of {dates.max():%Y-%m-%d}: an older download?"
    return (
        late <= build.settings.checks.max_late_offers,
        late,
        f"{late:.1%} of offers were received after {day}.",
    )


def source_fields(build: QuarterBuild) -> Finding:
    """The download has the same fields as the last published quarter's."""
    return _compare_names(
        build,
        "source_fields",
        build.facts("offers")["source_fields"],
        build.settings.checks.max_changed_fields,
    )


def offer_count(build: QuarterBuild) -> Finding:
    """The number of offers is near the last published quarter's."""
    count = build.facts("offers")["offers"]
    if not (earlier := _earlier(build)):
        return True, 0, f"{count:,} offers; no earlier quarter to compare with."
    change = count / earlier.facts["offers"] - 1
    return (
        abs(change) <= build.settings.checks.max_offer_change,
        change,
        f"{count:,} offers, {change:+.1%} on {earlier.quarter}.",
    )


def fates_add_up(build: QuarterBuild) -> Finding:
    """The fates add up to the download."""
    judged, downloaded = int(_fates(build).sum()), build.facts("offers")["offers"]
    return judged == downloaded, judged - downloaded, f"{judged:,} fates for {downloaded:,} offers."


def unreadable_offers(build: QuarterBuild) -> Finding:
    """Few offers are unreadable."""
    fates = _fates(build)
    share = fates.get("unreadable", 0) / fates.sum()
    return (
        share <= build.settings.checks.max_unreadable,
        share,
        f"{share:.1%} of offers are unreadable.",
    )


def contract_types(build: QuarterBuild) -> Finding:
    """The contract types are the last published quarter's. A new one counts as employment."""
    return _compare_names(
        build,
        "contract_types",
        contract_names(build),
        build.settings.checks.max_changed_contract_types,
    )


def link_rate(build: QuarterBuild) -> Finding:
    """Enough of the offers that count as vacancies are linked to the frame."""
    fates = _fates(build)
    rate = fates.get("linked", 0) / max(fates[fates.index.isin(LINKING)].sum(), 1)
    return (
        rate >= build.settings.checks.min_link_rate,
        rate,
        f"{rate:.1%} of eligible offers are linked.",
    )


def unique_keys(build: QuarterBuild) -> Finding:
    """No REGON repeats in either sample, and no linked offer repeats."""
    linked = build.table("cleaned_offers").query("fate == 'linked'")
    keys = linked["id"], build.table("cbop_units")["regon"], build.table("survey_units")["regon"]
    repeats = sum(int(column.duplicated().sum()) for column in keys)
    return not repeats, repeats, f"{repeats} keys repeat."


def missing_regions(build: QuarterBuild) -> Finding:
    """Every region of the survey has employers in CBOP."""
    if "region" not in build.table("cbop_units"):
        return True, 0, "The frame has no region."
    missing = _without_donor(build, "region")
    message = (
        f"No linked offer is in region {listing(missing, 16)}."
        if missing
        else "Every region has linked offers."
    )
    return len(missing) <= build.settings.checks.max_missing_regions, len(missing), message


def categories_without_donor(build: QuarterBuild) -> Finding:
    """Every category of a covariate in the survey has an employer in CBOP."""
    linked = build.table("cbop_units")
    columns = [
        name
        for name in build.settings.model_columns
        if not pd.api.types.is_numeric_dtype(linked[name])
    ]
    lacking = {name: levels for name in columns if (levels := _without_donor(build, name))}
    if not lacking:
        return True, 0, "Every category has donors."
    found = "; ".join(f"column '{name}', {listing(levels)}" for name, levels in lacking.items())
    return (
        False,
        sum(map(len, lacking.values())),
        f"No donor has {found}. Join it to another with inputs.merge.",
    )


CHECKS: dict[str, tuple[Callable[[QuarterBuild], Finding], ...]] = {
    "offers": (rule_fields, source_fields, offer_count),
    "cleaned_offers": (snapshot_date, fates_add_up, unreadable_offers, contract_types, link_rate),
    "cbop_units": (outcomes_listed, outcomes_available, named_values, missing_values),
    "survey_units": (unique_keys, missing_regions, categories_without_donor),
    "source_agreement": (estimate_checks.sources_agree,),
    "fits": (estimate_checks.estimators_fitted,),
    "validation": (estimate_checks.validation_passes,),
    "sensitivity": (estimate_checks.covariate_sensitivity,),
    "estimates": (estimate_checks.failed_replicates, estimate_checks.estimator_disagreement),
}


def check_stage(build: QuarterBuild, stage: str) -> list[CheckResult]:
    results = []
    for check in CHECKS.get(stage, ()):
        passed, value, message = check(build)
        blocking = check.__name__ in build.settings.checks.blocking
        results.append(CheckResult(check.__name__, bool(passed), blocking, float(value), message))
    return results


def refuse_if_blocked(build: QuarterBuild, results: list[CheckResult]) -> None:
    for result in results:
        if result.blocking and not result.passed:
            raise CheckError(
                f"{build.quarter} is not published: the check {result.name} failed. "
                f"{result.message} Its limits are under [checks]."
            )


def contract_names(build: QuarterBuild) -> list[str]:
    return sorted(build.table("cleaned_offers")["contract"].dropna().unique())


def _fates(build: QuarterBuild) -> pd.Series:
    return build.table("cleaned_offers", "offer_fates").set_index("fate")["offers"]


def _earlier(build: QuarterBuild) -> Release | None:
    return next(
        (r for r in reversed(current_releases(build.settings.root)) if r.quarter < build.quarter),
        None,
    )


def _compare_names(build: QuarterBuild, fact: str, names: list[str], most: int) -> Finding:
    if not (earlier := _earlier(build)):
        return True, 0, f"{len(names)} found; no earlier quarter to compare with."
    before, now = set(earlier.facts[fact]), set(names)
    changes = [
        f"{kind}: {listing(sorted(found))}"
        for kind, found in (("New", now - before), ("Vanished", before - now))
        if found
    ]
    return (
        len(before ^ now) <= most,
        len(before ^ now),
        f"{'. '.join(changes) or 'No change'} since {earlier.quarter}.",
    )


def _without_donor(build: QuarterBuild, column: str) -> list[str]:
    survey = build.table("survey_units")
    surveyed = survey[column][survey["in_population"]].dropna().unique()
    return sorted(set(surveyed) - set(build.table("cbop_units")[column].unique()))
