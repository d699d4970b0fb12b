"""The donors, terms and penalties of `bridged`'s three fits, which every outcome shares.

Few small units are in both samples, and B and C cancel each other's noise only as far as they have
the same donors. So B is fitted to all surveyed donors, with terms of their own for those outside
the target population. Unless those terms are shrunk, that is the fit to the target alone.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from estimation import columns
from estimation.arrays import Bools, Floats, Ints
from estimation.design.keys import identifiers
from estimation.errors import DataError, EstimationError, FormulaError
from estimation.estimators.earlier import Stacked
from estimation.estimators.methods import Bridged
from estimation.formula.covariates import Covariates, Term
from estimation.formula.factors import Factor
from estimation.formula.parse import parse_terms
from estimation.formula.writing import without_columns
from estimation.models.identification import identified
from estimation.models.overlap import Overlap
from estimation.models.shrunk import Balance, Regressors, contrasts
from estimation.samples import Samples

_OUTSIDE, _PERIOD = "(outside)", "(period)"
_BARELY = 1e-6  # shrinkage that only keeps A solvable when a replicate loses a category
# Imaginary donors for each column of a term. That many stand for the belief that the term's
# categories depart by about 1 / sqrt(that many) of the outcome's residual SD.
_PER_COLUMN = 3.0
_OF_PERIODS = 0.1  # each period keeps a level of its own
# A's weights balance closely. B and C have few donors, and only their difference counts.
_SLACK_OF_ALL, _SLACK_OF_SURVEYED = 5.0, 300.0
THIN_UNITS, THIN_SHARE = 30, 0.2  # a group with fewer units in both, and this much of the weight


class Bridge:
    """The regressors of A, B and C in `fits`, or of A alone if too few units are in both samples.

    `overlap` is that of the call's survey with all of `samples`, earlier donors included.
    """

    def __init__(self, samples: Samples, overlap: Overlap, method: Bridged) -> None:
        self.samples, self._method = samples, method
        formula, own = method.covariates or samples.formula, survey_only(samples, method)
        if not parse_terms(formula).intercept:
            raise FormulaError("bridged needs a formula with an intercept.")
        shared, present = without_columns(formula, own), samples.present
        covariates = identified(present, present.covariates(shared))
        self.fits = [Regressors(present, covariates, (_BARELY,) * len(covariates.terms))]

        self._periods, rows = _periods(samples, overlap, method)
        self._outside: Bools = np.concatenate([each.outside_target for each in self._periods])
        data = _surveyed_donors(self._periods, parse_terms(formula).columns, own, self._outside)
        self._unit = identifiers(data, overlap.key, columns.DONORS)
        self.units_in_both = len(np.unique(self._unit[~self._outside]))
        if self.units_in_both >= method.min_overlap:
            self._add_corrections(samples.among(rows, data), formula, shared)

    def aimed_at(self, times: str | None) -> list[Regressors]:
        """Return `fits` with entropy weights. B and C share theirs, so their noise cancels."""
        everyone, *corrections = self.fits
        survey = self.samples.survey
        aim = np.ones(len(survey))
        if times:
            aim = np.abs(columns.numbers(survey, times, columns.SURVEY))
        aimed = [replace(everyone, balance=Balance(everyone.covariates, aim, _SLACK_OF_ALL))]
        if not corrections:
            return aimed
        # Weights must not single out the thin categories that pooling is there to spare.
        slack = _SLACK_OF_SURVEYED + 3 * max(corrections[0].strengths, default=0)
        of_surveyed = Balance(self._balanced, aim, slack)
        return aimed + [replace(each, balance=of_surveyed) for each in corrections]

    def count_in(self, members: sparse.csr_array) -> Floats:
        """Count the units in both samples for each domain, of which the first is the whole.

        Earlier units belong to no domain of this survey, so they are shared out in proportion.
        """
        counts = self._periods[0].count_in(members)
        return counts * self.units_in_both / max(counts[0], 1)

    def assumed_away(self, fit: Regressors, sums: sparse.csr_array) -> Floats:
        """Return the variance of the bias that B's penalties risk in some sums over the survey.

        The true departures are taken to be as large as the default penalties expect, whatever
        penalties were chosen. The result is for an outcome whose residuals have a variance of 1.
        """
        cells = fit.covariates.survey
        gradient = (cells.transposed @ cells.add_up(sums.T)).toarray()
        direction = np.linalg.solve(fit.information(fit.samples.block)[0], gradient)
        strengths = np.square(fit.strengths) / self._expected
        return np.sum((contrasts(fit.covariates, tuple(strengths)) @ direction) ** 2, axis=0)

    @cached_property
    def groups(self) -> pd.DataFrame:
        """A row for each category of B, and for each of its other terms, with their penalties."""
        covariates, strengths = self.fits[1].covariates, self.fits[1].strengths
        strength = dict(zip(map(_names, covariates.terms), strengths, strict=True))
        tables = [
            self._categories(term, covariates).assign(
                term=":".join(names),
                pooling=strength.get((_OUTSIDE, *names), np.nan),
                shrinkage=strength[names],
            )
            for term in covariates.terms
            if {_OUTSIDE, _PERIOD}.isdisjoint(names := _names(term))
        ]
        order = ["term", "category", "units_in_both", "population_share", "pooling", "shrinkage"]
        table = pd.concat([pd.DataFrame(), *tables], ignore_index=True).reindex(columns=order)
        is_thin = (table["units_in_both"] < THIN_UNITS) & (table["population_share"] >= THIN_SHARE)
        return table.astype({"category": "str"}).assign(thin=is_thin & table["category"].notna())

    @cached_property
    def in_thin_group(self) -> Bools:
        """For each survey unit, whether it is in one of the thin `groups`."""
        covariates, thin = self.fits[1].covariates, self.groups[self.groups["thin"]]
        factors = {factor.name: factor for factor in covariates.factors}
        cells = np.zeros(covariates.survey.matrix.shape[0], dtype=bool)
        for name, category in zip(thin["term"], thin["category"], strict=True):
            cells |= factors[name].survey == (factors[name].levels or []).index(category)
        return cells[covariates.survey.of_unit]

    def _categories(self, term: Term, covariates: Covariates) -> pd.DataFrame:
        factor, weights = term[0], self.samples.design.weights
        if len(term) > 1 or not factor.levels:
            return pd.DataFrame({"units_in_both": [self.units_in_both], "population_share": 1.0})
        pairs = pd.DataFrame({"unit": self._unit, "code": factor.donors[covariates.donors.of_unit]})
        codes, size = pairs[~self._outside].drop_duplicates()["code"], len(factor.levels)
        population = np.bincount(factor.survey[covariates.survey.of_unit], weights, size)
        return pd.DataFrame(
            {
                "category": factor.levels,
                "units_in_both": np.bincount(codes, minlength=size),
                "population_share": population / weights.sum(),
            }
        )

    def _add_corrections(self, surveyed: Samples, formula: str, shared: str) -> None:
        method, everyone = self._method, self.fits[0]
        self._balanced = surveyed.covariates(shared)
        at_survey = np.zeros(len(surveyed.survey), dtype=np.int64)
        of_b, of_c, departures = surveyed.terms(formula), surveyed.terms(shared), []
        if len(self._periods) > 1:
            sizes = [len(each.surveyed) for each in self._periods]
            codes = np.repeat(np.arange(len(sizes)), sizes)
            period = (Factor(_PERIOD, codes, at_survey, [each.name for each in self._periods]),)
            of_b, of_c = [*of_b, period], [*of_c, period]
        if self._outside.any():
            outside = Factor(_OUTSIDE, 1.0 * self._outside, 1.0 * at_survey)
            of_b, departures = [*of_b, (outside,)], [(outside, *term) for term in of_c]
        b = surveyed.build([*of_b, *departures], intercept=True)
        c = surveyed.build(of_c, intercept=True) if len(self._periods) > 1 else self._balanced

        def regressors(covariates: Covariates) -> Regressors:
            strengths = [
                _OF_PERIODS
                if _names(term) == (_PERIOD,)
                else (method.shrinkage if place < len(of_b) else method.pooling) or default
                for place, (term, default) in enumerate(
                    zip(covariates.terms, _default_strengths(covariates), strict=True)
                )
            ]
            return Regressors(surveyed, covariates, tuple(strengths), everyone)

        self.fits += [regressors(b), regressors(c)]
        # With no donor outside the target, B and C shrink their shared terms alike, at no risk.
        alike = set() if self._outside.any() else set(map(_names, c.terms))
        is_safe = [_names(term) in alike for term in b.terms]
        self._expected = np.where(is_safe, np.inf, _default_strengths(b))


def survey_only(samples: Samples, method: Bridged) -> list[str]:
    """Return the columns of the formula whose values come from the survey alone."""
    return [
        name
        for name in parse_terms(method.covariates or samples.formula).columns
        if name in method.survey_columns or name not in samples.present.donors.data.columns
    ]


def _names(term: Term) -> tuple[str, ...]:
    return tuple(factor.name for factor in term)


def _default_strengths(covariates: Covariates) -> Floats:
    """A term of many categories is expected to depart less in each, so it is pooled more."""
    widths = np.bincount(covariates.term_of_column + 1, minlength=len(covariates.terms) + 1)[1:]
    return _PER_COLUMN * np.maximum(widths, 1)


def _periods(samples: Samples, overlap: Overlap, method: Bridged) -> tuple[list[Overlap], Ints]:
    """Return the overlaps behind B and C, the survey's own first, and their rows in `samples`."""
    if not isinstance(samples, Stacked):
        return [overlap], overlap.surveyed
    added = np.arange(len(samples.present.donors), len(samples.donors))
    if method.donors_at_survey:
        return list(samples.added), added
    return [samples.own, *samples.added], np.concatenate([samples.own.surveyed, added])


def _surveyed_donors(
    periods: Sequence[Overlap], names: Sequence[str], own: Sequence[str], outside: Bools
) -> pd.DataFrame:
    """Return the periods' surveyed donors in one table, with the surveys' values of `own`."""
    if len(periods) == 1:
        return periods[0].with_survey_values(own)
    tables, names = [], list(dict.fromkeys([*periods[0].key, *names]))
    for period in periods:
        try:
            table = period.with_survey_values(own)
            tables.append(
                pd.DataFrame({n: columns.complete(table, n, columns.DONORS) for n in names})
            )
        except EstimationError as error:
            raise DataError(f"{period.name}: {error}") from None
    data = pd.concat(tables, ignore_index=True)
    # Categories that differ between the periods would come out as plain numbers.
    data = data.astype(dict.fromkeys(tables[0].select_dtypes("category"), "category"))
    # Donors outside the target have no survey values, and must all have the same stand-in.
    rows = np.where(outside, outside.argmax(), np.arange(len(data)))
    return data.assign(**{name: data[name].array[rows] for name in own})
