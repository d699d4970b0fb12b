"""The quantities that a quarter's published tables add up, each as a source for the audit."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from estimation import CROSS, SurveyDesign, label
from pipelines.cleaning.unit_files import OCCUPIED_POSTS
from pipelines.disclosure.cells import Cell, Grouping, Source, Tabulation
from pipelines.disclosure.rules import Floats
from pipelines.estimating.levels import OTHER, UNKNOWN
from pipelines.estimating.offer_domains import with_offer_domains
from pipelines.estimating.samples import OCCUPATION, QuarterSamples


def groupings_of(domains: Sequence[str]) -> list[Grouping]:
    """Return the whole population's table, and one for each domain."""
    return list(dict.fromkeys([(), *(tuple(sorted(name.split(CROSS))) for name in domains)]))


def crossed(groupings: Sequence[Grouping], name: str) -> list[Grouping]:
    return [tuple(sorted({*grouping, name})) for grouping in groupings]


def with_margins(source: Source, tables: Sequence[Grouping], public: Sequence[Grouping]) -> Source:
    """Narrow a source to `tables`, and those `public` ones that are made of their cells."""
    columns, rows = {name for grouping in tables for name in grouping}, source.rows

    def is_implied(name: str) -> bool:
        # Only a level that stands for several, or for none, may straddle the coarser ones.
        spans = (rows.groupby(each)[name].nunique() for each in columns)
        return any(each.drop([OTHER, UNKNOWN, ""], errors="ignore").max() == 1 for each in spans)

    implied = columns | set(filter(is_implied, {n for each in public for n in each} - columns))
    margins = [each for each in dict.fromkeys(public) if implied.issuperset(each)]
    return replace(source, groupings=[*margins, *tables], public=margins)


