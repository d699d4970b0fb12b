"""The SQL macros that give a question about `weighted_offers` an answer and a standard error."""

from collections.abc import Iterable
from importlib import resources
from string import Template

import numpy as np
from scipy import special

from estimation import CalibratedWeights
from pipelines.common import sql
from pipelines.settings.publication import Publication
from pipelines.tables.weighted_offers import QUALITIES

MACROS = {
    "svy_mean": "The mean of x over vacancies, or the share of them for which x is true.",
    "svy_total": "The sum of x over one quarter's vacancies. With x = 1, their number.",
    "svy_quantile": "The value of x that a share of vacancies is at or below.",
    "svy_diff": "The mean of x where is_first is true, less its mean where that is false.",
}
_SIGNATURE = "Made by wakat."  # ends the comment of each macro that wakat may replace
_MOST_DEGREES = 120
_FEW_DEGREES = 5
# The column `resampling` ends with their number, and is far quicker to read than they are.
_MOST_REPLICATES = """
    SELECT coalesce(max(split_part(resampling, '/', 4)::INTEGER), 0)
    FROM (SELECT DISTINCT resampling FROM {})
"""
_THEIRS = """
    SELECT DISTINCT lower(function_name) FROM duckdb_functions()
    WHERE database_name = current_database() AND schema_name = 'main' AND NOT internal
        AND NOT ends_with(coalesce(comment, ''), $signature)
"""


def create_macros(
    connection: sql.Connection,
    offers: str,
    rules: Publication,
    confidence: float,
    breaks: Iterable[str] = (),
) -> list[str]:
    """Create them for the table `offers`, whose series breaks at the quarters `breaks`.

    Return a note for each name that an analyst has taken.
    """
    [(replicates,)] = connection.execute(_MOST_REPLICATES.format(offers)).fetchall()
    theirs = {name for (name,) in connection.execute(_THEIRS, {"signature": _SIGNATURE}).fetchall()}
    names = {name: f"wakat_{name}" if name in theirs else name for name in MACROS}
    text = (resources.files(__package__) / "macros.sql").read_text("utf-8")
    passed = " + ".join(["0", *(f"({sql.text(each)} <= period)::INTEGER" for each in breaks)])
    values = names | _values(rules, confidence, replicates) | {"breaks_until": passed}
    connection.execute(Template(text).substitute(values))
    for name, stored_as in names.items():
        comment = sql.text(f"{MACROS[name]} {_SIGNATURE}")
        connection.execute(f"COMMENT ON MACRO {stored_as} IS {comment}")
    return [
        f"An analyst's own macro is named {name}, so wakat's is {stored_as}."
        for name, stored_as in names.items()
        if name != stored_as
    ]


def _values(rules: Publication, confidence: float, replicates: int) -> dict[str, object]:
    """DuckDB has no t distribution, so its critical values are listed."""
    weights = ["weight", *(f"replicates[{number + 1}]" for number in range(replicates))]
    critical = special.stdtrit(np.arange(1, _MOST_DEGREES + 1), 0.5 + confidence / 2)
    return rules.model_dump() | {
        "sums": ", ".join(f"sum(offer.{each} * x)" for each in weights),
        "fay": CalibratedWeights.scale_of(1),
        "critical_values": ", ".join(f"{each:.9e}" for each in critical),
        "normal_value": special.ndtri(0.5 + confidence / 2),
        "most_degrees": _MOST_DEGREES,
        "few_degrees": _FEW_DEGREES,
        "qualities": ", ".join(map(sql.text, QUALITIES)),
    }
