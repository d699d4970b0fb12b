"""The tables of wakat.toml that say where a series stops being comparable."""

import re
from collections.abc import Mapping
from typing import Annotated, Literal

from pydantic import AfterValidator

from estimation import CROSS
from estimation.options import OneOrMore, Options
from pipelines.common.periods import Period, Quarter
from pipelines.settings.labels import Label

QuarterText = Annotated[str, AfterValidator(lambda text: str(Quarter.parse(text)))]
FIRST_NACE, FIRST_OCCUPATIONS = "2", "2014"


class Classifications(Options):
    """The version of each classification that is in force from each listed quarter."""

    nace: dict[QuarterText, Literal["2", "2.1"]] = {}
    occupations: dict[QuarterText, str] = {}

    def nace_in(self, period: Period) -> str:
        return _in_force(self.nace, period, FIRST_NACE)

    def occupations_in(self, period: Period) -> str:
        return _in_force(self.occupations, period, FIRST_OCCUPATIONS)


def _in_force(versions: Mapping[str, str], period: Period, first: str) -> str:
    begun = [start for start in versions if Quarter.parse(start).first_day <= period.last_day]
    return versions[max(begun)] if begun else first


class Break(Options):
    """From `quarter` on, figures are not comparable with those before it.

    It touches the figures of the listed outcomes and those of the listed domains. With neither
    list, it touches every figure.
    """

    quarter: QuarterText
    reason: Label
    outcomes: OneOrMore[str] = ()
    domains: OneOrMore[str] = ()
    kept: dict[str, OneOrMore[str]] = {}  # the levels of those domains that stay comparable

    def touches(self, outcome: str, domain: str | None = None, level: str | None = None) -> bool:
        if outcome in self.outcomes or not (self.outcomes or self.domains):
            return True
        cell = zip((domain or "").split(CROSS), (level or "").split(CROSS), strict=False)
        return any(name in self.domains and not self._keeps(name, code) for name, code in cell)

    def _keeps(self, domain: str, code: str) -> bool:
        """A merged level, such as D.E, is kept if all of its parts are."""
        kept = self.kept.get(domain, ())
        return code in kept or all(part in kept for part in re.split(r"\W", code))