class Sources:
    """Makes the sources of one quarter, and knows the tables that each goes into."""

    def __init__(self, samples: QuarterSamples) -> None:
        self._samples, self._settings = samples, samples.settings
        domains = self._settings.employer_domains
        self.by_employer = groupings_of(samples.unit_domains)
        has_groups = len(samples.survey_occupations) > 0
        # The survey divides each of its tables by major occupation group.
        self.by_group = crossed(self.by_employer, OCCUPATION) if has_groups else []
        # Outcomes are published in these tables.
        self.by_domain = groupings_of(domains) if samples.has_rows else self.by_employer
        self.by_offer = groupings_of(self._settings.offer_domains)[1:]

    def of_survey(self, published: Mapping[Cell, Sequence[float]]) -> list[Source]:
        """Return its weighted vacancies and their variances. `published` are earlier totals."""
        design = self._samples.survey_rows if self.by_group else self._samples.survey
        groupings = list(dict.fromkeys([*self.by_domain, *self.by_group]))
        totals = self._source(design.data, _weighted(design), groupings)
        revised = _revisions(totals, published) if published else {}
        of_squares = {cell: (1 + share) ** 2 - 1 for cell, share in revised.items()}
        variances = [replace(each, revised=of_squares) for each in self._variances(groupings)]
        return [replace(totals, revised=revised), *variances]

    def of_offers(
        self,
        offers: pd.DataFrame,
        groupings: Sequence[Grouping],
        public: Sequence[Grouping] = (),
        *,
        is_modelled: bool = False,
    ) -> Source:
        """Return the places of these linked offers, in `groupings` and in the `public` tables."""
        every = list(dict.fromkeys([*public, *groupings]))
        units, columns = self._samples.cbop_units.set_index("regon"), {}
        for name in {name for grouping in every for name in grouping}:
            if name in self._settings.domain_columns and name in units:
                # Even a domain of "vacancies" means the employer's count, and not the offer's.
                columns[name] = offers["regon"].map(units[name])
            elif any(name in each for each in self.by_offer):
                columns[name] = self._offer_domains[name]
        source = self._source(offers.assign(**columns), offers["vacancies"], every)
        return replace(source, public=public, is_modelled=is_modelled)

    def of_offer_domains(self, offers: pd.DataFrame) -> Source:
        """Return the places by the domains about offers, which add up to the survey's tables."""
        return self.of_offers(
            offers, self.by_offer, [*self.by_domain, *self.by_group[:1]], is_modelled=True
        )

    def of_posts(self) -> list[Source]:
        """Return the denominator of the vacancy rate, to which every respondent contributes."""
        units = self._samples.survey_units
        if OCCUPIED_POSTS not in units:
            return []
        posts = units["weight"] * (units["vacancies"] + units[OCCUPIED_POSTS])
        return [self._source(units, posts, self.by_employer, missing=UNKNOWN)]

    def of_overlap(self) -> list[Source]:
        """Return what the comparison of the two sources counts and adds up."""
        units = self._samples.survey_units
        listed, counted = units["in_cbop"], units["vacancies"] * units["in_population"]
        places = units["regon"].map(self._samples.cbop_units.set_index("regon")["vacancies"])
        amounts = [
            listed,
            counted * listed,
            places.fillna(0) * units["in_population"],
            # A coverage divides the survey's published total in two.
            units["weight"] * counted * listed,
            units["weight"] * counted * ~listed,
        ]
        rows = self._source(units, listed, self.by_employer).rows
        return [
            Source(rows.assign(amount=each.to_numpy(float)), self.by_employer) for each in amounts
        ]

    def _source(
        self, rows: pd.DataFrame, amounts: object, groupings: Sequence[Grouping], missing: str = ""
    ) -> Source:
        """Return a source of `rows`, which have an employer and the columns of `groupings`."""
        # Each distinct employer and level is named once. A missing one has the code -1.
        codes, employers = pd.factorize(rows["regon"])
        units = self._settings.country.legal_units(pd.Series(employers))
        named = {"legal_unit": units.array.take(codes, allow_fill=True)}
        for name in {name for grouping in groupings for name in grouping}:
            codes, levels = pd.factorize(rows[name])
            named[name] = pd.array([*map(label, levels), missing], dtype="str").take(codes)
        return Source(pd.DataFrame(named | {"amount": np.asarray(amounts, float)}), groupings)

    @cached_property
    def _offer_domains(self) -> pd.DataFrame:
        return with_offer_domains(self._samples)

    def _variances(self, groupings: Sequence[Grouping]) -> list[Source]:
        """An employer adds to a cell's variance about the square of what it adds to the total."""
        samples, survey = self._samples, self._samples.survey
        # The whole population's figure is never withheld for the sake of a standard error.
        found = [self._squares(survey, _weighted(survey), self.by_employer, [()])]
        if self.by_group:
            rows = samples.survey_rows
            found.append(self._squares(rows, _weighted(rows), groupings, self.by_employer))
        # In a cell made of whole strata, only departures from the stratum's mean count.
        strata = set(self._settings.survey.strata)
        if len(nested := [each for each in self.by_employer if strata.issuperset(each)]) > 1:
            found.append(self._squares(survey, _departures(survey), nested, [()]))
        return found

    def _squares(
        self,
        design: SurveyDesign,
        terms: Floats,
        groupings: Sequence[Grouping],
        public: Collection[Grouping],
    ) -> Source:
        squares = np.round(terms**2 * design.scheme.own_share()[design.rows], 3)
        rows = self._source(design.data, squares, groupings).rows
        # An error cannot point to an employer that stands for several others like it.
        weights, many = design.data["weight"].to_numpy(), self._settings.publication.min_employers
        rows["legal_unit"] = rows["legal_unit"].mask(weights >= many)
        return Source(rows, groupings, public, is_variance=True)


def _weighted(design: SurveyDesign) -> Floats:
    return design.weights * design.data["vacancies"].to_numpy(float)


def _departures(design: SurveyDesign) -> Floats:
    """Return departures from the stratum's mean, scaled so that their squares make its variance.

    The scaling shares out the part of the respondents with no vacancy, which have no row here.
    """
    layout, terms = design.whole().layout, _weighted(design)
    of_respondent = layout.stratum_of_primary[layout.primary_of_row]
    stratum = of_respondent[design.rows]
    sizes = np.bincount(of_respondent)[stratum]
    means = np.bincount(stratum, terms)[stratum] / sizes * (sizes > 1)
    own = np.bincount(stratum, (terms - means) ** 2)[stratum]
    of_others = (sizes - np.bincount(stratum)[stratum]) * means**2
    whole = (own + of_others) * sizes / np.maximum(sizes - 1, 1)
    return (terms - means) * np.sqrt(whole / np.where(own > 0, own, 1))


def _revisions(source: Source, published: Mapping[Cell, Sequence[float]]) -> dict[Cell, float]:
    """Return how far each cell's total is from the nearest published one, as a share of it."""
    table = Tabulation(source)
    return {
        cell: round(min(abs(before / total - 1) for before in published[cell]), 9)
        for cell, total in zip(table.cells, table.totals, strict=True)
        if cell in published
    }
