"""The CSV files: tables of the warehouse, with sensitive cells withheld."""

import csv
from collections.abc import Callable
from functools import cache
from pathlib import Path
from statistics import NormalDist

import numpy as np
import pandas as pd

from pipelines.common.periods import Quarter
from pipelines.releases import older
from pipelines.reporting.content.edition import Edition
from pipelines.reporting.content.figures import SURVEY
from pipelines.reporting.text.wording import Wording
from pipelines.stages.lists import TABLES

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
# These columns come last, in this order, so that a program which counts columns finds those of a
# file's first version where it expects them.
_OF_FIGURES = ("category", "df", "caveats", "se_refit", "marks")
_ADDED_COLUMNS = {
    "estimates": _OF_FIGURES,
    "domain_estimates": _OF_FIGURES,
    "survey_estimates": ("release", "snapshot_offset_days", "marks"),
    "changes": ("category", "df", "caveats", "suppressed"),
    "validation": ("gap_se",),
}
_FIRST = "survey_estimates"  # it has the number of vacancies, which most readers come for
PAPER_TABLE = "paper_table"


def export_tables(edition: Edition) -> dict[str, pd.DataFrame]:
    """Return each public table that has rows, by the name of its file."""
    public = [
        name
        for name, table in TABLES.items()
        if table.audience == "public" and table.period and isinstance(edition.period, table.period)
    ]
    public.sort(key=lambda name: name != _FIRST)
    tables = {name: _in_order(name, edition.table(name)) for name in public}
    if isinstance(edition.period, Quarter):
        tables[PAPER_TABLE] = _paper_table(edition)
    draft = {"draft": True} if edition.is_draft else {}
    return {name: table.assign(**draft) for name, table in tables.items() if not table.empty}


def describe(name: str, table: pd.DataFrame) -> str:
    """Say what an exported file holds, and whose figures those are for each outcome."""
    if name == PAPER_TABLE:
        return "The conditions’ means in per cent, laid out as the paper’s empirical table."
    if not {"outcome", "estimator"} <= set(table) or set(table["estimator"]) == {SURVEY}:
        return TABLES[name].description
    outcomes: dict[str, list[str]] = {}
    for outcome, rows in table[table["estimator"] != SURVEY].groupby("outcome", sort=False):
        outcomes.setdefault(", ".join(rows["estimator"].unique()), []).append(str(outcome))
    listed = "; ".join(f"{names} (for {', '.join(each)})" for names, each in outcomes.items())
    return f"{TABLES[name].description} Estimators: {listed}."


def _in_order(name: str, table: pd.DataFrame) -> pd.DataFrame:
    """Keep the described columns alone, and `caveats`, which says why a value is missing."""
    added = _ADDED_COLUMNS.get(name, ())
    first = [column for column in TABLES[name].columns if column not in added]
    return table[[each for each in dict.fromkeys([*first, *added, "caveats"]) if each in table]]


def _paper_table(edition: Edition) -> pd.DataFrame:
    """Lay out this quarter's conditions as the paper's empirical table, in per cent."""
    table = edition.table("estimates")
    is_condition = table["outcome"].map(edition.kinds) == "condition"
    means = table[is_condition & (table["statistic"] == "mean") & table["estimate"].notna()]
    matched = edition.table("match_distances").get("estimator", ())
    matching = means[means["estimator"].isin(matched)]
    variance = edition.manifest.variance
    if "se_refit" in matching and matching["se_refit"].notna().all():
        bootstrap = matching["se_refit"]
    elif variance == "algorithm3":  # `se` has the mini-bootstrap in it
        bootstrap = older.refitting_errors(matching, edition.release.table("replicates"))
    else:
        bootstrap = matching["se"]
    blocks = [means.drop(matching.index).assign(mini_bootstrap="not applicable")]
    if variance in ("bootstrap", "algorithm3"):
        blocks += [
            matching.assign(mini_bootstrap="with", se=matching["se_with_v2"]),
            matching.assign(mini_bootstrap="without", se=bootstrap),
        ]
    else:
        blocks.append(matching.assign(mini_bootstrap=f"{variance} variance"))
    rows = pd.concat(blocks).sort_values("outcome", kind="stable")
    margin = NormalDist().inv_cdf((1 + edition.manifest.confidence) / 2) * rows["se"]
    low, high = rows["estimate"] - margin, rows["estimate"] + margin
    figures = {
        "point": rows["estimate"],
        "se": rows["se"],
        "cv": rows["se"] / rows["estimate"],
        "ci_low": low.clip(0, 1),
        "ci_high": high.clip(0, 1),
    }
    labels = rows[["quarter", "outcome", "mini_bootstrap", "estimator"]]
    return labels.assign(
        **{f"{name}_percent": np.round(100 * values, 2) for name, values in figures.items()},
        synthetic=rows["synthetic"],
    )


def write_csv_files(tables: dict[str, pd.DataFrame], folder: Path, names: Wording | None) -> None:
    """Write the files. With `names`, they have semicolons, decimal commas and named codes."""
    for name, table in tables.items():
        text = as_csv(_with_names(table, names), ";", ",") if names else as_csv(table)
        # Without the byte order mark, Excel takes the file for cp1250.
        (folder / f"{name}.csv").write_bytes(text.encode("utf-8-sig" if names else "utf-8"))


def _with_names(table: pd.DataFrame, words: Wording) -> pd.DataFrame:
    """Add the name of each code, since Excel turns the code 02 into 2."""

    def named(namer: Callable[[str, str], str], variable: str, code: str) -> list[str | None]:
        namer, pairs = cache(namer), zip(table[variable], table[code], strict=True)
        return [namer(*pair) if isinstance(pair[1], str) else None for pair in pairs]

    added = {}
    if "category" in table:
        variable = "outcome" if "outcome" in table else "variable"
        added["category_name"] = named(words.category, variable, "category")
    if "level" in table:
        added["level_name"] = named(words.level, "domain", "level")
    return table.assign(**added)


def as_csv(table: pd.DataFrame, separator: str = ",", decimal: str = ".") -> str:
    texts, has_return = {}, False
    for column in table.select_dtypes(["object", "string"]):
        values = [value for value in table[column].unique() if isinstance(value, str)]
        has_return |= any("\r" in value for value in values)
        if any(value.startswith(_FORMULA_STARTS) for value in values):
            texts[column] = table[column].map(inert)
    # The writer quotes only the line breaks that it uses itself, and a bare \r would start a row.
    quoting = csv.QUOTE_NONNUMERIC if has_return else csv.QUOTE_MINIMAL
    return table.assign(**texts).to_csv(
        index=False, quoting=quoting, sep=separator, decimal=decimal
    )


def inert(cell: object) -> object:
    """Put an apostrophe before text that a spreadsheet would otherwise run as a formula."""
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(_FORMULA_STARTS) else cell
