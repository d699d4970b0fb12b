"""What weights must reproduce: the survey's margins, and an estimator's figures."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import sparse

from estimation import columns
from estimation.arrays import Bools, Floats, Ints
from estimation.errors import FormulaError
from estimation.formula.covariates import MAX_COLUMNS
from estimation.formula.expressions import Expression
from estimation.formula.factors import Factor, evaluate_factor
from estimation.formula.parse import parse_terms
from estimation.samples import Samples
from estimation.weighting.draws import Draws
from estimation.weighting.raking import FIRM, LOOSE, YIELDING, Target

_FEW = 6  # levels of a domain, or categories of an outcome


def survey_margins(
    samples: Samples, formula: str, per: str | None, draws: Draws
) -> tuple[Floats, list[Target]]:
    """Return the population's size in each replicate, and the means of the formula's terms."""
    survey = samples.survey
    sizes = columns.numbers(survey, per, columns.SURVEY) if per else np.ones(len(survey))
    margins = [_margin(samples, term) for term in parse_terms(formula).terms]
    summing = [sparse.csr_array(np.ones((1, len(survey)))), *(own.summing for _, own in margins)]
    totals = draws.survey_totals(sparse.csr_array(sparse.vstack(summing) * sizes))
    size, *sums = np.split(totals, np.cumsum([each.shape[0] for each in summing])[:-1])
    if samples.totals:
        return size[0], [_of_totals(each, size.size) for each, _ in margins]
    return size[0], [
        replace(each, means=own[1:] / own[0]) for (each, _), own in zip(margins, sums, strict=True)
    ]


def _margin(samples: Samples, term: Sequence[Expression]) -> tuple[Target, Target]:
    """Code a term for the donors and for the survey. It has means only if totals give them."""
    frames, used = (samples.donors.data, samples.survey), [n for f in term for n in f.columns]
    known = [frame.filter(used).notna().all(axis=1).to_numpy() for frame in frames]
    survey = None if samples.totals else frames[1][known[1]]
    factors = [evaluate_factor(each, frames[0][known[0]], survey) for each in term]
    name, levels = ":".join(each.name for each in factors), _levels(factors)
    means = samples.totals.known_means(_column_names(factors)) if samples.totals else np.empty(0)

    def coded(sample: str, has_value: Bools) -> Target:
        level_of_row, values = np.full(len(has_value), -1), np.zeros(len(has_value))
        if sample == "donors" or survey is not None:
            level_of_row[has_value], values[has_value] = _coded(factors, sample)
        return Target(name, levels, level_of_row, values, means[:, None], FIRM)

    return coded("donors", known[0]), coded("survey", known[1])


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
    """List the combinations of a term's categories. Numbers alone have one, with no name."""
    categories = [each.levels for each in factors if each.levels is not None]
    if np.prod([len(each) for each in categories]) > MAX_COLUMNS:
        raise FormulaError(f"A term has more than the limit of {MAX_COLUMNS} categories.")
    return [":".join(each) or None for each in itertools.product(*categories)]


def _column_names(factors: list[Factor]) -> list[str]:
    """Return the names by which `PopulationTotals` knows those combinations."""
    names = [
        [each.name] if each.levels is None else [f"{each.name}[{x}]" for x in each.levels]
        for each in factors
    ]
    return [":".join(each) for each in itertools.product(*names)]


def _coded(factors: list[Factor], sample: str) -> tuple[Ints, Floats]:
    """Return each unit's place among `_levels`, and the product of its numbers."""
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
        levels=[margin.levels[each] for each in given.tolist()],
        level_of_row=np.where(margin.known, np.maximum(place, 0), -1),
        values=margin.values * (place >= 0),
        means=np.tile(margin.means[given], width),
    )
