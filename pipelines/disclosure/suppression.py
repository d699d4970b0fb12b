"""Which rows of each table may leave the office. A cell withheld in one is withheld in all."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, cached_property

import numpy as np
import pandas as pd

from estimation import CROSS
from pipelines.cleaning.outcomes import value_column
from pipelines.disclosure.cells import Cell, Source, Tabulation, cell_of, cells_of
from pipelines.disclosure.earlier import EarlierReleases, Precedent
from pipelines.disclosure.protection import protect
from pipelines.disclosure.rules import Flags
from pipelines.disclosure.sources import Sources, crossed, with_margins
from pipelines.estimating.calls import QUANTILES
from pipelines.estimating.samples import OCCUPATION, QuarterSamples
from pipelines.estimating.survey import SURVEY_OCCUPATION
from pipelines.releases.release import Release

# The tables of a release that hold the survey's figures, and the outcomes'.
_SURVEY, _OUTCOMES = ["survey_estimates"], ["estimates", "domain_estimates", "flash_estimates"]
_TOTALS = {"vacancies": "total", SURVEY_OCCUPATION: "vacancy_total"}
_RATE = "vacancy_rate"


class Suppression:
    """Flags the rows to withhold. `earlier` are the period's releases that are still public."""

    def __init__(self, samples: QuarterSamples, earlier: Sequence[Release] = ()) -> None:
        self._samples, self._rules = samples, samples.settings.publication
        self._sources, self._earlier = Sources(samples), EarlierReleases(earlier, self._rules)
        self._domains, self._categories = cache(self._find_domains), cache(self._find_categories)
        self._exposed: set[Cell] = set()

    @property
    def exposed(self) -> list[str]:
        """The sensitive cells that no withholding could protect, in the tables flagged so far."""
        return [
            f"{CROSS.join(columns)} {CROSS.join(levels)}".strip() or "the whole population"
            for columns, levels in sorted(self._exposed)
        ]

    @cached_property
    def shared(self) -> set[Cell]:
        """The cells that are withheld whatever the outcome, for the sake of either sample."""
        survey = self._sources.of_survey(self._earlier.values(_SURVEY, _TOTALS, OCCUPATION))
        offers = self._sources.of_offers(self._samples.offer_values, self._sources.by_domain)
        precedent = self._earlier.precedent(_SURVEY, list(_TOTALS), OCCUPATION)
        precedent.shown.update(self._earlier.precedent(_OUTCOMES).shown)
        sources = [*survey, replace(offers, revised=survey[0].revised)]
        return self._protect(sources, lambda _: False, precedent)

    def of_estimates(self, figures: pd.DataFrame) -> Flags:
        hidden = np.zeros(len(figures), dtype=bool)
        # One outcome's category can be another's domain, so each is withheld in every outcome.
        categories = {cell for name in self._categorical for cell in self._categories(name)}
        for name, rows in figures.groupby("outcome").indices.items():
            own, cells = figures.iloc[rows], self._domains(str(name)) | categories
            hidden[rows] = _flags(own, cells) | _flags(own, cells, self._column(str(name)))
            hidden[rows] |= self._thin_quantiles(own, str(name))
        return hidden

    def of_survey(self, figures: pd.DataFrame) -> Flags:
        precedent = self._earlier.precedent(_SURVEY, [_RATE])
        of_rates = self._beside(self._sources.of_posts(), self.shared, precedent)
        return (
            _flags(figures, self.shared)
            | _flags(figures, self.shared, OCCUPATION)
            | (_flags(figures, of_rates) & (figures["outcome"] == _RATE).to_numpy())
        )

    def of_agreement(self, table: pd.DataFrame) -> Flags:
        precedent = self._earlier.precedent(["source_agreement"])
        return _flags(table, self._beside(self._sources.of_overlap(), self.shared, precedent))

    def of_validation(self, table: pd.DataFrame) -> Flags:
        offers = self._samples.offer_values.dropna(subset=OCCUPATION)
        source = self._sources.of_offers(offers, [(), (OCCUPATION,)])
        precedent = self._earlier.precedent(["validation"], category=OCCUPATION)
        return _flags(table, self._beside([source], self.shared, precedent), OCCUPATION)

    def _find_domains(self, name: str) -> set[Cell]:
        """Return the domains that are withheld for an outcome, among the offers that have it."""
        offers, sources, hidden = self._samples.offers([name]), self._sources, self.shared
        precedent = self._earlier.precedent(_OUTCOMES, [name])
        if len(offers) < len(self._samples.offer_values):
            hidden = self._beside([sources.of_offers(offers, sources.by_domain)], hidden, precedent)
            hidden |= self._find_offer_domains(offers, hidden, precedent)
        return hidden | self._offer_domains

    @cached_property
    def _offer_domains(self) -> set[Cell]:
        """The domains about offers that are withheld whatever the outcome."""
        precedent = self._earlier.precedent(_OUTCOMES)
        return self._find_offer_domains(self._samples.offer_values, self.shared, precedent)

    def _find_offer_domains(
        self, offers: pd.DataFrame, hidden: set[Cell], precedent: Precedent
    ) -> set[Cell]:
        if not self._sources.by_offer:
            return set()
        source = self._sources.of_offer_domains(offers)
        # They add up to the survey's totals, so one that is withheld takes its parts with it.
        parts = {cell for cell in Tabulation(source).within(hidden) if cell[0] not in source.public}
        return self._beside([source], hidden | parts, precedent)

    def _find_categories(self, name: str) -> set[Cell]:
        """Return an outcome's withheld categories. Their margins are published elsewhere."""
        samples, sources, column = self._samples, self._sources, self._column(name)
        is_occupation = samples.settings.outcome_specs[name].is_occupation
        offers, known = samples.offers([name]), set(self._domains(name))
        categories = offers[value_column(name)].cat.categories
        offers[column] = offers[value_column(name)].astype("str")
        margins = sources.by_employer if is_occupation else sources.by_domain
        by_offer = [each for each in sources.by_offer if column not in each]
        public = [*margins, *by_offer, *(sources.by_group if is_occupation else ())]
        for other in self._coarser_than(name):
            offers[self._column(other)] = samples.offers([other])[value_column(other)].astype("str")
            public += crossed([*margins, *by_offer], self._column(other))
            known |= self._categories(other)
        if is_occupation and sources.by_group:
            # A major group's total is the survey's, so here only its division can be withheld.
            groups = sources.of_offers(offers, sources.by_group, margins, is_modelled=True)
            known = self._beside([groups], known, Precedent())

        def is_hidden(cell: Cell) -> bool:
            levels = dict(zip(*cell, strict=True))
            category = levels.pop(column, None)
            group = {OCCUPATION: category[0]} if category and is_occupation else {}
            return not known.isdisjoint([cell, cell_of(levels), cell_of(levels | group)])

        tables = crossed([*margins, *by_offer], column)
        source = sources.of_offers(offers, tables, public, is_modelled=True)
        if is_occupation:
            source = replace(source, families=source.rows[column].str[0])
        precedent = self._earlier.precedent(_OUTCOMES, [name], column)
        # Each domain about offers has a turn of its own, since all at once would take far longer.
        for own in (tables[: len(margins)], *([each] for each in tables[len(margins) :])):
            known |= self._protect([with_margins(source, own, public)], is_hidden, precedent)
            public += own
        # A category that no offer of a domain has is still imputed there, and adds to the margin.
        for grouping, levels in list(known) if is_occupation else ():
            named = dict(zip(grouping, levels, strict=True))
            group = named.pop(OCCUPATION, None)
            known |= {cell_of(named | {column: each}) for each in categories if each[0] == group}
        return {cell for cell in known if column in cell[0]}

    @cached_property
    def _categorical(self) -> list[str]:
        """The categorical outcomes, those with the fewest levels first."""
        offers, specs = self._samples.offer_values, self._samples.settings.outcome_specs
        names = [name for name in self._samples.outcomes if specs[name].kind == "category"]
        return sorted(names, key=lambda name: offers[value_column(name)].nunique())

    def _coarser_than(self, name: str) -> list[str]:
        """List the outcomes whose categories are sums of this one's, as regions are of counties."""
        by_category = self._samples.offer_values.groupby(value_column(name))
        others = self._categorical[: self._categorical.index(name)]
        return [each for each in others if by_category[value_column(each)].nunique().max() == 1]

    def _column(self, outcome: str) -> str:
        """Name an outcome's categories apart from every domain, unless one means just those."""
        is_domain = any(outcome in each for each in self._sources.by_offer)
        return outcome if is_domain and outcome != OCCUPATION else f"<{outcome}>"

    def _thin_quantiles(self, figures: pd.DataFrame, name: str) -> Flags:
        """A quantile is one employer's own value, so enough legal units must lie beyond it."""
        share = figures["statistic"].map(QUANTILES).to_numpy(float)
        if np.isnan(share).all():
            return np.zeros(len(figures), dtype=bool)
        offers = self._samples.offers([name])
        table = Tabulation(
            self._sources.of_offers(offers, [*self._sources.by_domain, *self._sources.by_offer])
        )
        units = dict(zip(table.cells, table.concentration(table.members).units, strict=True))
        counts = [min(units.get(cell, np.inf) for cell in cells) for cells in cells_of(figures)]
        beyond = np.minimum(share, 1 - share) * np.minimum(counts, figures["n_nonprob"].to_numpy())
        return beyond < self._rules.min_employers - 1e-9

    def _beside(
        self, sources: Sequence[Source], hidden: set[Cell], precedent: Precedent
    ) -> set[Cell]:
        """Return the `hidden` cells, and those that these sources need beside them."""
        return hidden | self._protect(sources, hidden.__contains__, precedent)

    def _protect(
        self, sources: Sequence[Source], is_hidden: Callable[[Cell], bool], precedent: Precedent
    ) -> set[Cell]:
        found = protect(sources, self._rules, is_hidden, precedent)
        self._exposed |= found.exposed
        return found.withheld


def exposure_message(exposed: Sequence[str]) -> str:
    """Describe `Suppression.exposed` without naming a cell, since the public may read it."""
    if not exposed:
        return "Every sensitive cell is withheld, and no public figure narrows it too far."
    return (
        f"{len(exposed)} sensitive cell(s) are withheld, but figures that are public already may "
        "narrow them too far. To take down an earlier release, withdraw it and run it again."
    )


def _flags(table: pd.DataFrame, hidden: set[Cell], category: str | None = None) -> Flags:
    return np.array([not hidden.isdisjoint(each) for each in cells_of(table, category)], dtype=bool)
