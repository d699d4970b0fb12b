"""What outcomes, domains and their codes are called in each language, and their order."""

import re
import tomllib
from collections import Counter
from collections.abc import Iterable, Mapping
from functools import cache, partial
from importlib import resources
from typing import Any

import pandas as pd

from pipelines.common.periods import Period, Quarter
from pipelines.settings.labels import LANGUAGES
from pipelines.settings.project import Settings
from pipelines.settings.series import FIRST_NACE, FIRST_OCCUPATIONS

Texts = dict[str, str]  # by language
Codes = dict[str, Texts]  # in their customary order

OCCUPATION = "occupation"
_OTHER = "other"  # the level into which rare categories are pooled
_OTHER_TEXTS = {"pl": "Pozostałe", "en": "Other"}
_REST_OF_GROUP = {"pl": "{group}: pozostałe zawody", "en": "{group}: other occupations"}
_VERSION = re.compile(rf"(nace|{OCCUPATION})(_[0-9_]+)?")
_EARLIEST, _LATEST = Quarter(2000, 1), Quarter(2099, 4)


@cache
def _general() -> dict[str, Any]:
    return tomllib.loads((resources.files(__package__) / "names.toml").read_text("utf-8"))


def _texts(pairs: Mapping[str, list[str]]) -> dict[str, Texts]:
    return {key: dict(zip(LANGUAGES, pair, strict=True)) for key, pair in pairs.items()}


def _capitalised(name: str) -> Texts:
    return dict.fromkeys(LANGUAGES, name[:1].upper() + name[1:])


def _lists_in_force(settings: Settings, period: Period) -> dict[str, str]:
    """Return which list names each classification's codes: nace at first, and later nace_2_1."""
    versions = {
        "nace": (settings.classifications.nace_in(period), FIRST_NACE),
        OCCUPATION: (settings.classifications.occupations_in(period), FIRST_OCCUPATIONS),
    }
    return {
        variable: variable if version == first else f"{variable}_{version.replace('.', '_')}"
        for variable, (version, first) in versions.items()
    }


def _as_in_force(lists: Mapping[str, Codes], in_force: dict[str, str]) -> dict[str, Codes]:
    """Keep only the version in force of each classification, under its variable's name."""
    unversioned = {name: codes for name, codes in lists.items() if not _VERSION.fullmatch(name)}
    return unversioned | {
        variable: lists[name] for variable, name in in_force.items() if name in lists
    }


def _overlaid(known: Codes, own: Codes) -> Codes:
    """Put the user's codes first, unless they only rename a few that are known."""
    return known | own if own.keys() < known.keys() else own | known | own


def _place_names(regions: dict[str, str], counties: list[Mapping[Any, Any]]) -> dict[str, Codes]:
    """Name regions and counties. Counties that share a name are told apart by their region."""
    uses = Counter(row["name"] for row in counties)

    def county(row: Mapping[Any, Any]) -> str:
        region = regions.get(row["region"], row["region"])
        return row["name"] if uses[row["name"]] == 1 else f"{row['name']} ({region})"

    return {
        "region": {code: _capitalised(name) for code, name in regions.items()},
        "county": {row["county"]: dict.fromkeys(LANGUAGES, county(row)) for row in counties},
    }


