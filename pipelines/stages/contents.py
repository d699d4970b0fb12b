"""What a release of a built period holds: its tables, and the manifest of how they were made."""

from collections.abc import Iterator
from functools import partial
from typing import Any, TypeVar

import pyarrow as pa
import pyarrow.parquet

from pipelines.releases.manifest import Basis, Manifest, now_in_utc
from pipelines.releases.release import settings_text
from pipelines.stages.build import PeriodBuild
from pipelines.stages.code import code_version, package_versions
from pipelines.tables.offer_checks import contract_names
from pipelines.tables.samples import SAMPLES
from pipelines.tables.table import Table

Rows = TypeVar("Rows", pa.Table, pa.RecordBatch)
_BATCH_ROWS, _BATCH_BYTES = 122_880, 2**21  # the rows are those of a row group in DuckDB


def release_tables(
    build: PeriodBuild, manifest: Manifest
) -> Iterator[tuple[str, pa.RecordBatchReader]]:
    """Yield the stages' tables for this kind of period, as the release stores them."""
    for stage in build.stages.values():
        for table in stage.tables:
            path = build.path(stage.name, table.name)
            # A flash keeps its samples too, so that it can be computed again.
            if (table.period is type(build.period) or stage.name in SAMPLES) and path.exists():
                with pyarrow.parquet.ParquetFile(path) as file:
                    stamp = partial(_stamped, table=table, build=build, manifest=manifest)
                    schema = stamp(file.schema_arrow.empty_table()).schema
                    batches = map(stamp, _batches(file))
                    yield table.name, pa.RecordBatchReader.from_batches(schema, batches)


def _batches(file: pyarrow.parquet.ParquetFile) -> Iterator[pa.RecordBatch]:
    """Read a little at a time, since the replicate weights take ten times their size to decode."""
    groups = map(file.metadata.row_group, range(file.num_row_groups))
    parts = 1 + sum(group.total_byte_size for group in groups) // _BATCH_BYTES
    rows = min(1 + file.metadata.num_rows // parts, _BATCH_ROWS)
    return file.iter_batches(rows, use_threads=False)


def _stamped(rows: Rows, table: Table, build: PeriodBuild, manifest: Manifest) -> Rows:
    """Fill the columns that say which release a row is of."""
    stamps = {
        "release": pa.scalar(manifest.release),
        "snapshot_offset_days": pa.scalar(manifest.snapshot_offset_days, pa.int32()),
        build.period.column: pa.scalar(build.period.value),
        "synthetic": pa.scalar(manifest.synthetic),
    }
    rows = rows.select([name for name in rows.column_names if not name.startswith("__index")])
    for name, value in stamps.items():
        if name in table.columns and name not in rows.column_names:
            rows = rows.append_column(name, pa.repeat(value, len(rows)))
    return rows


def release_basis(build: PeriodBuild) -> Basis:
    return Basis(
        fingerprint=build.release_fingerprint,
        sources=build.checksums(),
        settings=settings_text(build.settings),
        code_version=code_version(),
        packages=package_versions(),
    )


def release_manifest(build: PeriodBuild, number: int, **more: Any) -> Manifest:
    settings, snapshot, chosen = build.settings, build.snapshot, build.settings.estimation
    supplied = settings.survey.replicate_columns(build.table("survey_units").columns)
    has_replicates = "estimates" in build.stages and build.path("estimates", "replicates").exists()
    return Manifest(
        **release_basis(build).model_dump(),
        period=str(build.period),
        release=number,
        published_at=now_in_utc(),
        synthetic=settings.synthetic,
        snapshot_source=snapshot.source,
        snapshot_path=snapshot.folder.relative_to(settings.root).as_posix(),
        snapshot_date=snapshot.day,
        snapshot_offset_days=(snapshot.day - build.period.last_day).days if snapshot.day else None,
        seed=chosen.seed,
        replicate_key=[chosen.seed, chosen.replicates, len(supplied)] if has_replicates else None,
        confidence=chosen.confidence,
        variance=chosen.variance,
        headline=settings.headline,
        outcomes={name: spec.label for name, spec in settings.outcome_specs.items()},
        outcome_kinds={name: spec.kind for name, spec in settings.outcome_specs.items()},
        kept_levels=build.context("fits") if "fits" in build.stages else {},
        units_in_both=build.facts("survey_units")["also_in_cbop"],
        offers=build.facts("offers")["offers"],
        source_fields=build.facts("offers")["source_fields"],
        contract_types=contract_names(build),
        totals=build_totals(build),
        contexts={name: build.context(name) for name in build.stages if build.stages[name].context},
        stage_facts={name: build.facts(name) for name in build.stages},
        **more,
    )


def build_totals(build: PeriodBuild) -> dict[str, float]:
    """Return the totals whose plausibility is checked, by the names in `revisions.TOTALS`."""
    units = build.table("survey_units")
    return {
        "respondents": len(units),
        "weights": float(units["weight"].sum()),
        "vacancies": float((units["weight"] * units["vacancies"]).sum()),
        "frame_size": pyarrow.parquet.read_metadata(build.path("frame")).num_rows,
    }
