"""What outcomes, domains and their codes are called in each language, and their order."""

import re
import tomllib
from functools import cache
from importlib import resources
from typing import Any

import pandas as pd

from pipelines.settings.labels import LANGUAGES
from pipelines.settings.project import Settings

Texts = dict[str, str]  # by language

OCCUPATION = "occupation"
_OTHER = "other"  # the level into which rare categories are pooled
_OTHER_TEXTS = {"pl": "Pozostałe", "en": "Other"}
_REST_OF_GROUP = {"pl": "{group}: pozostałe zawody", "en": "{group}: other occupations"}


@cache
def _built_in() -> dict[str, Any]:
    return tomllib.loads((resources.files(__package__) / "names.toml").read_text("utf-8"))


def _texts(pairs: dict[str, list[str]]) -> dict[str, Texts]:
    return {key: dict(zip(LANGUAGES, pair, strict=True)) for key, pair in pairs.items()}


class Names:
    """The built-in names, overlaid with those under `[labels]`. An unknown code names itself."""

    def __init__(self, settings: Settings) -> None:
        own = settings.labels
        self._names = _texts(_built_in()["names"]) | own.names
        self._codes = {name: _texts(pairs) for name, pairs in _built_in()["codes"].items()}
        for variable, groups in settings.inputs.merge.items():
            for code, members in groups.items():
                self._name_merged(variable, code, members)
        for variable, codes in own.codes.items():
            known = self._codes.get(variable, {})
            # Renaming a few built-in codes must not move them to the top of every table.
            is_renaming = codes.keys() < known.keys()
            self._codes[variable] = known | codes if is_renaming else codes | known | codes
        self._places = {
            variable: {code.casefold(): (place, code) for place, code in enumerate(codes)}
            | {code: (place, code) for place, code in enumerate(codes)}
            for variable, codes in self._codes.items()
        }

    def _name_merged(self, variable: str, code: str, members: tuple[str, ...]) -> None:
        """Categories joined by `inputs.merge` take all their names, and the first one's place."""
        known = self._codes.get(variable, {})
        if not members or not all(member in known for member in members):
            return
        if code in known and code not in members:  # such as D.E, which has a name of its own
            return
        texts: Texts = {
            each: " / ".join(known[member][each] for member in members) for each in LANGUAGES
        }
        rows, place = list(known.items()), list(known).index(members[0])
        self._codes[variable] = dict([*rows[:place], (code, texts), *rows[place:]]) | {code: texts}

    def variable(self, name: str, language: str) -> str:
        """The name of an outcome or of a domain's column."""
        return self._names[name][language] if name in self._names else name

    def code(self, variable: str, code: str, language: str) -> str:
        if found := self._find(variable, code):
            return self._codes[variable][found[1]][language]
        if code == _OTHER:
            return _OTHER_TEXTS[language]
        if variable == OCCUPATION and (group := self._occupation_group(code)):
            name = self._codes[variable][group][language]
            if code.endswith("x"):
                return _REST_OF_GROUP[language].format(group=name)
            return f"{name} ({code})"
        return code

    def order(self, variable: str, code: str) -> tuple[Any, ...]:
        """A sort key: listed codes first, then the rest with numbers in order, then `other`."""
        if variable == OCCUPATION and self._occupation_group(code):
            return (0, code.startswith("0"), code)  # the armed forces come last by custom
        if found := self._find(variable, code):
            return (1, found[0])
        parts = re.split(r"([0-9]+)", code.casefold())
        return (2, code == _OTHER, [part.zfill(20) if part.isdigit() else part for part in parts])

    def table(self) -> pd.DataFrame:
        """Every name that is listed, and those of pooled levels."""
        rows: list[tuple[Any, ...]] = [
            (name, None, None, *(texts[each] for each in LANGUAGES))
            for name, texts in self._names.items()
        ]
        pooled = {
            OCCUPATION: [f"{major}{'x' * n}" for major in range(10) for n in range(1, 6)],
            "contract": [_OTHER],
        }
        for variable, listed in self._codes.items():
            codes = dict.fromkeys([*listed, *pooled.get(variable, ())])
            rows += [
                (variable, code, place, *(self.code(variable, code, each) for each in LANGUAGES))
                for place, code in enumerate(
                    sorted(codes, key=lambda c: self.order(variable, c)), 1
                )
            ]
        columns = ["variable", "code", "position", *(f"label_{each}" for each in LANGUAGES)]
        return pd.DataFrame(rows, columns=columns).astype({"position": "Int32"})

    def _find(self, variable: str, code: str) -> tuple[int, str] | None:
        places = self._places.get(variable, {})
        return places.get(code) or places.get(code.casefold())

    def _occupation_group(self, code: str) -> str | None:
        """The finest named group that holds a code such as 522, or the pooled level 5x."""
        if not re.fullmatch(r"[0-9]+x*", code):
            return None
        return code[:2] if code[:2] in self._codes[OCCUPATION] else code[0]


def labels_table(settings: Settings) -> pd.DataFrame:
    """The warehouse's `labels` table."""
    return Names(settings).table()
