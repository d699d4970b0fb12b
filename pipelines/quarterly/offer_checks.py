"""Checks that the offers' fields and values are what the rules and outcomes take them to be."""

import pandas as pd

from estimation.errors import listing
from pipelines.cleaning.fates import vanished_fields
from pipelines.quarterly.build import QuarterBuild

Finding = tuple[bool, float, str]  # whether it passed, the value measured, and a sentence on it


def rule_fields(build: QuarterBuild) -> Finding:
    """The download has every field that a cleaning rule needs. Without it the rule passes all."""
    if not (vanished := vanished_fields(build.facts("offers"), build.settings)):
        return True, 0, "Every rule's field is there."
    found = ", ".join(f"{field} (for {rule})" for field, rule in vanished.items())
    return (
        False,
        len(vanished),
        f"No offer has a value in {found}, so offers would pass unjudged. If these downloads "
        "never had it, list it in cleaning.absent_fields.",
    )


def outcomes_listed(build: QuarterBuild) -> Finding:
    """Every outcome that wakat.toml defines is in estimation.outcomes."""
    settings = build.settings
    if not (unlisted := [name for name in settings.outcomes if name not in settings.outcome_specs]):
        return True, 0, "Every defined outcome is listed."
    return (
        False,
        len(unlisted),
        f"Defined under [outcomes] but not estimated: {listing(unlisted, 20)}. "
        "Add each to estimation.outcomes, or remove its table.",
    )


def outcomes_available(build: QuarterBuild) -> Finding:
    """The offers have values for every outcome. One that has none is not estimated."""
    lacking = build.facts("cbop_units")["unavailable"]
    sentences = (f"'{name}' is not estimated: {reason}." for name, reason in lacking.items())
    return not lacking, len(lacking), " ".join(sentences) or "Every outcome's field is there."


def named_values(build: QuarterBuild) -> Finding:
    """Some offer has each value that an outcome or a rule names. Another may be misspelt."""
    unmatched = build.facts("cbop_units")["unmatched"] | build.facts("cleaned_offers")["unmatched"]
    sentences = (f"{name}: {'; '.join(clauses)}." for name, clauses in unmatched.items())
    return (
        not unmatched,
        sum(map(len, unmatched.values())),
        " ".join(sentences) or "Every named value occurs.",
    )


def missing_values(build: QuarterBuild) -> Finding:
    """Few linked offers lack an outcome's value, and fewer have one that cannot be used."""
    limits, facts = build.settings.checks, build.facts("cbop_units")
    missing = build.table("cbop_units", "missing_values")
    if missing.empty:
        return True, 0, "No linked offer lacks a value."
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
    return (
        worst <= limits.max_missing and worst_unusable <= limits.max_unreadable,
        worst,
        f"Linked offers left out of one outcome only. {'; '.join(clauses)}.",
    )
