"""Checks that the offers, their fields and their fates are what the rules take them to be."""

from datetime import timedelta

import pandas as pd

from estimation.errors import listing
from pipelines.cleaning.fates import LINKING, vanished_fields
from pipelines.tables.stage import Build, Finding, at_most, not_checked

# A download whose newest offer is older than this is probably an earlier quarter's.
_LONGEST_SILENCE = timedelta(days=60)


def rule_fields(build: Build) -> Finding:
    """The download has every field that a cleaning rule needs. Without it the rule passes all."""
    if not (vanished := vanished_fields(build.facts("offers"), build.settings)):
        return Finding(True, 0, "Every rule's field is there.")
    found = ", ".join(f"{field} (for {rule})" for field, rule in vanished.items())
    return Finding(
        False,
        len(vanished),
        f"No offer has a value in {found}, so offers would pass unjudged. If these downloads "
        "never had it, list it in cleaning.absent_fields.",
    )


def source_fields(build: Build) -> Finding:
    """The download has the same fields as the last published quarter's."""
    names, most = build.facts("offers")["source_fields"], build.settings.checks.max_changed_fields
    return _compare_names(build, "source_fields", names, most)


def offer_count(build: Build) -> Finding:
    """The number of offers is near the last published quarter's."""
    count = build.facts("offers")["offers"]
    if not build.earlier:
        return not_checked(f"{count:,} offers; no earlier quarter to compare with.")
    earlier, limit = build.earlier[-1], build.settings.checks.max_offer_change
    change = count / earlier.manifest.offers - 1
    message = f"{count:,} offers, {change:+.1%} on {earlier.period}."
    return Finding(abs(change) <= limit, change, message, limit)


def snapshot_date(build: Build) -> Finding:
    """The offers' own dates fit the day that the snapshot is taken to be of."""
    last_day, received = build.period.last_day, build.table("cleaned_offers")["received"]
    day = build.snapshot.day or last_day + timedelta(days=build.settings.fetching.tolerance_days)
    dates = pd.to_datetime(received)
    late = float((dates > pd.Timestamp(day)).mean())
    if dates.max() < pd.Timestamp(last_day - _LONGEST_SILENCE):
        return Finding(
            False, late, f"The newest offer is of {dates.max():%Y-%m-%d}: an older download?"
        )
    message = f"{late:.1%} of offers were received after {day}."
    return at_most(late, build.settings.checks.max_late_offers, message)


def fates_add_up(build: Build) -> Finding:
    """The fates add up to the download."""
    judged, downloaded = int(_fates(build).sum()), build.facts("offers")["offers"]
    return Finding(
        judged == downloaded, judged - downloaded, f"{judged:,} fates for {downloaded:,} offers."
    )


def unreadable_offers(build: Build) -> Finding:
    """Few offers are unreadable."""
    fates = _fates(build)
    share = fates.get("unreadable", 0) / fates.sum()
    message = f"{share:.1%} of offers are unreadable."
    return at_most(share, build.settings.checks.max_unreadable, message)


def contract_types(build: Build) -> Finding:
    """The contract types are the last published quarter's. A new one counts as employment."""
    most = build.settings.checks.max_changed_contract_types
    return _compare_names(build, "contract_types", contract_names(build), most)


def link_rate(build: Build) -> Finding:
    """Enough of the offers that count as vacancies are linked to the frame."""
    fates = _fates(build)
    rate = fates.get("linked", 0) / max(fates[fates.index.isin(LINKING)].sum(), 1)
    limit = build.settings.checks.min_link_rate
    return Finding(rate >= limit, rate, f"{rate:.1%} of eligible offers are linked.", limit)


def outcomes_listed(build: Build) -> Finding:
    """Every outcome that wakat.toml defines is in estimation.outcomes."""
    settings = build.settings
    if not (unlisted := [name for name in settings.outcomes if name not in settings.outcome_specs]):
        return Finding(True, 0, "Every defined outcome is listed.")
    return Finding(
        False,
        len(unlisted),
        f"Defined under [outcomes] but not estimated: {listing(unlisted, 20)}. "
        "Add each to estimation.outcomes, or remove its table.",
    )


def outcomes_available(build: Build) -> Finding:
    """The offers have values for every outcome. One that has none is not estimated."""
    lacking = build.facts("cbop_units")["unavailable"]
    sentences = (f"'{name}' is not estimated: {reason}." for name, reason in lacking.items())
    return Finding(
        not lacking, len(lacking), " ".join(sentences) or "Every outcome's field is there."
    )


def named_values(build: Build) -> Finding:
    """Some offer has each value that an outcome or a rule names. Another may be misspelt."""
    unmatched = build.facts("cbop_units")["unmatched"] | build.facts("cleaned_offers")["unmatched"]
    sentences = (f"{name}: {'; '.join(clauses)}." for name, clauses in unmatched.items())
    return Finding(
        not unmatched,
        sum(map(len, unmatched.values())),
        " ".join(sentences) or "Every named value occurs.",
    )


def missing_values(build: Build) -> Finding:
    """Few linked offers lack an outcome's value, and fewer have one that cannot be used."""
    limits, facts = build.settings.checks, build.facts("cbop_units")
    missing = build.table("cbop_units", "missing_values")
    if missing.empty:
        return Finding(True, 0, "No linked offer lacks a value.")
    missing["share"] = missing["offers"] / facts["linked_offers"]
    estimated = missing[~missing["outcome"].isin(facts["unavailable"])]
    worst, worst_unusable = (
        max(part.groupby("outcome")["share"].sum(), default=0.0)
        for part in (estimated, estimated[estimated["reason"] != "absent"])
    )
    clauses = (
        f"{row.outcome}: {row.field} is {row.reason} in {row.offers:,} ({row.share:.1%})"
        + ("" if pd.isna(row.example) else f", such as '{row.example}'")
        for row in missing.itertuples()
    )
    return Finding(
        worst <= limits.max_missing and worst_unusable <= limits.max_unreadable,
        worst,
        f"Linked offers left out of one outcome only. {'; '.join(clauses)}.",
        limits.max_missing,
    )


def contract_names(build: Build) -> list[str]:
    return sorted(build.table("cleaned_offers")["contract"].dropna().unique())


def _fates(build: Build) -> pd.Series:
    return build.table("cleaned_offers", "offer_fates").set_index("fate")["offers"]


def _compare_names(build: Build, fact: str, names: list[str], most: int) -> Finding:
    if not build.earlier:
        return not_checked(f"{len(names)} found; no earlier quarter to compare with.")
    earlier = build.earlier[-1]
    before, now = set(getattr(earlier.manifest, fact)), set(names)
    changes = [
        f"{kind}: {listing(sorted(found))}"
        for kind, found in (("New", now - before), ("Vanished", before - now))
        if found
    ]
    message = f"{'. '.join(changes) or 'No change'} since {earlier.period}."
    return at_most(len(before ^ now), most, message)
