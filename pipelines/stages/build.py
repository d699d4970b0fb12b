"""Building a period's stages.

A stage's folder is named by a fingerprint of all that it is made from: inputs, settings and code.
So a result made from anything older is never found, and a finished folder is never rewritten.
"""

import warnings
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager
from functools import cached_property
from operator import attrgetter
from pathlib import Path
from typing import Any

import pandas as pd
from pydantic_core import to_json

from estimation import EstimationWarning
from pipelines.common import files
from pipelines.common.errors import InputError
from pipelines.common.periods import Period, Quarter
from pipelines.disclosure.earlier import still_public
from pipelines.registers.archive import Snapshot
from pipelines.registers.selection import find_snapshot
from pipelines.releases.release import Release, all_releases, latest, of_kind, settings_text
from pipelines.settings.project import Settings
from pipelines.stages.code import code_fingerprint
from pipelines.tables.flash_base import base_release
from pipelines.tables.stage import Stage

_OF_INPUTS = ("frame", "survey", "occupations", "counties")
_MOST_BYTES_FOR_TWO_STAGES = 64_000_000  # of input; beyond it, memory matters more than speed


def input_files(settings: Settings, period: Period) -> dict[str, Path]:
    """Return the frame, the survey, and each optional input file that the project has."""
    named = {kind: getattr(settings.inputs, kind) for kind in _OF_INPUTS}
    named["joint_probabilities"] = settings.survey.joint_probabilities
    named["boundaries"] = settings.small_areas and settings.small_areas.boundaries
    return {
        kind: settings.resolve(path.replace("{quarter}", str(period)))
        for kind, path in named.items()
        if path or kind in ("frame", "survey")
    }


def code_of(stage: Stage) -> str:
    """Return the fingerprint of the code that a stage runs. Its `make` may be a `partial`."""
    return code_fingerprint(getattr(stage.make, "func", stage.make).__module__)


def settings_of(stage: Stage, settings: Settings) -> str:
    """Return the settings that a stage reads, as JSON."""
    if stage.settings is None:
        return settings_text(settings)
    return to_json([attrgetter(key)(settings) for key in stage.settings]).decode()


def muted_library() -> AbstractContextManager[object]:
    """Silence the library's warnings, since the stages store them as caveats and in tables.

    Threads share the filters of warnings, so whatever starts a thread must call this too.
    """
    return warnings.catch_warnings(action="ignore", category=EstimationWarning)


