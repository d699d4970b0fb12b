"""What the UI shows about each materialisation. Numbers plot across quarters."""

import re
from pathlib import Path
from typing import Any

import dagster as dg
import pandas as pd
import pyarrow.parquet

from pipelines.quarterly.build import QuarterBuild
from pipelines.reporting.formats import markdown, readable_means
from pipelines.warehouse.schema import TABLES

Metadata = dict[str, Any]
_DESCRIPTIONS = {
    **{
        key: column.description
        for name in ("survey_units", "cbop_units", "offer_fates", "domain_estimates")
        for key, column in TABLES[name].columns.items()
    },
    "position": "The offer's place in the download.",
    "id": "The offer's hash.",
    "row": "The unit's place in the file.",
    "nip": "The tax number.",
    "deviations": "Bootstrap replicates, for changes between quarters.",
}


def declared_schema(table: str) -> dg.TableSchema:
    return dg.TableSchema(
        [
            dg.TableColumn(key, column.type, column.description)
            for key, column in TABLES[table].columns.items()
        ]
    )


def plain_schema(**descriptions: str) -> dg.TableSchema:
    return dg.TableSchema(
        [dg.TableColumn(name, "text", description) for name, description in descriptions.items()]
    )


def frame_metadata(table: pd.DataFrame) -> Metadata:
    columns = [dg.TableColumn(str(name), str(kind)) for name, kind in table.dtypes.items()]
    return {"dagster/row_count": len(table), "dagster/column_schema": dg.TableSchema(columns)}


def stage_metadata(build: QuarterBuild, stage: str) -> Metadata:
    path = build.path(stage, "figures" if stage.startswith("estimates_") else None)
    metadata: Metadata = {
        "synthetic": build.settings.synthetic,
        "folder": dg.MetadataValue.path(path.parent),
    }
    if not path.exists():
        return metadata | {
            "dagster/row_count": 0,
            "note": "wakat.toml has no estimator of this family.",
        }
    metadata |= _file_metadata(path)
    if stage.startswith("estimates"):
        metadata |= estimate_metadata(
            pd.read_parquet(path), build.settings.headline if stage == "estimates" else None
        )
    elif stage == "cleaned_offers":
        fates = build.table(stage, "offer_fates")
        metadata["funnel"] = dg.MetadataValue.md(markdown(fates[["fate", "offers", "vacancies"]]))
        metadata |= {
            f"{row.fate} %": round(100 * row.offers / int(fates["offers"].sum()), 2)
            for row in fates.itertuples()
        }
    elif stage == "survey_units":
        metadata |= {
            name.replace("_", " "): build.facts(stage)[name]
            for name in ("with_vacancies", "also_in_cbop")
        }
    return metadata


def estimate_metadata(figures: pd.DataFrame, only: str | None) -> Metadata:
    table = readable_means(figures)
    plotted = figures.loc[table.index]
    plotted = plotted[plotted["estimator"] == only] if only else plotted
    numbers = {
        f"{row.outcome}, {row.estimator} %": round(100 * float(row.estimate), 3)
        for row in plotted.itertuples()
    }
    return {"estimates": dg.MetadataValue.md(markdown(table)), **numbers}


def _file_metadata(path: Path) -> Metadata:
    with pyarrow.parquet.ParquetFile(path) as file:
        columns = [
            dg.TableColumn(_shown(field.name), str(field.type), _DESCRIPTIONS.get(field.name))
            for field in file.schema_arrow
        ]
        return {
            "dagster/row_count": file.metadata.num_rows,
            "dagster/column_schema": dg.TableSchema(columns),
        }


def _shown(column: str) -> str:
    encoded = re.fullmatch(r"field_((?:[0-9a-f]{2})+)", column)
    return bytes.fromhex(encoded[1]).decode(errors="replace") if encoded else column
