"""All that wakat knows of what its earlier versions stored.

Manifests and tables are brought up to today's shape as they are read, and their files stay as they
are. A manifest of version 1 is wakat 0.1's, and one of version 2 is wakat 0.2's.
"""

import json
from collections.abc import Collection, Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from estimation import quality_marks
from pipelines.common.replicates import unpacked
from pipelines.releases.manifest import Manifest, Withdrawal

# wakat 0.1 left no list of a report's files, and wrote these only when it had rows for them.
OPTIONAL_REPORT_FILES = ("domain_estimates.csv", "changes.csv", "paper_table.csv")
_TABLES_OF_0_1 = frozenset(
    "estimates domain_estimates changes offer_fates cbop_units survey_units imputed_values "  # noqa: SIM905
    "donor_weights donor_links coefficients balance overlap effective_sample_size match_distances "
    "donor_reuse variance_components k_sensitivity warnings checks provenance revisions "
    "headline_estimates".split()
)
_TABLES_OF_0_2 = frozenset(
    "survey_estimates missing_values survey_occupations source_agreement validation sensitivity "  # noqa: SIM905
    "estimator_failures labels".split()
)
_SEVEN_CONTRACTS = [
    *("zlecenie", "świadczenie usług", "o dzieło", "agencyjna"),
    *("praktyka", "wolontariat", "nie dotyczy"),
]
_NINE_CONTRACTS = [*_SEVEN_CONTRACTS, "menedżerski", "pomocy przy zbiorach"]


def upgraded_manifest(stored: dict[str, Any], folder: Path) -> dict[str, Any]:
    if "version" in stored:
        return stored
    sources = {
        key.removesuffix("_sha256"): checksum
        for key, checksum in stored.items()
        if key.endswith("_sha256") and key != "settings_sha256" and checksum
    }
    lacking = {
        "version": 2 if "draft" in stored else 1,
        "period": stored["quarter"],
        "sources": sources,
        "outcome_kinds": dict.fromkeys(stored["outcomes"], "condition"),
        "kept_levels": {},
        "totals": stored.get("totals") or _survey_totals(folder),
    }
    return lacking | stored


def _survey_totals(folder: Path) -> dict[str, float]:
    try:
        units = pd.read_parquet(folder / "survey_units.parquet", columns=["weight", "vacancies"])
    except (OSError, ValueError):  # `wakat verify` names the damaged file
        return {}
    stock = (units["weight"] * units["vacancies"]).sum()
    return {"respondents": len(units), "weights": units["weight"].sum(), "vacancies": stock}


def upgraded_table(name: str, table: pd.DataFrame, manifest: Manifest) -> pd.DataFrame:
    if manifest.version == 1 and name in ("estimates", "domain_estimates", "replicates"):
        table = table.assign(category=pd.Series(None, table.index, "str"))
    if manifest.version < 3 and name == "validation":
        gap = table["estimate"] - table["survey_estimate"]
        table = table.assign(gap_se=(gap / table["z"]).where(table["z"] != 0))
    if manifest.version == 2 and "quality" in table:
        marks = {text: "; ".join(quality_marks(text)) for text in table["caveats"].unique()}
        table = table.assign(marks=table["caveats"].map(marks))
    if manifest.version < 3 and name == "checks":
        holds = table["name"].str.startswith("plausible_")
        table = table.assign(holds=holds, threshold=np.nan, affects_headline=None)
    return table


def deviations(stored: pd.Series, manifest: Manifest) -> NDArray[np.float64]:
    """Return a release's figures by replicates. wakat 0.1 stored them as lists of doubles."""
    return np.array(list(stored)) if manifest.version == 1 else unpacked(stored)


def refitting_errors(means: pd.DataFrame, replicates: pd.DataFrame) -> NDArray[np.float64]:
    """Return the `se_refit` of national means, which wakat 0.1 kept only as replicates."""
    fit = ["outcome", "estimator"]
    national = replicates.query("statistic == 'mean' and domain.isna()")
    stored = means[fit].merge(national, on=fit)["deviations"]
    return np.array([np.sqrt(np.nansum(each**2)) for each in stored])


def settings_readings(manifest: Manifest) -> set[str]:
    """Return the settings that a manifest's record may stand for.

    Earlier versions recorded seven excluded contracts both for the default, which is nine, and for
    a list of those seven. A draft is taken to have had the default: if that is wrong, it is only
    made again.
    """
    record = json.loads(manifest.settings)
    if manifest.version > 2 or record["cleaning"]["excluded_contracts"] != _SEVEN_CONTRACTS:
        return {manifest.settings}
    record["cleaning"]["excluded_contracts"] = _NINE_CONTRACTS
    default = json.dumps(record, ensure_ascii=False)
    return {default} if manifest.draft else {default, manifest.settings}


def has_own_checksums(manifest: Manifest) -> bool:
    """Say whether a release was made with a record of its files' checksums, which 0.1 lacked."""
    return manifest.version > 1


def was_announced(manifest: Manifest) -> bool:
    """Say whether a revision was meant to be announced. wakat 0.1 announced none."""
    return manifest.version > 1


def unstamped_report(manifests: Iterable[Manifest]) -> int | None:
    """Return the release that a report with no stamp shows: the last that wakat 0.1 made."""
    return max((each.release for each in manifests if each.version == 1), default=None)


def came_before(manifest: Manifest, withdrawal: Withdrawal) -> bool:
    """Say whether a release is older than a withdrawal that recorded nothing but its time."""
    return manifest.version < 3 and manifest.published_at <= withdrawal.at


def own_tables(columns: dict[str, Collection[str]]) -> dict[str, str]:
    """Return wakat's tables, each with its stored name, in a database with no record of them.

    `columns` has those of every table. wakat 0.2 always made all of its tables, under a prefix
    where an analyst had taken the name.
    """
    own = {name: name for name in _TABLES_OF_0_1}
    if "published_by" in columns.get("provenance", ()):
        for name in _TABLES_OF_0_2:
            own[name] = f"wakat_{name}" if f"wakat_{name}" in columns else name
    return own