class PeriodBuild:
    """One run's view of a period. Inputs and releases are as they were when it first looked."""

    def __init__(self, settings: Settings, period: Period, stages: Mapping[str, Stage]) -> None:
        self.settings, self.period, self.stages = settings, period, stages
        self.root = settings.root / "stages" / str(period)
        self._checksums: dict[str, str] = {}
        self._fingerprints: dict[str, str] = {}
        self._contexts: dict[str, Any] = {}
        self._tables: dict[Path, pd.DataFrame] = {}

    @cached_property
    def files(self) -> dict[str, Path]:
        """The input files that the stages read. A flash reads those of its base quarter."""
        quarter = self.period
        if not isinstance(quarter, Quarter):
            quarter = base_release(self.settings, self.period, self.earlier).period
        read = {stage.file for stage in self.stages.values()}
        paths = input_files(self.settings, quarter)
        return {name: path for name, path in paths.items() if name in read}

    @property
    def sources(self) -> tuple[str, ...]:
        return ("snapshot", *self.files)

    @cached_property
    def snapshot(self) -> Snapshot:
        return find_snapshot(self.settings, self.period)

    @cached_property
    def releases(self) -> list[Release]:
        return all_releases(self.settings.root)

    @property
    def earlier(self) -> list[Release]:
        quarters = of_kind(latest(self.releases), Quarter)
        return [each for each in quarters if each.period < self.period]

    @cached_property
    def replaced(self) -> list[Release]:
        """The period's releases that a new one would stand beside in public.

        If this build is the last of them over again, it stands beside what that one did.
        """
        if not (public := still_public(self.releases, self.period)):
            return []
        again = PeriodBuild(self.settings, self.period, self.stages)
        again.releases, again.replaced, again.snapshot = self.releases, public[:-1], self.snapshot
        again._checksums = self._checksums
        is_repeat = again.release_fingerprint == public[-1].manifest.fingerprint
        return public[:-1] if is_repeat else public

    @property
    def release_fingerprint(self) -> str:
        """All that a release of this build would be made from."""
        return files.digest([*map(self.fingerprint, self.stages), settings_text(self.settings)])

    def checksum(self, source: str) -> str:
        if source not in self._checksums:
            if source == "snapshot":
                self._checksums[source] = self.snapshot.checksum
            elif (path := self.files[source]).is_file():
                self._checksums[source] = files.checksum(path)
            else:
                raise InputError(f"The {source} file of {self.period}, {path}, does not exist.")
        return self._checksums[source]

    def checksums(self) -> dict[str, str]:
        return {source: self.checksum(source) for source in self.sources}

    def confirm_unchanged(self, source: str) -> None:
        afresh = PeriodBuild(self.settings, self.period, self.stages)
        if afresh.checksum(source) != self.checksum(source):
            raise InputError(f"The {source} of {self.period} changed during the run. Run it again.")

    def fingerprint(self, name: str) -> str:
        if name not in self._fingerprints:
            self._fingerprints[name] = files.digest(self._made_from(name))
        return self._fingerprints[name]

    def context(self, name: str) -> Any:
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
            self.period,
            code_of(stage),
            settings_of(stage, self.settings),
            self.checksum(stage.file) if stage.file in self.files else None,
            self.context(name),
            *map(self.fingerprint, stage.upstream),
        ]

    def folder(self, name: str) -> Path:
        """Return the stage's current folder, which is built first if need be."""
        stage, folder = self.stages[name], self._place(name)
        with files.lock(folder.parent):
            if not folder.is_dir():
                with files.scratch(folder.parent) as aside, muted_library():
                    facts = stage.make(self, made := files.make_folder(aside / "stage"))
                    if stage.file in self.files:
                        self.confirm_unchanged(stage.file)
                    files.write_json(made / "facts.json", facts)
                    files.move_into_place(made, folder)
        return folder

    def start(self, name: str) -> None:
        """Build a stage, while a second thread builds those that it names in `meanwhile`.

        A failure of one of those is not raised here, but when its own turn comes.
        """
        others = [other for other in self.stages[name].meanwhile if other in self.stages]
        with muted_library():
            pool = ThreadPoolExecutor(1)
            try:
                for other in others if others and self._has_room(name) else ():
                    pool.submit(self.folder, other)
                self.folder(name)
            finally:
                pool.shutdown(cancel_futures=True)

    def _has_room(self, name: str) -> bool:
        """Say whether there is work to do, and a second stage at a time is worth its memory."""
        inputs = filter(Path.is_file, (*self.snapshot.paths, *self.files.values()))
        return (
            self.settings.estimation.workers != 1
            and not self._place(name).is_dir()
            and sum(path.stat().st_size for path in inputs) <= _MOST_BYTES_FOR_TWO_STAGES
        )

    def _place(self, name: str) -> Path:
        return self.root / name / self.fingerprint(name)[:20]

    def path(self, stage: str, table: str | None = None) -> Path:
        return self.folder(stage) / f"{table or stage}.parquet"

    def table(self, stage: str, table: str | None = None) -> pd.DataFrame:
        """Read a stage's table, once in a build. The caller may change what it gets."""
        if (path := self.path(stage, table)) not in self._tables:
            self._tables[path] = pd.read_parquet(path)
        return self._tables[path].copy(deep=False)

    def facts(self, stage: str) -> dict[str, Any]:
        return files.read_json(self.folder(stage) / "facts.json")

    def discard_outdated(self) -> None:
        for current in map(self._place, self.stages):
            with files.lock(current.parent):
                for folder in current.parent.glob("[0-9a-f]*"):
                    if folder != current:
                        files.discard(folder)
