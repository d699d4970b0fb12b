"""Which rows of each table may leave the office. A cell withheld in one is withheld in all."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from estimation import CROSS, label
from pipelines.cleaning.outcomes import value_column
from pipelines.disclosure.audit import Cell, Grouping, Source, withheld_cells
from pipelines.estimating.calls import QUANTILES
from pipelines.estimating.samples import OCCUPATION, QuarterSamples
from pipelines.estimating.survey import SURVEY_OCCUPATION

_CATEGORY = "<category>"
Flags = NDArray[np.bool_]


class Suppression:
    def __init__(self, samples: QuarterSamples) -> None:
        self._samples, self._rules = samples, samples.settings.publication
        self._by_group = len(samples.survey_occupations) > 0
        self._unit_groupings = _groupings(samples.unit_domains)
        self._groupings = (
            _groupings(samples.settings.estimation.domains)
            if samples.has_rows
            else self._unit_groupings
        )
        self._with_group = [
            _joined(each, OCCUPATION) for each in self._unit_groupings
        ] * self._by_group

    def of_estimates(self, figures: pd.DataFrame) -> Flags:
        hidden = np.zeros(len(figures), dtype=bool)
        for name, rows in figures.groupby("outcome").indices.items():
            own = figures.iloc[rows]
            hidden[rows] = _flags(own, self._of_outcome(str(name)), _CATEGORY)
            hidden[rows] |= _flags(own.assign(category=None), self._shared, _CATEGORY)
        # A quantile is one employer's own value, so enough others must lie beyond it.
        share = figures["statistic"].map(QUANTILES)
        beyond = np.minimum(share, 1 - share) * figures["n_nonprob"]
        return hidden | (beyond < self._rules.min_employers - 1e-9).to_numpy()

    def of_survey(self, figures: pd.DataFrame) -> Flags:
        by_group = figures["outcome"] == SURVEY_OCCUPATION
        whole = _flags(figures.assign(category=None), self._shared, OCCUPATION)
        return whole | (by_group.to_numpy() & _flags(figures, self._shared, OCCUPATION))

    def of_agreement(self, table: pd.DataFrame) -> Flags:
        units = self._samples.survey_units
        units = units[units["in_cbop"]]
        counts = units["regon"].map(self._samples.cbop_units.set_index("regon")["vacancies"])
        in_both = units["in_population"]
        sources = [
            self._source(units, 1, self._unit_groupings),
            self._source(units[in_both], units["vacancies"], self._unit_groupings),
            self._source(units[in_both], counts, self._unit_groupings),
        ]
        hidden = withheld_cells(sources, self._rules, self._shared.__contains__) | self._shared
        return _flags(table.assign(category=None), hidden, OCCUPATION)

    def of_validation(self, table: pd.DataFrame) -> Flags:
        offers = self._with_columns(self._samples.offer_values.dropna(subset=OCCUPATION))
        source = self._source(offers, offers["vacancies"], [(), (OCCUPATION,)])
        hidden = withheld_cells([source], self._rules, self._shared.__contains__) | self._shared
        return _flags(table.assign(domain=None, level=None), hidden, OCCUPATION)

    @cached_property
    def _shared(self) -> set[Cell]:
        """Cells that are sensitive in either sample whatever the outcome, and their protectors."""
        samples = self._samples
        design = samples.survey_rows if self._by_group else samples.survey
        surveyed = design.data.reset_index(drop=True)
        groupings = list(dict.fromkeys([*self._groupings, *self._with_group]))
        sources = [
            self._source(surveyed, design.weights * surveyed["vacancies"], groupings),
            *self._of_offers(samples.offer_values, self._groupings),
        ]
        return withheld_cells(sources, self._rules)

    def _of_outcome(self, name: str) -> set[Cell]:
        samples, spec = self._samples, self._samples.settings.outcome_specs[name]
        offers = samples.offers([name])
        if spec.kind != "category":
            if len(offers) == len(samples.offer_values):
                return self._shared
            return withheld_cells(
                self._of_offers(offers, self._groupings), self._rules, self._shared.__contains__
            )
        offers = offers.assign(**{_CATEGORY: offers[value_column(name)].astype("str")})
        # The margins are published elsewhere: for occupations, down to the survey's major groups.
        margins = self._unit_groupings if spec.is_occupation else self._groupings
        public = [*margins, *(self._with_group if spec.is_occupation else ())]

        def is_hidden(cell: Cell) -> bool:
            levels = dict(zip(*cell, strict=True))
            category = levels.pop(_CATEGORY, None)
            in_group = (
                levels | {OCCUPATION: category[0]} if category and spec.is_occupation else levels
            )
            return _cell(levels) in self._shared or _cell(in_group) in self._shared

        groupings = [*public, *(_joined(each, _CATEGORY) for each in margins)]
        hidden = withheld_cells(self._of_offers(offers, groupings), self._rules, is_hidden, public)
        # A category that no offer of a domain has is still imputed there, and adds to the margin.
        categories = samples.offers([name])[value_column(name)].cat.categories
        for grouping, levels in self._shared if spec.is_occupation else ():
            named = dict(zip(grouping, levels, strict=True))
            group = named.pop(OCCUPATION, None)
            hidden |= {_cell(named | {_CATEGORY: c}) for c in categories if c[0] == group}
        return hidden

    def _of_offers(self, offers: pd.DataFrame, groupings: Sequence[Grouping]) -> list[Source]:
        offers = self._with_columns(offers)
        return [self._source(offers, offers["vacancies"], groupings)]

    def _with_columns(self, offers: pd.DataFrame) -> pd.DataFrame:
        units = self._samples.cbop_units
        own = [name for name in self._samples.settings.domain_columns if name in units]
        own = ["regon", *(name for name in own if name != "vacancies")]
        counts = units[own].assign(**{"<vacancies>": units["vacancies"]})
        return offers.drop(columns=own[1:], errors="ignore").merge(counts, on="regon")

    @staticmethod
    def _source(rows: pd.DataFrame, amounts: object, groupings: Sequence[Grouping]) -> Source:
        named = {}
        for name in {name for grouping in groupings for name in grouping}:
            column = rows.get(f"<{name}>", rows[name])  # an employer's count, not one offer's
            named[name] = column.map({value: label(value) for value in column.unique()}).fillna("")
        return Source(rows[["regon"]].assign(amount=amounts, **named), groupings)


def _groupings(domains: Sequence[str]) -> list[Grouping]:
    return list(dict.fromkeys([(), *(tuple(sorted(name.split(CROSS))) for name in domains)]))


def _joined(grouping: Grouping, name: str) -> Grouping:
    return tuple(sorted({*grouping, name}))


def _cell(levels: dict[str, str]) -> Cell:
    return tuple(sorted(levels)), tuple(levels[name] for name in sorted(levels))


def _flags(table: pd.DataFrame, hidden: set[Cell], category_column: str) -> Flags:
    """Whether each row's domain, level and category make a hidden cell."""
    texts = set()
    for domain in table["domain"].fillna("").unique():
        names = domain.split(CROSS) if domain else []
        for grouping, levels in hidden:
            named = dict(zip(grouping, levels, strict=True))
            category = "" if category_column in names else named.pop(category_column, "")
            if named.keys() == set(names):
                texts.add((domain, CROSS.join(named[name] for name in names), category))
    cells = zip(*(table[name].fillna("") for name in ("domain", "level", "category")), strict=True)
    return np.array([cell in texts for cell in cells], dtype=bool)