class Names:
    """The names in force in a period. An unknown code names itself.

    The general names are overlaid with the country's, the register's, and those under `[labels]`.
    `counties` has the rows of `inputs.counties`.
    """

    def __init__(
        self,
        settings: Settings,
        period: Period = _EARLIEST,
        counties: Iterable[Mapping[Any, Any]] = (),
    ) -> None:
        self._names: dict[str, Texts] = {}
        self._sentences: dict[str, Texts] = {}
        lists = _place_names(settings.country.regions, list(counties))
        for layer in (_general(), settings.country.data("names"), settings.register.data("names")):
            self._names |= _texts(layer.get("names", {}))
            self._sentences |= _texts(layer.get("sentences", {}))
            for name, pairs in layer.get("codes", {}).items():
                lists[name] = lists.get(name, {}) | _texts(pairs)
        self._names |= settings.labels.names
        introduction = settings.register.data("names").get("introduction", ())
        self.introduction: Texts = dict(zip(LANGUAGES, introduction, strict=False))
        in_force = _lists_in_force(settings, period)
        self._codes = _as_in_force(lists, in_force)
        self._codes.setdefault(OCCUPATION, lists[OCCUPATION])
        for variable, groups in settings.inputs.merge.items():
            for code, members in groups.items():
                self._name_merged(variable, code, members)
        own = _as_in_force(settings.labels.codes, in_force)
        for variable, codes in own.items():
            self._codes[variable] = _overlaid(self._codes.get(variable, {}), codes)
        for variable, other in _general()["same_as"].items():
            self._codes[variable] = _overlaid(self._codes[other], own.get(variable, {}))
        self._places = {
            variable: {code.casefold(): (place, code) for place, code in enumerate(codes)}
            | {code: (place, code) for place, code in enumerate(codes)}
            for variable, codes in self._codes.items()
        }

    def _name_merged(self, variable: str, code: str, members: tuple[str, ...]) -> None:
        """Give categories that `inputs.merge` joins all their names, and the first one's place."""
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
        """Return the name of an outcome or of a domain's column."""
        return self._names[name][language] if name in self._names else name

    def sentence(self, condition: str, language: str) -> str | None:
        """Return the sentence that tells a built-in condition's share, which is its {figure}."""
        return self._sentences.get(condition, {}).get(language)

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
        region, _, county = code.partition(" ")
        if variable == "work_county" and county and self._find("region", region):
            # Without a list of counties, a code is that of the region and then the county's name.
            return f"{county[0].upper()}{county[1:]} ({self.code('region', region, language)})"
        return code

    def order(self, variable: str, code: str) -> tuple[Any, ...]:
        """Return a sort key: listed codes, then the rest with numbers in order, then `other`."""
        if variable == OCCUPATION and self._occupation_group(code):
            return (0, code.startswith("0"), code)  # the armed forces come last by custom
        if found := self._find(variable, code):
            return (1, found[0])
        parts = re.split(r"([0-9]+)", code.casefold())
        return (2, code == _OTHER, [part.zfill(20) if part.isdigit() else part for part in parts])

    def table(self) -> pd.DataFrame:
        """Return every name that is listed, and those of pooled levels."""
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
                for place, code in enumerate(sorted(codes, key=partial(self.order, variable)), 1)
            ]
        columns = ["variable", "code", "position", *(f"label_{each}" for each in LANGUAGES)]
        return pd.DataFrame(rows, columns=columns).astype({"position": "Int32"})

    def _find(self, variable: str, code: str) -> tuple[int, str] | None:
        places = self._places.get(variable, {})
        return places.get(code) or places.get(code.casefold())

    def _occupation_group(self, code: str) -> str | None:
        """Return the finest named group that holds a code such as 522, or the pooled level 5x."""
        if not re.fullmatch(r"[0-9]+x*", code):
            return None
        return code[:2] if code[:2] in self._codes[OCCUPATION] else code[0]


def labels_table(settings: Settings, counties: pd.DataFrame | None = None) -> pd.DataFrame:
    """Return the warehouse's `labels`: each name, with the quarters in which it holds."""
    rows = [] if counties is None else counties.to_dict("records")
    versions = settings.classifications
    changes = {"nace": list(versions.nace), OCCUPATION: list(versions.occupations)}
    table = Names(settings, counties=rows).table()
    table = table.assign(first_quarter=str(_EARLIEST), last_quarter=str(_LATEST))
    for variable, starts in changes.items():
        for start in sorted(map(Quarter.parse, starts)):
            is_code = (table["variable"] == variable) & table["code"].notna()
            is_open = table["last_quarter"] == str(_LATEST)
            table.loc[is_code & is_open, "last_quarter"] = str(start - 1)
            later = Names(settings, start).table()
            later = later[(later["variable"] == variable) & later["code"].notna()]
            later = later.assign(first_quarter=str(start), last_quarter=str(_LATEST))
            table = pd.concat([table, later], ignore_index=True)
    return table
