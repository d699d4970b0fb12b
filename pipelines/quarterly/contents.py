"""What a release of a built quarter holds: its tables, and the facts about how it was made."""

from typing import Any

import pandas as pd

from pipelines.quarterly.build import (
    QuarterBuild,
    code_version,
    package_versions,
    settings_text,
)
from pipelines.quarterly.checks import (
    contract_names,
)


def release_tables(build: QuarterBuild) -> dict[str, pd.DataFrame]:
    paths = [
        *build.folder("estimates").glob("*.parquet"),
        build.path("cleaned_offers", "offer_fates"),
        build.path("cbop_units"),
        build.path("cbop_units", "missing_values"),
        build.path("survey_units"),
        build.path("survey_occupations"),
    ]
    return {path.stem: pd.read_parquet(path) for path in paths}


def release_facts(build: QuarterBuild) -> dict[str, Any]:
    settings, snapshot, chosen = build.settings, build.snapshot, build.settings.estimation
    supplied = settings.survey.replicate_columns(build.table("survey_units").columns)
    replicate_key = [chosen.seed, chosen.replicates, len(supplied)]
    return {
        "quarter": str(build.quarter),
        "fingerprint": build.fingerprint("estimates"),
        "synthetic": settings.synthetic,
        "snapshot_source": snapshot.source,
        "snapshot_path": snapshot.folder.relative_to(settings.root).as_posix(),
        "snapshot_date": snapshot.day and snapshot.day.isoformat(),
        "snapshot_offset_days": snapshot.day and (snapshot.day - build.quarter.last_day).days,
        **build.source_facts(),
        "settings": settings_text(settings),
        "settings_sha256": build.settings_checksum,
        "seed": chosen.seed,
        "replicate_key": replicate_key if build.path("estimates", "replicates").exists() else None,
        "confidence": chosen.confidence,
        "variance": chosen.variance,
        "headline": settings.headline,
        "outcomes": {name: spec.label for name, spec in settings.outcome_specs.items()},
        "outcome_kinds": {name: spec.kind for name, spec in settings.outcome_specs.items()},
        "kept_levels": build.context("fits"),
        "code_version": code_version(),
        "packages": package_versions(),
        "units_in_both": build.facts("survey_units")["also_in_cbop"],
        "offers": build.facts("offers")["offers"],
        "source_fields": build.facts("offers")["source_fields"],
        "contract_types": contract_names(build),
    }
