"""Building a quarter's stages.

A stage's folder is named by a fingerprint of all that it is made from: inputs, settings and code.
So a result made from anything older is never found, and a finished folder is never rewritten.
"""

import hashlib
import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache, cached_property
from importlib import metadata
from operator import attrgetter
from pathlib import Path
from typing import Any

import pandas as pd
from pydantic_core import to_json

import estimation
from pipelines.cbop.archive import Snapshot
from pipelines.cbop.selection import find_snapshot
from pipelines.common import files
from pipelines.common.errors import InputError
from pipelines.common.quarters import Quarter
from pipelines.settings.project import Settings

SOURCES = ("snapshot", "frame", "survey")  # those that every project has
_INPUT_FILES = ("frame", "survey", "occupations")
_NUMERICAL_PACKAGES = ("numpy", "scipy", "numba", "pandas", "duckdb", "formulaic")


@dataclass(frozen=True)
class Stage:
    """`make` writes tables into a folder, and returns facts about them."""

    make: Callable[["QuarterBuild", Path], dict[str, Any]]
    upstream: tuple[str, ...]  # stages, or "snapshot"
    description: str
    file: str | None = None  # the input file that it reads, if the project has it
    # The attributes of Settings that it reads, such as "inputs.encoding". Only a change in these
    # makes it anew. None stands for every setting that affects the figures.
    settings: tuple[str, ...] | None = None
    # What else it is made from, such as choices that other quarters made.
    context: Callable[["QuarterBuild"], Any] | None = None


@cache
def code_version() -> str:
    """The release, and a hash of the source, which tells edited code from released code."""
    hashed = hashlib.sha256()
    for package in (Path(estimation.__file__).parent, Path(__file__).parents[1]):
        for path in sorted([*package.rglob("*.py"), *package.rglob("*.sql")]):
            hashed.update(path.read_bytes())
    return f"{metadata.version('wakat')}+{hashed.hexdigest()[:12]}"


@cache
def package_versions() -> str:
    return ", ".join(f"{name} {metadata.version(name)}" for name in _NUMERICAL_PACKAGES)


def settings_text(settings: Settings) -> str:
    """Keys keep their order, which matters: an offer's fate is the first rule that applies."""
    return json.dumps(settings.affecting_figures(), ensure_ascii=False)


def input_file(settings: Settings, kind: str, quarter: Quarter) -> Path:
    return settings.resolve(getattr(settings.inputs, kind).replace("{quarter}", str(quarter)))


def input_files(settings: Settings, quarter: Quarter) -> dict[str, Path]:
    """The frame, the survey and, if the project has them, its occupations and probabilities."""
    kinds = (kind for kind in _INPUT_FILES if kind in SOURCES or getattr(settings.inputs, kind))
    paths = {kind: input_file(settings, kind, quarter) for kind in kinds}
    if matrix := settings.survey.joint_probabilities:
        paths["joint_probabilities"] = settings.resolve(matrix.replace("{quarter}", str(quarter)))
    return paths


class QuarterBuild:
    def __init__(self, settings: Settings, quarter: Quarter, stages: Mapping[str, Stage]) -> None:
        self.settings, self.quarter, self.stages = settings, quarter, stages
        self.root = settings.root / "stages" / str(quarter)
        self.files = input_files(settings, quarter)
        self.sources = ("snapshot", *self.files)
        self._checksums: dict[str, str] = {}
        self._fingerprints: dict[str, str] = {}
        self._contexts: dict[str, Any] = {}
        self._tables: dict[Path, pd.DataFrame] = {}

    @cached_property
    def snapshot(self) -> Snapshot:
        return find_snapshot(self.settings, self.quarter)

    @cached_property
    def settings_checksum(self) -> str:
        return hashlib.sha256(settings_text(self.settings).encode()).hexdigest()

    def checksum(self, source: str) -> str:
        """As it was when this build first looked."""
        if source not in self._checksums:
            if source != "snapshot" and not self.files[source].is_file():
                raise InputError(
                    f"The {source} file of {self.quarter}, {self.files[source]}, does not exist."
                )
            self._checksums[source] = (
                self.snapshot.checksum
                if source == "snapshot"
                else files.checksum(self.files[source])
            )
        return self._checksums[source]

    def source_facts(self) -> dict[str, str | None]:
        """Each source's checksum, as a release records it. None for one that is not in use."""
        return {
            f"{source}_sha256": self.checksum(source) if source in self.sources else None
            for source in ("snapshot", *_INPUT_FILES, *self.files)
        }

    def confirm_unchanged(self, source: str) -> None:
        afresh = QuarterBuild(self.settings, self.quarter, self.stages)
        if afresh.checksum(source) != self.checksum(source):
            raise InputError(
                f"The {source} of {self.quarter} changed during the run. Run it again."
            )

    def fingerprint(self, name: str) -> str:
        if name not in self._fingerprints:
            self._fingerprints[name] = files.digest(self._made_from(name))
        return self._fingerprints[name]

    def context(self, name: str) -> Any:
        """As it was when this build first looked."""
        if name not in self._contexts:
            find = self.stages[name].context
            self._contexts[name] = find(self) if find else None
        return self._contexts[name]

    def _made_from(self, name: str) -> list[Any]:
        if name == "snapshot":
            return [self.checksum(name), self.snapshot.day]
        stage = self.stages[name]
        return [
            name,
            self.quarter,
            code_version(),
            package_versions(),
            self.settings_checksum
            if stage.settings is None
            else to_json([attrgetter(key)(self.settings) for key in stage.settings]).decode(),
            self.checksum(stage.file) if stage.file in self.files else None,
            self.context(name),
            *map(self.fingerprint, stage.upstream),
        ]

    def folder(self, name: str) -> Path:
        """The stage's current folder, which is built first if need be."""
        stage, folder = self.stages[name], self.root / name / self.fingerprint(name)[:20]
        with files.lock(self.root):
            if not folder.is_dir():
                with files.scratch(folder.parent) as aside:
                    facts = stage.make(self, made := files.make_folder(aside / "stage"))
                    if stage.file in self.files:
                        self.confirm_unchanged(stage.file)
                    files.write_json(made / "facts.json", facts)
                    files.move_into_place(made, folder)
        return folder

    def path(self, stage: str, table: str | None = None) -> Path:
        return self.folder(stage) / f"{table or stage}.parquet"

    def table(self, stage: str, table: str | None = None) -> pd.DataFrame:
        """Read once in a build. The caller may change what it gets."""
        if (path := self.path(stage, table)) not in self._tables:
            self._tables[path] = pd.read_parquet(path)
        return self._tables[path].copy(deep=False)

    def facts(self, stage: str) -> dict[str, Any]:
        return files.read_json(self.folder(stage) / "facts.json")

    def discard_outdated(self) -> None:
        with files.lock(self.root):
            for name in self.stages:
                for folder in (self.root / name).glob("[0-9a-f]*"):
                    if folder.name != self.fingerprint(name)[:20]:
                        files.discard(folder)
