"""What weights must reproduce: the survey's margins, and an estimator's figures."""

import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import sparse

from estimation import columns
from estimation.arrays import Bools, Floats, Ints
from estimation.errors import FormulaError
from estimation.formula.covariates import MAX_COLUMNS
from estimation.formula.factors import Factor, evaluate_factor
from estimation.formula.parse import parse_terms
from estimation.samples import Samples
from estimation.weighting.draws import Draws
from estimation.weighting.raking import FIRM, LOOSE, YIELDING, Target

_FEW = 6  # levels of a domain, or categories of an outcome


def survey_margins(
    samples: Samples, formula: str, per: str | None, draws: Draws
) -> tuple[Floats, list[Target]]:
    """The population's size in each replicate, and the means of each term of the formula."""
    data, survey, totals = samples.donors.data, samples.survey, samples.totals
    sizes = columns.numbers(survey, per, columns.SURVEY) if per else np.ones(len(survey))
    margins, in_survey = [], [sparse.csr_array(sizes[None])]
    for term in parse_terms(formula).terms:
        known = data[[name for each in term for name in each.columns]].notna().all(axis=1)
        factors = [evaluate_factor(each, data[known], None if totals else survey) for each in term]
        levels = _levels(factors)
        level_of_row, values = np.full(len(data), -1), np.zeros(len(data))
        level_of_row[known], values[known] = _coded(factors, "donors")
        name = ":".join(each.name for each in factors)
        means = totals.known_means(_column_names(factors)) if totals else np.empty(0)
        margins.append(Target(name, levels, level_of_row, values, means[:, None], FIRM))
        level, value = _coded(factors, "survey")
        entries = value * sizes[: len(value)], (level, np.arange(len(level)))
        in_survey.append(sparse.csr_array(entries, shape=(len(levels), len(survey))))
    size, *sums = draws.survey_totals(sparse.vstack(in_survey, format="csr"))
    if totals:
        return size, [_of_totals(each, len(size)) for each in margins]
    ends = np.cumsum([len(each.levels) for each in margins])
    parts = np.split(np.array(sums) / size, ends[:-1]) if margins else []
    return size, [replace(each, means=own) for each, own in zip(margins, parts, strict=True)]


def is_followed(figures: pd.DataFrame, data: pd.DataFrame) -> Bools:
    """Say which figures are targets: the whole population's, and those of its few large parts.

    Selection differs between such parts, as between small and large employers. Finer figures are
    too noisy to follow, and too many.
    """
    levels = figures.groupby("domain")["level"].transform("nunique")
    categories = figures.groupby("outcome")["category"].transform("nunique")
    is_broad = figures["domain"].isin(data.columns) & (levels <= _FEW) & (categories <= _FEW)
    return ((figures["domain"].isna() | is_broad) & figures["estimate"].notna()).to_numpy()


def figure_targets(
    data: pd.DataFrame, figures: pd.DataFrame, replicated: Floats, size: Floats
) -> Iterator[Target]:
    """Yield the targets of `figures`, whose estimates and replicates are `replicated`."""
    # A linearised ratio holds its denominator fixed. With the replicate's own, the shares of
    # categories that divide one of the survey's margins still add up to it.
    estimates = replicated[:, :1]
    means = estimates + (replicated - estimates) * size[0] / size
    labels = {name: _labels(data[name]) for name in figures["domain"].dropna().unique()}
    keys = ["outcome", "at_most", "domain", "level"]
    for _, own in figures.reset_index(drop=True).groupby(keys, sort=False, dropna=False):
        name, threshold, domain, level = own[keys].iloc[0]
        known = data[name].notna().to_numpy() if name in data else np.ones(len(data), dtype=bool)
        level_of_row, values = np.where(known, 0, -1), 1.0 * known
        if own["category"].isna().all():
            levels: list[str | None] = [None]
            values[known] = columns.numbers(data[known], name, columns.DONORS)
            if pd.notna(threshold):
                levels, values = [f"at most {threshold:g}"], 1.0 * known * (values <= threshold)
        else:
            levels = list(own["category"])
            given = _labels(columns.complete(data[known], name, columns.DONORS))
            place = pd.Index(own["category"]).get_indexer(pd.Index(given))
            level_of_row[known], values[known] = np.maximum(place, 0), place >= 0
        target = Target(name, levels, level_of_row, values, means[own.index], YIELDING)
        if pd.isna(domain):
            yield target
        elif (inside := known & (labels[domain] == level).to_numpy()).any():
            part = {"level_of_row": np.where(inside, level_of_row, -1), "values": values * inside}
            yield replace(target, slack=LOOSE, within=f"{domain} {level}", **part)


def _labels(values: pd.Series) -> pd.Series:
    return values.map({each: columns.label(each) for each in values.dropna().unique()}).astype(
        "str"
    )


def _levels(factors: list[Factor]) -> list[str | None]:
    """The combinations of a term's categories. A term of numbers alone has one, with no name."""
    categories = [each.levels for each in factors if each.levels is not None]
    if np.prod([len(each) for each in categories]) > MAX_COLUMNS:
        raise FormulaError(f"A term has more than the limit of {MAX_COLUMNS} categories.")
    return [":".join(each) or None for each in itertools.product(*categories)]


def _column_names(factors: list[Factor]) -> list[str]:
    """The names by which `PopulationTotals` knows those combinations."""
    names = [
        [each.name] if each.levels is None else [f"{each.name}[{x}]" for x in each.levels]
        for each in factors
    ]
    return [":".join(each) for each in itertools.product(*names)]


def _coded(factors: list[Factor], sample: str) -> tuple[Ints, Floats]:
    """Each unit's place among `_levels`, and the product of its numbers."""
    units = len(getattr(factors[0], sample))
    level, value = np.zeros(units, dtype=np.int64), np.ones(units)
    for each in factors:
        if each.levels is None:
            value = value * getattr(each, sample)
        else:
            level = level * len(each.levels) + getattr(each, sample)
    return level, value


def _of_totals(margin: Target, width: int) -> Target:
    """Known totals do not vary, and may leave out a category, which is then no target."""
    given = np.flatnonzero(np.isfinite(margin.means[:, 0]))
    place = pd.Index(given).get_indexer(pd.Index(margin.level_of_row))
    return replace(
        margin,
        levels=[margin.levels[each] for each in given],
        level_of_row=np.where(margin.known, np.maximum(place, 0), -1),
        values=margin.values * (place >= 0),
        means=np.tile(margin.means[given], width),
    )
