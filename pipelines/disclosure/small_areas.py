"""Which modelled figures of small areas must be withheld."""

import pandas as pd

from pipelines.disclosure.cells import Cell, Grouping, Source, cell_of, cells_of
from pipelines.disclosure.earlier import Precedent
from pipelines.disclosure.protection import protect
from pipelines.disclosure.sources import crossed
from pipelines.estimating.samples import OCCUPATION
from pipelines.estimating.small_area_cells import AreaSources
from pipelines.estimating.survey import SURVEY_OCCUPATION
from pipelines.settings.project import Settings
from pipelines.settings.publication import Publication

# A reader can guess some of a modelled amount from the public register, so only part protects.
_UNCERTAIN = 0.5


def withheld_areas(
    figures: pd.DataFrame,
    sources: AreaSources,
    published: pd.DataFrame,
    replaced: pd.DataFrame,
    settings: Settings,
) -> pd.Series:
    """Flag the `figures` to withhold. They add up to the survey's `published` ones.

    A figure holds what its surveyed employers reported, and a modelled amount for the others.
    `replaced` are the figures of the quarter's releases that stay public.
    """
    assert settings.small_areas
    rules, by_group = settings.publication, len(sources.occupations) > 0
    weights = sources.survey[["regon", "weight"]]
    reported = sources.occupations.merge(weights) if by_group else sources.survey
    reported = reported.merge(sources.frame[["regon", "area", "region"]])
    reported = reported.assign(legal_unit=settings.country.legal_units(reported["regon"]))

    # The sum of a region's areas is its total, so a withheld total takes all its areas with it.
    within = settings.small_areas.within
    totals = _withheld_totals(reported, within, by_group, published, rules)
    is_hidden = _cells(figures, "region", within).map(totals.__contains__)
    cells = _cells(figures, "area", "area")
    withheld = set(cells[is_hidden | (figures["employers"] < rules.min_employers)])

    before = _cells(replaced, "area", "area")
    shown = set(before[~replaced["suppressed"]])
    precedent = Precedent(shown, set(before) - shown)

    # Each region's totals are taken as known, so the regions can be protected one by one.
    finest = figures[figures["category"].notna() == by_group]
    modelled = finest.assign(occupation=finest["category"], amount=_UNCERTAIN * finest["others"])
    rows = pd.concat([reported.assign(amount=reported["vacancies"]), modelled], ignore_index=True)
    groupings = _groupings("area", by_group)
    margins = [each for each in groupings if "area" not in each]
    for _, own in rows.groupby("region"):
        source = Source(own, groupings, margins, is_modelled=True)
        found = protect([source], rules, withheld.__contains__, precedent).withheld
        withheld |= {cell for cell in found if cell[0] not in margins}
    return cells.map(withheld.__contains__)


def _withheld_totals(
    reported: pd.DataFrame, within: str, by_group: bool, published: pd.DataFrame, rules: Publication
) -> set[Cell]:
    """Return the totals that the survey withholds, or would if it published them by region."""
    totals = published[published["outcome"].isin(["vacancies", SURVEY_OCCUPATION])]
    cells = [readings[0] for readings in cells_of(totals, OCCUPATION)]
    hidden = {cell for cell, flag in zip(cells, totals["suppressed"], strict=True) if flag}
    groupings, public = _groupings(within, by_group), {grouping for grouping, _ in cells}
    if public.issuperset(groupings):
        return hidden
    rows = reported.assign(amount=reported["weight"] * reported["vacancies"])
    source = Source(rows.assign(**{within: rows["region"]}), groupings, public)
    return hidden | protect([source], rules, hidden.__contains__).withheld


def _groupings(place: str, by_group: bool) -> list[Grouping]:
    tables: list[Grouping] = [(), (place,)]
    return [*tables, *crossed(tables, OCCUPATION)] if by_group else tables


def _cells(figures: pd.DataFrame, column: str, name: str) -> pd.Series:
    """Return each figure's cell in a table of occupations by `column`, which is called `name`."""
    cells = [
        cell_of({name: place} | ({OCCUPATION: group} if group else {}))
        for place, group in zip(figures[column], figures["category"].fillna(""), strict=True)
    ]
    return pd.Series(cells, figures.index, object)
