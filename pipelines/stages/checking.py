"""Running a stage's checks. A blocking one that fails keeps the last good figures published."""

from dataclasses import dataclass
from weakref import WeakKeyDictionary

from pipelines.common.errors import CheckError
from pipelines.stages.build import PeriodBuild


@dataclass(frozen=True)
class CheckResult:
    """A row of the table `checks`."""

    name: str
    passed: bool | None  # None if it could not be made
    blocking: bool
    value: float
    message: str
    threshold: float | None = None
    affects_headline: bool | None = True
    holds: bool = False

    @property
    def failed(self) -> bool:
        return self.passed is False


_results: WeakKeyDictionary[PeriodBuild, dict[str, list[CheckResult]]] = WeakKeyDictionary()


def check_stage(build: PeriodBuild, stage: str) -> list[CheckResult]:
    """Check a stage once for a build, though both its asset and publishing ask."""
    known = _results.setdefault(build, {})
    if stage not in known:
        known[stage] = [
            CheckResult(
                check.name,
                None if found.passed is None else bool(found.passed),
                check.name in build.settings.checks.blocking,
                float(found.value),
                found.message,
                None if found.threshold is None else float(found.threshold),
                check.affects_headline and not found.spares_headline,
                check.holds,
            )
            for check in build.stages[stage].checks
            for found in [check.find(build)]
        ]
    return known[stage]


def refuse_if_blocked(build: PeriodBuild, results: list[CheckResult]) -> None:
    for result in results:
        if result.blocking and result.failed and not result.holds:
            raise CheckError(
                f"{build.period} is not published: the check {result.name} failed. "
                f"{result.message} Its limits are under [checks]."
            )
