"""Computing a release's figures again from the release alone, and comparing the two.

A release holds the cleaned samples, the settings, and what its stages took from other releases.
Neither the archive, the input files, the stages' cache nor another release is read.
"""

import json
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute
import pyarrow.parquet

from estimation import EstimationError
from estimation.errors import listing
from pipelines.common import files
from pipelines.common.errors import WakatError, WarehouseError
from pipelines.common.replicates import unpacked
from pipelines.releases.release import Release, all_releases, latest
from pipelines.settings.project import Settings
from pipelines.stages.build import PeriodBuild, muted_library
from pipelines.stages.code import code_version, package_versions
from pipelines.stages.contents import release_tables
from pipelines.stages.lists import STAGES
from pipelines.tables.samples import SAMPLES

_ROUNDING = 1e-6  # relative; another processor adds up in another order
_MATRIX = "joint_probabilities"


@dataclass
class Recomputed:
    same: int = 0
    faults: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    @property
    def summary(self) -> str:
        differ = f"{len(self.faults)} with other figures" if self.faults else "the same figures"
        return f"Recomputed {self.same + len(self.faults)} release(s): {differ}."

    def raise_if_different(self) -> None:
        if self.faults:
            raise WarehouseError(" ".join(self.faults))


def recompute(settings: Settings) -> Recomputed:
    """Compute each published release again. Today's settings only say where, and on what cores."""
    found = Recomputed()
    for release in latest(all_releases(settings.root)):
        if not (release.manifest.stage_facts and release.path("offer_values").exists()):
            found.notes.append(
                f"{release.period} was not recomputed, since its release does not hold all that "
                "its figures need. A new run gives it one that does."
            )
        elif fault := _fault(release, settings):
            found.faults.append(f"Recomputing {release.label} {fault}{_other_code(release)}")
        else:
            found.same += 1
    return found


def _fault(release: Release, today: Settings) -> str | None:
    # The work holds microdata, so it stays in the warehouse.
    with tempfile.TemporaryDirectory(prefix=".recompute-", dir=today.root) as name:
        try:
            differing = list(_differences(_ReleasedBuild(release, today, Path(name))))
        except (WakatError, EstimationError, FileNotFoundError) as error:
            return f"failed: {str(error).rstrip('.')}."
    return f"gives other figures in {listing(differing)}." if differing else None


def _other_code(release: Release) -> str:
    made_by = release.basis.code_version, release.basis.packages
    if made_by == (code_version(), package_versions()):
        return ""
    return f" Other code or libraries made it ({made_by[0]}), which may be the cause."


class _ReleasedBuild(PeriodBuild):
    """A build whose samples, and all that comes before them, are taken from a release."""

    def __init__(self, release: Release, today: Settings, folder: Path) -> None:
        settings = _released_settings(release, today, folder)
        super().__init__(settings, release.period, STAGES[type(release.period)])
        self.release, self.root = release, folder
        self.computed: list[str] = []
        # A release lacks whole inputs such as the frame, so a stage that reads one is only copied.
        inputs = {name for name, stage in self.stages.items() if stage.file and not stage.tables}
        for name, stage in self.stages.items():
            follows = {*stage.upstream} & {*SAMPLES, *self.computed}
            if follows and name not in SAMPLES and inputs.isdisjoint(stage.upstream):
                self.computed.append(name)

    def context(self, name: str) -> Any:
        return self.release.manifest.contexts.get(name)

    def folder(self, name: str) -> Path:
        if not (folder := self.root / name).is_dir():
            files.make_folder(folder)
            make = self.stages[name].make
            with muted_library():
                facts = make(self, folder) if name in self.computed else self._copy(name, folder)
            files.write_json(folder / "facts.json", facts)
        return folder

    def _copy(self, stage: str, folder: Path) -> dict[str, Any]:
        for table in self.stages[stage].tables:
            if (path := self.release.path(table.name)).exists():
                rows = pd.read_parquet(path)
                stamps = rows.columns.intersection([self.period.column, "synthetic"])
                rows.drop(columns=stamps).to_parquet(folder / path.name)
        return self.release.manifest.stage_facts.get(stage, {})


def _released_settings(release: Release, today: Settings, folder: Path) -> Settings:
    """Load the settings that the release recorded. It records no paths, only which files it had."""
    content = json.loads(release.manifest.settings)
    for kind in ("occupations", "counties"):
        if kind in release.manifest.sources:
            content["inputs"][kind] = "in the release"
    if release.path(_MATRIX).exists():
        entries = release.table(_MATRIX)["probability"].to_numpy()
        np.save(path := folder / f"{_MATRIX}.npy", entries.reshape(round(len(entries) ** 0.5), -1))
        content["survey"][_MATRIX] = str(path)
    content["estimation"] |= today.estimation.model_dump(include={"workers", "scheduler"})
    content["estimation"]["headline"] = release.manifest.headline
    return Settings(**content)


def _differences(build: _ReleasedBuild) -> Iterator[str]:
    """Yield each computed table that differs from the release's, with its columns that do."""
    release = build.release
    wanted = {table.name for name in build.computed for table in build.stages[name].tables}
    for name, batches in release_tables(build, release.manifest):
        if name not in wanted:
            continue
        wanted.remove(name)
        rows = batches.read_all()
        stored = pyarrow.parquet.read_table(path) if (path := release.path(name)).exists() else None
        if stored is None or len(stored) != len(rows):
            yield name
            continue
        for column in stored.column_names:
            if column not in rows.column_names or not _agree(stored[column], rows[column]):
                yield f"{name}.{column}"
    yield from sorted(name for name in wanted if release.path(name).exists())


def _agree(stored: pa.ChunkedArray, again: pa.ChunkedArray) -> bool:
    if stored.equals(again):
        return True
    if pa.types.is_list(stored.type):
        return _agree(*map(pyarrow.compute.list_flatten, (stored, again)))
    if pa.types.is_binary(stored.type):  # packed replicates, which are rounded to whole numbers
        first, second = (unpacked(each.to_pylist()) for each in (stored, again))
        return first.shape == second.shape and np.allclose(first, second, 0, 1, equal_nan=True)
    if pa.types.is_floating(stored.type):
        first, second = stored.to_numpy(), again.to_numpy()
        return np.allclose(first, second, _ROUNDING, _ROUNDING**2, equal_nan=True)
    return stored.to_pylist() == again.to_pylist()
