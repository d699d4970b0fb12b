"""The [cleaning] table of wakat.toml: which offers count as vacancies."""

from estimation.options import OneOrMore, Options
from pipelines.settings.conditions import Condition, Words
from pipelines.settings.values import Name


class Cleaning(Options):
    excluded_contracts: Words = (
        "zlecenie",
        "świadczenie usług",
        "o dzieło",
        "agencyjna",
        "praktyka",
        "wolontariat",
        "nie dotyczy",
        "menedżerski",
        "pomocy przy zbiorach",
    )
    traineeship_words: Words = ("staż", "praktyk")
    exclude: dict[Name, Condition] = {}
    absent_fields: OneOrMore[str] = ()
