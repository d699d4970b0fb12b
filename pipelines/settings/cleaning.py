"""The [cleaning] table of wakat.toml: which offers count as vacancies."""

from typing import Literal

from estimation.options import OneOrMore, Options
from pipelines.settings.conditions import Condition, Words
from pipelines.settings.register import last_name
from pipelines.settings.values import Name


class Cleaning(Options):
    excluded_contracts: Words = ()  # the register supplies the defaults of these two
    traineeship_words: Words = ()
    traineeship_titles: Literal["always", "without_contract"] = "always"
    last_day: Literal["flag", "counts"] = "flag"
    exclude: dict[Name, Condition] = {}
    absent_fields: OneOrMore[str] = ()

    def is_known_absent(self, field: str) -> bool:
        """Tell whether the user has said that the downloads do not have this field."""
        return last_name(field) in map(last_name, self.absent_fields)
