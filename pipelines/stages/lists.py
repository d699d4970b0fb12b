"""The stages that make each kind of period, in order, and every table and check that they have."""

from estimation.errors import suggest
from pipelines.common.errors import SettingsError
from pipelines.common.periods import Month, Period, Quarter
from pipelines.settings.project import Settings
from pipelines.stages.build import PeriodBuild
from pipelines.tables import (
    comparison,
    earlier_overlap,
    figures,
    fits,
    flash,
    flash_base,
    flash_history,
    history,
    input_files,
    offers,
    sensitivity,
    small_areas,
    survey_slips,
    survey_units,
    weighted_offers,
)
from pipelines.tables.stage import Stage

_QUARTER = (
    *input_files.STAGES,
    *offers.STAGES,
    *survey_units.STAGES,
    *survey_slips.STAGES,
    *earlier_overlap.STAGES,
    *fits.STAGES,
    *comparison.STAGES,
    *sensitivity.STAGES,
    *weighted_offers.STAGES,
    *figures.STAGES,
    *small_areas.STAGES,
)
_FLASH = (
    *(stage for stage in input_files.STAGES if not stage.name.startswith("survey")),
    *offers.STAGES,
    *flash_base.STAGES,
    *earlier_overlap.STAGES,
    *flash.STAGES,
)
STAGES: dict[type[Period], dict[str, Stage]] = {
    Quarter: {stage.name: stage for stage in _QUARTER},
    Month: {stage.name: stage for stage in _FLASH},
}
_EVERY_TABLE = [
    figures.HEADLINE_ESTIMATES,
    *(table for stage in (*figures.STAGES, *_QUARTER, *_FLASH) for table in stage.tables),
    *history.TABLES,
    *flash_history.TABLES,
]
# These are the database's tables, with the published figures first.
TABLES = {table.name: table for table in _EVERY_TABLE if table.audience != "internal"}
CHECKS = {check.name: check for stage in (*_QUARTER, *_FLASH) for check in stage.checks}


def period_build(settings: Settings, period: Period) -> PeriodBuild:
    for name in settings.checks.blocking:
        if name not in CHECKS:
            raise SettingsError(
                f"{settings.path}: checks.blocking: unknown check '{name}'. {suggest(name, CHECKS)}"
            )
    return PeriodBuild(settings, period, STAGES[type(period)])
