"""How far the two samples agree about the units that are in both."""

import copy
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from estimation import columns
from estimation.arrays import Bools, Floats, Ints, ratio
from estimation.calls import as_list, prepare
from estimation.design.donors import Donors
from estimation.design.keys import identifiers, refuse_respelt_keys
from estimation.design.survey import SurveyDesign
from estimation.errors import DataError, DesignError, listing
from estimation.estimators.domains import Domains
from estimation.estimators.statistics import CROSS
from estimation.models.overlap import common_key


def agreement(
    nonprob: Any,
    design: SurveyDesign,
    column: str,
    *,
    key: str | Sequence[str] | None = None,
    by: str | Sequence[str] | None = None,
) -> pd.DataFrame:
    """Compare an amount that both samples measure, such as a count of vacancies.

    Args:
        nonprob: The donors, one row for each unit.
        design: The survey. If it is a `subset`, that is the target population, and the units
            outside it show how many donors do not belong there.
        column: The amount. Both samples have it under this name.
        key: What identifies a unit in both samples; by default the design's or the donors' `key`.
        by: Domains, as for `estimate`. The survey's columns decide.

    Returns:
        A table of `measure`, `domain`, `level`, `estimate`, `se` and `units` (those behind it):

        - `surveyed_donors`, `in_both`: counts of the donors in the survey, and in its target.
        - `outside_target_share`: of the first, those outside the target.
        - `same_share`, `lower_share`, `higher_share`, `ratio`: over the second, how the donors'
          amount compares with the survey's, and the ratio of their sums.
        - `unit_coverage`, `amount_coverage`: the share of the target population's units that are
          donors, and of its amount that those units have.

        The coverages are weighted estimates. The rest describe the units at hand, unweighted.

    Example:
        >>> survey = pd.DataFrame({"id": range(8), "weight": 10, "count": [0, 0, 2, 2, 4, 4, 1, 1]})
        >>> donors = pd.DataFrame({"id": [0, 2, 3, 4], "count": [1, 2, 1, 3]})
        >>> design = SurveyDesign(survey, "weight", key="id").subset(survey["count"] > 0)
        >>> table = agreement(donors, design, "count").set_index("measure")["estimate"]
        >>> table[["in_both", "outside_target_share", "ratio"]].tolist()
        [3.0, 0.25, 0.75]
    """
    if not isinstance(design, SurveyDesign):
        raise DesignError("design must be a SurveyDesign.")
    donors = nonprob if isinstance(nonprob, Donors) else Donors(nonprob)
    whole, names = design.whole(), common_key(donors, design, as_list(key))
    refuse_respelt_keys(donors.data, whole.data, names, (columns.DONORS, columns.SURVEY))
    donor = _donor_of_each_unit(whole.data, donors.data, names)
    surveyed, in_target = donor >= 0, np.isin(whole.rows, design.rows)
    both, ones = surveyed & in_target, np.ones(len(donor))
    theirs = columns.numbers(donors.data, column, columns.DONORS)[donor]
    own = np.zeros(len(donor))
    own[in_target] = columns.numbers(whole.data[in_target], column, columns.SURVEY)
    same = np.isclose(theirs, own, rtol=1e-9, atol=0)

    domains = _domains(whole, as_list(by))
    members = domains.survey

    def count(units: Bools) -> tuple[Floats, Floats, Floats]:
        return members @ (1.0 * units), np.full(len(domains), np.nan), members @ (1.0 * units)

    def share(top: Any, bottom: Floats, units: Bools, weighted: bool = False) -> tuple[Floats, ...]:
        weights, number = units * (whole.weights if weighted else 1.0), members @ (1.0 * units)
        total = members @ (weights * bottom)
        estimate = ratio(members @ (weights * top), total, otherwise=np.nan)
        inside = members.toarray().T * weights[:, None]
        errors = ratio(inside * (top[:, None] - np.nan_to_num(estimate) * bottom[:, None]), total)
        variance = (
            whole.variance(errors)
            if weighted
            else ratio(np.sum(errors**2, axis=0) * number, number - 1)
        )
        return estimate, np.where(number > 1, np.sqrt(variance), np.nan), number

    measures = {
        "surveyed_donors": count(surveyed),
        "in_both": count(both),
        "outside_target_share": share(~in_target, ones, surveyed),
        "same_share": share(same, ones, both),
        "lower_share": share(~same & (theirs < own), ones, both),
        "higher_share": share(~same & (theirs > own), ones, both),
        "ratio": share(theirs, own, both),
        "unit_coverage": share(surveyed, ones, in_target, weighted=True),
        "amount_coverage": share(surveyed * own, own, in_target, weighted=True),
    }
    labels = pd.DataFrame({"domain": domains.names, "level": domains.levels}, dtype="str")
    tables = [
        labels.assign(measure=name, estimate=estimate, se=se, units=units.astype(int))
        for name, (estimate, se, units) in measures.items()
    ]
    return pd.concat(tables, ignore_index=True)[["measure", *labels, "estimate", "se", "units"]]


def _domains(whole: SurveyDesign, by: list[str]) -> Domains:
    """Those of every surveyed unit. None may be dropped, so either rule labels a missing value."""
    if whole.missing != "error":
        whole = copy.copy(whole)
        whole.missing = "category"
    else:
        for entry in map(str, by):
            for name in [entry] if entry in whole.data else entry.split(CROSS):
                columns.complete(whole.data, name, columns.SURVEY)
    itself = Donors(whole.data.assign(_one=1), missing=whole.missing)
    return prepare("_one ~ 1", itself, whole, by=by).domains


def _donor_of_each_unit(survey: pd.DataFrame, donors: pd.DataFrame, key: Sequence[str]) -> Ints:
    """For each survey row, the position of the donor with its key, or -1."""
    found = []
    for frame, source in ((survey, columns.SURVEY), (donors, columns.DONORS)):
        found.append(keys := pd.Index(identifiers(frame, key, source)))
        if keys.has_duplicates:
            raise DataError(
                f"Column {listing(key)} of {source} repeats "
                f"{listing(frame[key[0]][keys.duplicated()].unique(), 3)}. agreement() compares "
                "whole units, so add each unit's rows up first."
            )
    return found[1].get_indexer(found[0])
