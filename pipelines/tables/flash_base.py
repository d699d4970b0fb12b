"""What a flash takes from its base, the latest quarter that was published before its month."""

from dataclasses import replace
from functools import partial
from pathlib import Path

from pipelines.common import files
from pipelines.common.errors import InputError
from pipelines.common.periods import Period
from pipelines.estimating.drift import months_between
from pipelines.releases.release import Release
from pipelines.settings.project import Settings
from pipelines.tables import survey_units
from pipelines.tables.input_files import SURVEY_OCCUPATIONS
from pipelines.tables.stage import Build, Check, Facts, Finding, Stage, write_tables


def base_release(settings: Settings, month: Period, earlier: list[Release]) -> Release:
    """Return the last of the `earlier` quarters, if it can serve."""
    if not earlier:
        raise InputError(
            f"The flash of {month.last_day} needs a published quarter that ended before that day, "
            "and there is none. Publish one with `wakat run`."
        )
    base, limit = earlier[-1], settings.flash.max_base_months
    if (age := months_between(base.period, month)) > limit:
        raise InputError(
            f"There is no flash of {month.last_day}: the latest published quarter, {base.period}, "
            f"ended {age} months earlier, and flash.max_base_months is {limit}."
        )
    if not base.path("offer_values").exists():
        raise InputError(
            f"The flash of {month.last_day} needs the offers of {base.period}, which its release "
            f"does not hold. Run {base.period} again."
        )
    return base


def base_of(build: Build) -> Release:
    return base_release(build.settings, build.period, build.earlier)


def _table_checksum(name: str, build: Build) -> str:
    return files.checksum(base_of(build).path(name))


def _survey_units(build: Build, folder: Path) -> Facts:
    base = base_of(build)
    units = base.table("survey_units").drop(columns=["quarter", "synthetic"])
    for name in build.settings.unit_columns:
        if name not in units:
            raise InputError(
                f"{build.settings.path} now uses the column '{name}', which the published survey "
                f"of {base.period} lacks. Run {base.period} again before the flash."
            )
    write_tables({"survey_units": units}, folder)
    if base.path(name := survey_units.JOINT_PROBABILITIES.name).exists():
        write_tables({name: base.table(name)}, folder)
    return survey_units.overlap_facts(units)


def _survey_occupations(build: Build, folder: Path) -> Facts:
    table = base_of(build).table("survey_occupations").drop(columns=["quarter", "synthetic"])
    return write_tables({"survey_occupations": table}, folder)


def base_frame(build: Build) -> Finding:
    """The frame file is the one that the base quarter was published with."""
    base, path = base_of(build), build.files["frame"]
    if files.checksum(path) == base.sources["frame"]:
        return Finding(True, 0, f"The frame is that of {base.label}.")
    return Finding(False, 1, f"{path.name} has changed since {base.label}, and is used as it is.")


STAGES = (
    replace(
        survey_units.STAGES[0],
        description="The base quarter's survey, as it was published.",
        make=_survey_units,
        upstream=("cbop_units",),
        file=None,
        context=partial(_table_checksum, "survey_units"),
        checks=(*survey_units.DONOR_CHECKS, Check(base_frame)),
    ),
    Stage(
        "survey_occupations",
        "The base quarter's vacancies by major occupation group, as they were published.",
        _survey_occupations,
        settings=(),
        context=partial(_table_checksum, "survey_occupations"),
        tables=(SURVEY_OCCUPATIONS,),
    ),
)
