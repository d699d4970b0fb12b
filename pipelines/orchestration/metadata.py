"""What the UI shows about each materialisation. Numbers plot across quarters."""

import re
from pathlib import Path
from typing import Any

import dagster as dg
import pandas as pd
import pyarrow.parquet

from pipelines.reporting.formats import markdown
from pipelines.stages.build import PeriodBuild
from pipelines.stages.lists import TABLES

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
_SHOWN_WHOLE = {
    "survey_estimates": ["outcome", "category", "statistic", "estimate", "se"],
    "source_agreement": ["measure", "estimate", "se"],
    "validation": ["estimator", "category", "estimate", "survey_estimate", "z", "failed"],
    "sensitivity": ["outcome", "statistic", "scenario", "estimate"],
}
_MOST_ROWS = 60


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


def stage_metadata(build: PeriodBuild, stage: str) -> Metadata:
    path = build.path(stage, "figures" if stage.startswith("estimates_") else None)
    metadata: Metadata = {
        "synthetic": build.settings.synthetic,
        "folder": dg.MetadataValue.path(path.parent),
    }
    if not path.exists():
        return metadata | {
            "dagster/row_count": 0,
            "note": "No estimator of this family is listed in wakat.toml, or could be fitted.",
        }
    metadata |= _file_metadata(path)
    if stage.startswith("estimates"):
        table = build.table(stage, path.stem)
        metadata |= estimate_metadata(
            table, build.settings.headline if stage == "estimates" else None
        )
    elif stage in _SHOWN_WHOLE and len(table := build.table(stage)):
        metadata["table"] = dg.MetadataValue.md(markdown(_national(table, _SHOWN_WHOLE[stage])))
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
    """The national means of conditions and numbers; categories are too many to show."""
    means = figures[figures["statistic"] == "mean"].reindex(
        columns=["outcome", "estimator", "category", "domain", "estimate", "se", "caveats"]
    )
    means = means[means["category"].isna() & means["domain"].isna()]
    plotted = means[means["estimator"] == only] if only else means
    numbers = {
        f"{row.outcome}, {row.estimator}": round(float(row.estimate), 5)
        for row in plotted.itertuples()
    }
    table = _national(means, ["outcome", "estimator", "estimate", "se", "caveats"])
    return {"estimates": dg.MetadataValue.md(markdown(table)), **numbers}


def _national(table: pd.DataFrame, columns: list[str]) -> pd.DataFrame:
    table = (table[table["domain"].isna()] if "domain" in table else table)[columns][:_MOST_ROWS]
    return table.map(_cell_text)


def _cell_text(value: Any) -> str:
    if pd.isna(value):
        return ""
    return (
        format(value, ",.0f" if abs(value) >= 1000 else ".4g")
        if isinstance(value, float)
        else str(value)
    )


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
