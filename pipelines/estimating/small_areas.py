"""Vacancies by area and major occupation group, by Fay and Herriot's model.

What a surveyed employer reported is known, so only the other employers' vacancies are modelled.
docs/small-areas.md gives the method.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from estimation import SmallAreaResult, fay_herriot
from pipelines.estimating.small_area_cells import AreaSources, area_cells

_PREDICTORS = ("area_size", "area_offers", "group_offers", "area_earlier")
_LEAST_Z = 2.0  # a predictor stays if it is this many standard errors from 0
_LEAST_GAIN = 0.01  # a source stays if it lowers the estimated error by this share
_PRIOR_SHARE = 0.25  # this much of a typical area's count is added, so that no ratio is extreme
# The sources that the model can do without, and their tables in AreaSources.
_OPTIONAL = {"earlier": "earlier", "register": "offers"}


def estimate_areas(sources: AreaSources, confidence: float) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the figures of every area and group, and a row about each of the two models.

    The register and the earlier quarters are each used only if the estimated error falls.
    """
    figures, fit = _estimated(sources, confidence)
    verdicts: dict[str, Any] = {}
    for source, table in _OPTIONAL.items():
        verdicts |= {f"uses_{source}": False, f"{source}_gain": np.nan}
        if len(rows := getattr(sources, table)):
            fewer = replace(sources, **{table: rows[:0]})
            plain_figures, plain_fit = _estimated(fewer, confidence)
            gain = 1 - fit["error"] / plain_fit["error"]
            helps = bool(gain.mean() >= _LEAST_GAIN)
            verdicts |= {f"uses_{source}": helps, f"{source}_gain": gain}
            if not helps:
                sources, figures, fit = fewer, plain_figures, plain_fit
    return figures, fit.assign(**verdicts)


def _estimated(sources: AreaSources, confidence: float) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Model the areas so that they add up to regions, then their groups so that both ways do."""
    cells = _with_predictors(area_cells(sources))
    cells["others"] = cells["direct"] - cells["known"]  # at the employers that were not surveyed
    areas, groups = cells[cells["category"].isna()], cells[cells["category"].notna()]
    by_region = {"region": areas.groupby("region")["others"].sum()}
    figures, fit = _modelled(areas, by_region, confidence)
    tables, fits = [figures], [{"model": "areas"} | fit]
    if len(groups):
        groups = groups.assign(margin=groups.groupby(["region", "category"]).ngroup())
        margins = {
            "area": figures.set_index("area")["others"],
            "margin": groups.groupby("margin")["others"].sum(),
        }
        figures, fit = _modelled(groups, margins, confidence)
        tables.append(figures)
        fits.append({"model": "occupations"} | fit)
    return pd.concat(tables).sort_index(), pd.DataFrame(fits)


def _with_predictors(cells: pd.DataFrame) -> pd.DataFrame:
    """Add the log of each source's count over the count that the frame leads one to expect."""

    def log_ratio(source: str) -> pd.Series:
        own = cells[[source, f"{source}_base"]]
        own = own / own.groupby(cells["category"], dropna=False).transform("mean") + _PRIOR_SHARE
        return np.log(own[source] / own[f"{source}_base"]).fillna(0)

    offers = log_ratio("offers")
    of_area = offers.groupby(cells["area"]).transform("first")
    return cells.assign(
        area_size=np.log(cells["employers"]),
        area_offers=of_area,
        group_offers=offers - of_area,
        area_earlier=log_ratio("earlier"),
    )


def _modelled(
    cells: pd.DataFrame, totals: dict[str, pd.Series], confidence: float
) -> tuple[pd.DataFrame, dict[str, Any]]:
    """Return the figures of a model with the predictors that matter, and a summary of its fit."""
    used = [name for name in _PREDICTORS if cells[name].std() > 1e-9]
    while used:
        coefficients = _fit(cells, used).coefficients.loc[used]
        strength = coefficients["estimate"].abs() / coefficients["se"]
        if strength.min() >= _LEAST_Z:
            break
        used.remove(strength.idxmin())
    result = _fit(cells, used, totals)
    figures, rates = _figures(cells, result, confidence), result.to_frame()
    usual = rates["direct_se"] ** 2 + result.variance * rates["prediction"] ** 2
    residuals = ((rates["direct"] - rates["prediction"]) / np.sqrt(usual)).dropna()
    return figures, {
        "cells": len(cells),
        "sampled": len(residuals),
        "spread": np.sqrt(result.variance),
        "outliers": int((residuals.abs() > 3).sum()),
        "model_weight": figures["model_weight"].median(),
        "error": np.sqrt(np.mean(figures["se"] ** 2)),
        "direct_error": np.sqrt(cells["direct_variance"].mean()),
    }


def _fit(
    cells: pd.DataFrame, predictors: Sequence[str], totals: dict[str, pd.Series] | None = None
) -> SmallAreaResult:
    return fay_herriot(
        f"rate ~ {' + '.join(['1', *predictors])}",
        cells.fillna({"usual_variance": 1}),  # an area with no sample has no use for it
        variances="rate_variance",
        scale="log",
        smoothing="offset(log(usual_variance))",
        adjusted=True,
        totals=totals,
        sizes="expected",
    )


def _figures(cells: pd.DataFrame, result: SmallAreaResult, confidence: float) -> pd.DataFrame:
    """Turn rates into vacancies, whose error includes the chance in the unsurveyed employers."""
    rates = result.to_frame()
    others = cells["expected"] * rates["estimate"]
    likely = rates["estimate"].where(rates["estimate"] > 0, rates["prediction"])
    variance = (cells["expected"] * rates["se"]) ** 2 + likely * cells["expected_variance"]
    estimate = cells["known"] + others
    # The interval is that of a gamma distribution, in whole vacancies. It follows from the estimate
    # and its error alone, so that its shape cannot give away what the surveyed employers reported.
    centre = cells["known"] + cells["expected"] * likely
    shape = (centre**2 / variance).where(variance > 0)
    low, high = (
        (special.gammaincinv(shape, (1 + side * confidence) / 2) * centre / shape).round()
        for side in (-1, 1)
    )
    return cells[["area", "region", "category", "employers", "surveyed", "known"]].assign(
        others=others,
        estimate=estimate,
        se=np.sqrt(variance),
        ci_low=np.fmin(low, np.floor(estimate)),
        ci_high=np.fmax(high, np.ceil(estimate)),
        model_weight=rates["model_weight"],
        direct=cells["direct"].where(cells["surveyed"] > 0),
        direct_se=np.sqrt(cells["direct_variance"]).where(cells["direct"] > 0),
    )
