"""Which breaks lie between two periods: those that are declared, and changes of classification."""

from pipelines.common.periods import Period, Quarter
from pipelines.settings.project import Settings
from pipelines.settings.series import Break

NACE = "nace"  # the frame's column
# These sections mean the same in NACE Rev. 2 and 2.1. G keeps its letter, but loses vehicle repair.
_UNCHANGED_SECTIONS = tuple("ABCDEFHI")


def breaks_between(settings: Settings, earlier: Period, later: Period) -> list[Break]:
    """Return the breaks after `earlier`, up to and including `later`."""
    return [
        each
        for each in (*settings.breaks, *_of_classifications(settings))
        if earlier.last_day < Quarter.parse(each.quarter).first_day <= later.last_day
    ]


def _of_classifications(settings: Settings) -> list[Break]:
    versions, found = settings.classifications, []
    for quarter in map(Quarter.parse, versions.nace):
        if (version := versions.nace_in(quarter)) != versions.nace_in(quarter - 1):
            reason = {
                "en": f"Activities are classified by NACE Rev. {version}.",
                "pl": f"Działalność jest klasyfikowana według NACE Rev. {version}.",
            }
            kept = {NACE: _UNCHANGED_SECTIONS}
            found.append(Break(quarter=str(quarter), reason=reason, domains=(NACE,), kept=kept))
    specs = settings.outcome_specs
    outcomes = ("survey_occupation", *(name for name in specs if specs[name].is_occupation))
    domains = [
        part for part in settings.domain_parts if part.startswith("occupation") or part in outcomes
    ]
    for quarter in map(Quarter.parse, versions.occupations):
        if (version := versions.occupations_in(quarter)) != versions.occupations_in(quarter - 1):
            reason = {
                "en": f"Occupations are classified by the list of {version}.",
                "pl": f"Zawody są klasyfikowane według klasyfikacji z {version} r.",
            }
            found.append(
                Break(
                    quarter=str(quarter),
                    reason=reason,
                    outcomes=outcomes,
                    domains=("occupation", *domains),
                )
            )
    return found
