"""Tables about the releases themselves, and tables that span several of them."""

import pandas as pd

from pipelines.common.periods import Quarter
from pipelines.releases.changes import changes, revisions
from pipelines.releases.release import Release, latest, of_kind
from pipelines.settings.names import labels_table
from pipelines.settings.project import Settings
from pipelines.tables.columns import (
    CATEGORY,
    DOMAIN,
    DOMAIN_FIGURE_KEY,
    FIT,
    INTERVAL,
    STATISTIC,
    WITHHELD,
)
from pipelines.tables.table import Column, Table, count, flag, integer, number, text


def provenance(releases: list[Release], settings: Settings) -> pd.DataFrame:
    current = latest(releases)
    rows = [
        release.manifest.model_dump()
        | {f"{name}_sha256": checksum for name, checksum in release.manifest.sources.items()}
        | {
            release.period.column: release.period.value,
            "settings_sha256": release.manifest.settings_sha256,
            "is_current": release in current,
            "settings_current": release.has_settings(settings),
            "accepted": " ".join(release.accepted) or None,
            "withdrawn_at": release.withdrawal and release.withdrawal.at,
            "withdrawn_by": release.withdrawal and release.withdrawal.by,
            "withdrawal_reason": release.withdrawal and release.withdrawal.reason,
        }
        for release in releases
    ]
    keys = [releases[0].period.column, *PROVENANCE.own_columns, "synthetic"] if releases else []
    return pd.DataFrame([{key: row.get(key) for key in keys} for row in rows])


CHANGES = Table(
    "changes",
    "The change in each figure since the last quarter and the last year.",
    {
        **FIT,
        **STATISTIC,
        **DOMAIN,
        "period": text("quarter or year."),
        "base_quarter": text("The earlier quarter."),
        "change": number("This quarter's estimate minus the earlier one."),
        "se": number("Its standard error."),
        "ci_low": number("The lower confidence limit."),
        "ci_high": number("The upper confidence limit."),
        "correlation": number("Between the two estimates, from replicates keyed on the employer."),
        "paired": flag("False if the quarters share no replicates and were taken as independent."),
        "same_settings": flag("False if the settings differ, which may explain the change."),
        **CATEGORY,
        "df": number("The degrees of freedom of its interval."),
        "caveats": text(
            "Those of both estimates. With series_break they are not comparable, and the change "
            "has no limits."
        ),
        **WITHHELD,
    },
    key=(*DOMAIN_FIGURE_KEY, "period"),
    audience="public",
    from_releases=lambda releases, settings: changes(of_kind(latest(releases), Quarter), settings),
)
CHECKS = Table(
    "checks",
    "The checks on the published release.",
    {
        "name": text("The check."),
        "passed": flag("Whether it passed. NULL if it could not be made."),
        "blocking": flag("Whether a failure would have stopped publication."),
        "value": number("What it measured."),
        "message": text("The finding in words."),
        "threshold": number("The limit that the value was held against, if it has one."),
        "affects_headline": flag("Whether a failure casts doubt on the headline's figures."),
        "holds": flag("Whether a failure holds the release as a draft until a person accepts it."),
    },
    key=("name",),
    audience="report",
    disclosure="aggregate",
)
PROVENANCE = Table(
    "provenance",
    "What each release, current, replaced or withdrawn, was made from.",
    {
        "release": integer("Its number within the quarter."),
        "is_current": flag("True for the release in the other tables."),
        "settings_current": flag(
            "False if wakat.toml had changed by the time this database was built."
        ),
        "published_at": Column("TIMESTAMP", "When it was published, in UTC."),
        "published_by": text("The person, or the automation, that published it."),
        "reason": text("The reason that this person gave."),
        "accepted": text("The findings of failed plausibility checks that the reason overrode."),
        "withdrawn_at": Column("TIMESTAMP", "When it was withdrawn, in UTC. NULL if it never was."),
        "withdrawn_by": text("Who withdrew it."),
        "withdrawal_reason": text("Why."),
        "snapshot_source": text("captured or saved."),
        "snapshot_path": text("Its folder within the warehouse."),
        "snapshot_date": Column("DATE", "The day whose offers it holds. NULL if undated."),
        "snapshot_offset_days": integer("Days from the quarter's end to that day."),
        "snapshot_sha256": text("The download's checksum."),
        "frame_sha256": text("The frame file's checksum."),
        "survey_sha256": text("The survey file's checksum."),
        "occupations_sha256": text("The occupations file's checksum. NULL if there was none."),
        "settings": text("The settings that affect figures, as JSON, without credentials."),
        "settings_sha256": text("Their checksum."),
        "seed": Column("HUGEINT", "The seed."),
        "confidence": number("The confidence level of the intervals."),
        "headline": text("The headline estimator."),
        "code_version": text("wakat's version, and a hash of its source."),
        "packages": text("The versions of the numerical packages."),
        "units_in_both": count("Surveyed employers with a vacancy that are in the register too."),
        "format": integer("The warehouse's format version."),
    },
    key=("release",),
    from_releases=lambda releases, settings: provenance(of_kind(releases, Quarter), settings),
)
REVISIONS = Table(
    "revisions",
    "Figures that a later release of the same quarter changed or removed.",
    {
        **FIT,
        **STATISTIC,
        **DOMAIN,
        **INTERVAL,
        **CATEGORY,
        "release": integer("The release that had this figure; see provenance."),
        "replaced_at": Column("TIMESTAMP", "When it was replaced, in UTC."),
        "new_estimate": number("The estimate that replaced it. NULL if it was removed."),
        "new_se": number("That estimate's standard error."),
        "cause": text("What differed: snapshot, frame, survey, occupations, settings or code."),
    },
    key=(*DOMAIN_FIGURE_KEY, "release"),
    from_releases=lambda releases, _: revisions(of_kind(releases, Quarter)),
)
LABELS = Table(
    "labels",
    "The names of outcomes, domains and their codes, in Polish and English: the built-in ones, "
    "and those under [labels] in wakat.toml.",
    {
        "variable": text("The outcome, or the domain's column."),
        "code": text(
            "The `level` or `category` that is named. NULL for the name of the variable itself."
        ),
        "position": integer("The code's place in the customary order."),
        "label_pl": text("The Polish name."),
        "label_en": text("The English name."),
        "first_quarter": text(
            "The first quarter in which the code has this name. Join on quarter BETWEEN "
            "first_quarter AND last_quarter."
        ),
        "last_quarter": text("The last such quarter."),
    },
    key=("variable", "code", "first_quarter"),
    period=None,
    from_releases=lambda _, settings: labels_table(settings),
)

TABLES = (CHANGES, CHECKS, PROVENANCE, REVISIONS, LABELS)
