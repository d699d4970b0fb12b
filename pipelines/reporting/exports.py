"""CSV and xlsx exports, with sensitive cells withheld."""

import csv
import io
from pathlib import Path

import numpy as np
import pandas as pd
import xlsxwriter

from estimation.results.table import interval
from pipelines.warehouse.releases import Release
from pipelines.warehouse.schema import TABLES

_IDENTIFYING = [
    "quarter",
    "synthetic",
    "outcome",
    "estimator",
    "statistic",
    "domain",
    "level",
    "suppressed",
]
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def withheld(figures: pd.DataFrame) -> pd.DataFrame:
    """A suppressed figure keeps only its name: its counts and flags would tell on it too."""
    values = figures.drop(columns=_IDENTIFYING, errors="ignore")
    counts = dict.fromkeys(values.select_dtypes("integer"), "Int64")  # masking would make floats
    return figures.assign(**values.astype(counts).mask(figures["suppressed"], axis=0))


def export_tables(
    release: Release, changes: pd.DataFrame, earlier: list[Release]
) -> dict[str, pd.DataFrame]:
    def ordered(name: str, table: pd.DataFrame) -> pd.DataFrame:
        return table[[column for column in TABLES[name].columns if column in table]]

    tables = {
        name: ordered(name, withheld(release.table(name)))
        for name in ("estimates", "domain_estimates")
    }
    if not changes.empty:
        # A change in a domain could give away a cell that only one of the two quarters withholds.
        open_quarters = [
            str(each.quarter)
            for each in (*earlier, release)
            if not each.table("estimates")["suppressed"].any()
        ]
        national = (
            changes["domain"].isna()
            & changes["quarter"].isin(open_quarters)
            & changes["base_quarter"].isin(open_quarters)
        )
        tables["changes"] = ordered("changes", changes[national].drop(columns=["domain", "level"]))
    tables["offer_fates"] = ordered("offer_fates", release.table("offer_fates"))
    tables["paper_table"] = _paper_table(release)
    return {name: table for name, table in tables.items() if not table.empty}


def _paper_table(release: Release) -> pd.DataFrame:
    """The layout of the paper's empirical table, in per cent, for this quarter's data."""
    means = release.table("estimates").query("statistic == 'mean' and not suppressed")
    matched = release.table("match_distances").get("estimator", ())
    matching = means[means["estimator"].isin(matched)]
    bootstrap = matching["se"]
    if (variance := release.facts["variance"]) == "algorithm3":
        replicates = (
            release.table("replicates")
            .query("statistic == 'mean' and domain.isna()")
            .set_index(["outcome", "estimator"])
        )
        deviations = replicates["deviations"].loc[
            list(zip(matching["outcome"], matching["estimator"], strict=True))
        ]
        bootstrap = np.array([np.sqrt(np.nansum(each**2)) for each in deviations])
    blocks = [means.drop(matching.index).assign(mini_bootstrap="not applicable")]
    if variance in ("bootstrap", "algorithm3"):
        blocks += [
            matching.assign(mini_bootstrap="with", se=matching["se_with_v2"]),
            matching.assign(mini_bootstrap="without", se=bootstrap),
        ]
    else:
        blocks.append(matching.assign(mini_bootstrap=f"{variance} variance"))
    rows = pd.concat(blocks).sort_values("outcome", kind="stable")
    low, high = interval(
        rows["estimate"].to_numpy(), rows["se"].to_numpy(), release.facts["confidence"]
    )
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


def write_exports(tables: dict[str, pd.DataFrame], folder: Path, workbook_name: str) -> None:
    for name, table in tables.items():
        (folder / f"{name}.csv").write_text(as_csv(table), "utf-8")
    content = io.BytesIO()
    with xlsxwriter.Workbook(content, {"in_memory": True}) as workbook:
        bold = workbook.add_format({"bold": True})
        for name, table in tables.items():
            sheet = workbook.add_worksheet(name)
            sheet.write_row(0, 0, table.columns, bold)
            for number, row in enumerate(table.astype(object).to_numpy().tolist(), 1):
                for column, cell in enumerate(row):
                    if isinstance(cell, str):  # write() would take "{=...}" for a formula
                        sheet.write_string(number, column, cell)
                    elif pd.notna(cell) and np.isfinite(cell):  # a workbook has no infinity
                        sheet.write(number, column, cell)
            sheet.freeze_panes(1, 0)
            sheet.set_column(0, table.shape[1], 14)
    (folder / workbook_name).write_bytes(content.getvalue())


def as_csv(table: pd.DataFrame) -> str:
    texts = {
        column: table[column].map(_inert) for column in table.select_dtypes(["object", "string"])
    }
    # The writer quotes only the line breaks that it uses itself, and a bare \r would start a row.
    has_return = any("\r" in str(cell) for column in texts.values() for cell in column)
    quoting = csv.QUOTE_NONNUMERIC if has_return else csv.QUOTE_MINIMAL
    return table.assign(**texts).to_csv(index=False, quoting=quoting)


def _inert(cell: object) -> object:
    """A spreadsheet runs a CSV cell that starts like a formula, unless an apostrophe leads."""
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(_FORMULA_STARTS) else cell
