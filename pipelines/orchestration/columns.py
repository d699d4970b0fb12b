"""What the columns of a stage's file hold, including those that no `Table` describes."""

import re

from pipelines.settings.project import Settings
from pipelines.stages.lists import TABLES

# The tables whose descriptions also fit the working files that they are made from.
_MADE_FROM_THEM = ("survey_units", "cbop_units", "offer_fates", "domain_estimates", "estimates")
_WORKING = {
    "row": "The employer's place in the file.",
    "nip": "The employer's tax number.",
    "occupied_posts": "The employer's occupied posts, for the vacancy rate.",
    "position": "The offer's place in the download.",
    "details": "A checksum of the offer's details, by which copies are found.",
    "last_day_fate": "Its fate if offers that expire on the last day are counted.",
    "received": "The day from which the offer is valid.",
    "likeness": "The same for offers that differ only in their keys.",
    "county": "The county's code.",
    "region": "The region's code.",
    "name": "The county's name.",
    "deviations": "The bootstrap replicates, for changes between periods.",
}


def describe_columns(settings: Settings, table: str, columns: list[str]) -> list[tuple[str, str]]:
    """Return the name under which each column is shown, and what it holds."""
    of_frame = "The frame's column of that name: a covariate or a domain."
    chosen = dict.fromkeys(settings.unit_columns, of_frame)
    if table != "offers":
        of_outcome = "The employer's value of that outcome, over its offers."
        chosen |= dict.fromkeys(settings.outcome_specs, of_outcome)
    return [_describe(settings, table, column, _WORKING | chosen) for column in columns]


def _describe(
    settings: Settings, table: str, column: str, known: dict[str, str]
) -> tuple[str, str]:
    if table in TABLES and column in TABLES[table].columns:
        return column, TABLES[table].columns[column].description
    if encoded := re.fullmatch(r"field_((?:[0-9a-f]{2})+)", column):
        field = bytes.fromhex(encoded[1]).decode(errors="replace")
        return field, "The register's field of that name, which an outcome or a rule reads."
    if column in known:
        return column, known[column]
    for columns in (TABLES[name].columns for name in _MADE_FROM_THEM):
        if column in columns and table != "offers":
            return column, columns[column].description
    if column in type(settings.register.fields).model_fields:
        path = settings.register.fields.mapped.get(column)
        return column, f"The register's {path}." if path else "A field that this register lacks."
    return column, "A working column, which no release holds."
