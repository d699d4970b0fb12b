"""An offer's region and county as codes, from the names or codes that the register gives."""

import re
from pathlib import Path

import pandas as pd

from pipelines.cleaning.readers import elements, folded, read_rows, tidied
from pipelines.countries.country import Country
from pipelines.inputs.input_file import InputFile
from pipelines.settings.project import Settings
from pipelines.settings.register import may_hold_contact

_COUNTY_COLUMNS = ("county", "region", "name")


class Places:
    """Finds regions in the country's list, and counties in `inputs.counties` if that is given."""

    def __init__(self, country: Country, counties: pd.DataFrame) -> None:
        spaced = (r"\s*".join(map(re.escape, each)) for each in country.place_prefixes)
        self._prefix = re.compile(
            rf"^(?:(?:{'|'.join(spaced) or '(?!)'})(?:(?<=\.)\s*|\s+))+", re.I
        )
        self._regions = {
            self.key(text): code for code, name in country.regions.items() for text in (code, name)
        }
        self._has_regions = bool(self._regions)
        self._regions |= {self.key(code): code for code in counties["region"]}
        self._counties: dict[str, list[tuple[str, str]]] = {}
        for county, region, name in counties[list(_COUNTY_COLUMNS)].itertuples(index=False):
            for key in {self.key(county), self.key(name)}:
                self._counties.setdefault(key, []).append((region, county))

    def read(self, regions: pd.Series, counties: pd.Series) -> pd.DataFrame:
        """Return the `region` and `county` of each pair of texts."""
        texts = pd.DataFrame({"region": regions, "county": counties})
        return read_rows(texts, self._place, {"region": "str", "county": "str"})

    def key(self, text: str) -> str:
        """Return what the spellings of one name or code have in common."""
        return folded(self._name(text) or "").lstrip("0")

    def _name(self, text: str | None) -> str | None:
        """An offer with several places has no one place."""
        names = {self._prefix.sub("", tidied(each)) for each in elements(text or "")}
        name = names.pop()
        return None if names or name in ("", "{}") or may_hold_contact(name) else name

    def _place(self, region: str | None, county: str | None) -> tuple[str | None, str | None]:
        region, county = self._name(region), self._name(county)
        if region:
            region = self._regions.get(self.key(region), None if self._has_regions else region)
        if not county:
            return region, None
        if self._counties:
            found = self._counties.get(self.key(county), [])
            found = [each for each in found if each[0] == region or not self._is_listed(region)]
            return found[0] if len(found) == 1 else (region, None)
        # Counties in different regions may share a name.
        if county.isdecimal() or not (region or self._has_regions):
            return region, county
        return region, region and f"{region} {county}"

    def _is_listed(self, region: str | None) -> bool:
        return self.key(region or "") in self._regions


def no_counties() -> pd.DataFrame:
    return pd.DataFrame(columns=list(_COUNTY_COLUMNS), dtype="str")


def read_counties(path: Path, settings: Settings) -> pd.DataFrame:
    """Read `inputs.counties`: each county's code, its region's code and its name."""
    table = InputFile(path, _COUNTY_COLUMNS, encoding=settings.inputs.encoding)
    counties = no_counties()
    for name in _COUNTY_COLUMNS:
        column = table.distinct(name)
        texts = pd.Series(pd.array(column.texts, "str")[column.of_row])
        if texts.isna().any():
            raise table.error(name, int(texts.isna().argmax()), "the value is missing")
        # A spreadsheet drops leading zeros.
        is_code = texts.str.isdecimal().all()
        counties[name] = texts.str.zfill(texts.str.len().max()) if is_code else texts
    if regions := settings.country.regions:
        counties["region"] = counties["region"].str.zfill(len(min(regions)))
        if (unknown := ~counties["region"].isin(regions)).any():
            row = int(unknown.argmax())
            raise table.error("region", row, f"'{counties['region'][row]}' is not a region's code")
    keys = counties["name"].map(Places(settings.country, no_counties()).key)
    for name, repeats in (
        ("county", counties["county"].duplicated()),
        ("name", counties.assign(name=keys).duplicated(["region", "name"])),
    ):
        if repeats.any():
            row = int(repeats.argmax())
            raise table.error(name, row, f"'{counties[name][row]}' is listed twice in its region")
    return counties
