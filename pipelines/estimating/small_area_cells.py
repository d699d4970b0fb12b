"""The survey, the frame and the register, added up by area and major occupation group."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse

Array = NDArray[np.float64]
_HIRING_IN_A_BAND = 30  # a band needs this many surveyed employers with a vacancy
_PRIOR_VACANCIES = 10  # draws the factor of a thinly surveyed kind of employer towards 1
_RAKING_ROUNDS = 10


@dataclass(frozen=True, eq=False)
class AreaSources:
    """The tables that small areas are estimated from. An area is where an employer has its seat."""

    frame: pd.DataFrame  # regon, area, region, employment; any other column is a kind of employer
    survey: pd.DataFrame  # regon, weight, vacancies
    occupations: pd.DataFrame  # regon, occupation, vacancies
    offers: pd.DataFrame  # regon if it is linked, area, occupation, vacancies
    earlier: pd.DataFrame  # regon, and its mean vacancies in the surveys of earlier quarters


def area_cells(sources: AreaSources) -> pd.DataFrame:
    """Return the model's data: a row for each area, and for each of its occupation groups.

    `known` vacancies are those that the surveyed employers reported, and `expected` those that the
    others would have at national rates. `rate` is the survey's total over its own expected total.
    """
    frame, regons = sources.frame, pd.Index(sources.frame["regon"])
    area, areas = pd.factorize(frame["area"], sort=True)
    survey = sources.survey[regons.get_indexer(sources.survey["regon"]) >= 0]
    rows, weight = regons.get_indexer(survey["regon"]), survey["weight"].to_numpy(float)[:, None]
    by_group = _by_group(sources.occupations, "regon", survey["regon"])
    reported = np.column_stack([survey["vacancies"], by_group]).astype(float)
    traits = _traits(frame, sources.offers, hiring=rows[reported[:, 0] > 0])
    kind, means, variances = _national_rates(traits, rows, weight, reported)

    def of_employers(employers: NDArray[np.intp], by_kind: Array) -> Array:
        counts = np.ones(len(employers)), (area[employers], kind[employers])
        return sparse.csr_array(counts, shape=(len(areas), len(by_kind))) @ by_kind

    def of_survey(values: Array) -> Array:
        return _sums(area[rows], values, len(areas))

    mean, others = means[kind[rows]], np.delete(np.arange(len(frame)), rows)
    own_expected = of_survey(weight * mean)
    base = np.where(own_expected > 0, own_expected, np.nan)
    rate = of_survey(weight * reported) / base
    # Residuals from the area's own rate are too small by the share that fitting it used up.
    squares = of_survey((weight * (reported - rate[area[rows]] * mean)) ** 2)
    freedom = 1 - of_survey((weight * mean) ** 2) / base**2
    # The weights say how many employers the survey left out, and the frame says where they are.
    # A trace of the weights' own count is added, for a region in which the frame lists no others.
    left_out = of_survey((weight - 1).clip(min=0) * mean)
    listed = of_employers(others, means) + 1e-6 * left_out
    coverage = left_out.sum(axis=0) / listed.sum(axis=0).clip(min=1e-12)
    offers = _by_group(sources.offers, "area", areas).reindex(
        columns=by_group.columns, fill_value=0
    )
    all_offers = sources.offers.groupby("area")["vacancies"].sum().reindex(areas, fill_value=0)

    # An employer that is surveyed again would repeat today's sampling error, so it is left out.
    earlier = sources.earlier[pd.Index(survey["regon"]).get_indexer(sources.earlier["regon"]) < 0]
    earlier_rows = regons.get_indexer(earlier["regon"])

    columns = {
        "region": frame["region"].groupby(area).first().to_numpy()[:, None],
        "employers": np.bincount(area)[:, None],
        "surveyed": of_survey(np.ones_like(weight)).astype(int),
        "direct": of_survey(weight * reported),
        "direct_variance": of_survey(weight * (weight - 1).clip(min=0) * reported**2),
        "known": of_survey(weight.clip(max=1) * reported),
        "rate": rate,
        "rate_variance": squares / base**2 / np.where(freedom > 1e-9, freedom, np.nan),
        "usual_variance": of_survey(weight**2 * variances[kind[rows]]) / base**2,
        "expected": coverage * listed,
        "expected_variance": coverage * of_employers(others, variances),
        "offers": np.column_stack([all_offers, offers]).astype(float),
        "offers_base": of_employers(np.arange(len(frame)), means),
        "earlier": _sums(area[earlier_rows], earlier[["vacancies"]].to_numpy(float), len(areas)),
        "earlier_base": of_employers(earlier_rows, means[:, :1]),
    }
    categories = pd.array([None, *by_group.columns], "str")
    shape = len(areas), len(categories)
    return pd.DataFrame(
        {"area": areas.repeat(shape[1]), "category": categories[np.indices(shape)[1].ravel()]}
        | {name: np.broadcast_to(values, shape).ravel() for name, values in columns.items()}
    )


def _by_group(rows: pd.DataFrame, key: str, keys: pd.Series | pd.Index) -> pd.DataFrame:
    """Return the vacancies of each of `keys`, with a column for each occupation group."""
    sums = rows.groupby([key, "occupation"])["vacancies"].sum().unstack(fill_value=0)
    return sums.reindex(keys, fill_value=0)


def _sums(group: NDArray[np.intp], values: Array, groups: int) -> Array:
    sums = np.zeros((groups, values.shape[1]))
    np.add.at(sums, group, values)
    return sums


def _traits(frame: pd.DataFrame, offers: pd.DataFrame, hiring: NDArray[np.intp]) -> pd.DataFrame:
    """Return what the frame and the register say of each employer, as categories."""
    linked = offers.dropna(subset="regon")
    places = linked.groupby("regon")["vacancies"].sum().reindex(frame["regon"])
    largest = linked.groupby(["regon", "occupation"])["vacancies"].sum().sort_values(kind="stable")
    main_group = largest.reset_index("occupation")["occupation"].groupby("regon").last()
    return frame.drop(columns=["regon", "area", "region"]).assign(
        # Employment says less about an employer whose offers are known, so it has separate bands.
        employment=2 * _bands(frame["employment"], hiring) + places.notna().to_numpy(),
        places=_bands(places, hiring),
        main_group=main_group.reindex(frame["regon"]).to_numpy(),
    )


def _national_rates(
    traits: pd.DataFrame, rows: NDArray[np.intp], weight: Array, reported: Array
) -> tuple[NDArray[np.intp], Array, Array]:
    """Return each employer's kind, and each kind's mean and variance of vacancies.

    The mean is a product of factors: one for each trait.
    """
    kind = traits.groupby(list(traits), dropna=False).ngroup().to_numpy()
    kinds = traits.iloc[np.unique(kind, return_index=True)[1]]
    levels = [pd.factorize(kinds[name], use_na_sentinel=False)[0] for name in kinds]
    employers, totals = (
        _sums(kind[rows], each, len(kinds)) for each in (weight, weight * reported)
    )
    means = np.tile(totals.sum(axis=0) / employers.sum(), (len(kinds), 1))
    factors = [np.ones_like(means) for _ in levels]

    def of_level(level: NDArray[np.intp], values: Array) -> Array:
        return _sums(level, values, len(kinds))[level]

    for _ in range(_RAKING_ROUNDS):
        for level, factor in zip(levels, factors, strict=True):
            rest, prior = means / factor, _PRIOR_VACANCIES * weight.mean()
            factor[:] = (of_level(level, totals) + prior) / (
                of_level(level, employers * rest) + prior
            )
            means = rest * factor
    means *= totals.sum(axis=0) / (employers * means).sum(axis=0)

    # The variance is a multiple of the mean. The multiple is the band's, and the groups share one.
    squares = _sums(kind[rows], weight * (reported - means[kind[rows]]) ** 2, len(kinds))
    pooled = np.minimum(np.arange(means.shape[1]), 1)
    band = kinds.groupby(["employment", "places"]).ngroup().to_numpy()
    squares, expected = (
        of_level(band, _sums(pooled, each.T, 2).T)[:, pooled]
        for each in (squares, employers * means)
    )
    return kind, means, means * ((squares + 1) / (expected + 1))


def _bands(counts: pd.Series, hiring: NDArray[np.intp]) -> NDArray[np.intp]:
    """Return bands of a count that double in size, joined until each has enough to go by."""
    doublings = np.log2(counts.to_numpy(float, na_value=np.nan).clip(min=1))
    edges: list[float] = [np.inf]
    for edge in range(30, 0, -1):
        within = (doublings[hiring] >= edge) & (doublings[hiring] < edges[-1])
        if min(within.sum(), (doublings[hiring] < edge).sum()) >= _HIRING_IN_A_BAND:
            edges.append(edge)
    return np.searchsorted(edges[::-1], doublings, side="right")  # unknown is a band of its own
