"""Offers that withhold their employer, set beside linked ones, and what they would do to a figure.

With no employer they have no covariates, so they cannot be donors. They are compared with linked
offers of the same major group and region of work, and that gap is carried to the headline.
"""

import numpy as np
import pandas as pd

from pipelines.cleaning.outcomes import value_column
from pipelines.estimating.fitting import stacked
from pipelines.estimating.samples import OCCUPATION, QuarterSamples

_ALIKE = [OCCUPATION, "work_region"]


def compared(samples: QuarterSamples, unidentified: pd.DataFrame) -> pd.DataFrame:
    """Return a row for each outcome, or each of its categories, that both kinds of offer have.

    Means are over places. `shift` is how far a figure over vacancies would move if these offers
    were donors, and `shift_per_offer` the same with every offer counting once.
    """
    both = pd.concat([samples.offer_values, unidentified], keys=[True, False], names=["is_linked"])
    both = both.reset_index("is_linked").reset_index(drop=True)
    return stacked(_of_outcome(samples, both, name) for name in samples.outcomes)


def _of_outcome(samples: QuarterSamples, both: pd.DataFrame, name: str) -> pd.DataFrame:
    offers = samples.with_outcomes(
        both[["is_linked", "vacancies", *_ALIKE, value_column(name)]], [name]
    )
    if offers["is_linked"].all():
        return pd.DataFrame()
    column = offers[value_column(name)]
    is_category = isinstance(column.dtype, pd.CategoricalDtype)
    values = pd.get_dummies(column, dtype=float) if is_category else column.astype(float).to_frame()
    offers[_ALIKE] = offers[_ALIKE].astype("str").fillna("")
    # A figure by occupation or by region is not compared within its own categories.
    is_group = samples.settings.outcome_specs[name].is_occupation
    is_place = name in ("work_region", "work_county")
    own = OCCUPATION if is_group else "work_region" if is_place else None
    alike = [each for each in _ALIKE if each != own]
    places, is_linked = offers["vacancies"].astype(float), offers["is_linked"]

    def mean(table: pd.DataFrame, rows: pd.Series) -> np.ndarray:
        return np.average(table[rows], axis=0, weights=places[rows])

    expected = _like_linked(offers, values, places, alike)
    return pd.DataFrame(
        {
            "outcome": name,
            "category": pd.array(values.columns if is_category else [None], dtype="str"),
            "offers": int((~is_linked).sum()),
            "vacancies": int(places[~is_linked].sum()),
            "unidentified": mean(values, ~is_linked),
            "linked": mean(values, is_linked),
            "linked_alike": mean(expected, ~is_linked),
            "shift": _shift(samples, offers, values, by_vacancies=True),
            "shift_per_offer": _shift(samples, offers, values, by_vacancies=False),
        }
    )


def _like_linked(
    offers: pd.DataFrame, values: pd.DataFrame, weights: pd.Series, alike: list[str]
) -> pd.DataFrame:
    """Give each offer the mean of the linked offers like it, or failing that of a wider class."""
    weights = weights * offers["is_linked"]
    weighted, found = values.mul(weights, axis=0), values * np.nan
    for depth in range(len(alike), -1, -1):
        cells = [offers[name] for name in alike[:depth]] or [weights * 0]
        sums, sizes = (each.groupby(cells).transform("sum") for each in (weighted, weights))
        found = found.fillna(sums.div(sizes.where(sizes > 0), axis=0))
    return found


def _shift(
    samples: QuarterSamples, offers: pd.DataFrame, values: pd.DataFrame, *, by_vacancies: bool
) -> np.ndarray:
    """Return how far the mean moves in each major group, averaged as the survey weighs them."""
    weights = offers["vacancies"].astype(float) if by_vacancies else pd.Series(1.0, offers.index)
    gaps = values - _like_linked(offers, values, weights, [OCCUPATION] * samples.has_rows)
    moves = gaps.mul(weights * ~offers["is_linked"], axis=0).groupby(offers[OCCUPATION]).sum()
    sizes = weights.groupby(offers[OCCUPATION]).sum()
    shares = sizes
    if samples.has_rows:
        rows = samples.survey_rows
        amounts = rows.weights * (rows.data["vacancies"].to_numpy() if by_vacancies else 1)
        shares = pd.Series(amounts).groupby(rows.data[OCCUPATION].to_numpy()).sum()
    shares = shares.reindex(sizes.index, fill_value=0)
    return np.average(moves.div(sizes, axis=0), axis=0, weights=shares if shares.any() else sizes)


def scenario(comparison: pd.DataFrame, headline: pd.DataFrame, is_share: pd.Series) -> pd.DataFrame:
    """Move the `headline`'s national means and shares by the comparison's shifts."""
    if comparison.empty:
        return pd.DataFrame()
    shifts = headline.merge(comparison, how="left", on=["outcome", "category"])
    shift = shifts["shift_per_offer"].where(shifts["statistic"] == "mean", shifts["shift"])
    moved = headline["estimate"] + shift.to_numpy()
    moved = moved.mask(is_share, moved.clip(0, 1))
    table = headline.assign(scenario="with unidentified offers", baseline=headline["estimate"])
    return table.assign(estimate=moved).dropna(subset="estimate")
