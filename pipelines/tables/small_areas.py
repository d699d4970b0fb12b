"""Modelled vacancies by small area and occupation, and their model's fit."""

from pathlib import Path

import numpy as np
import pandas as pd

from estimation import EstimationError, quality, with_caveats
from pipelines.disclosure.small_areas import withheld_areas
from pipelines.estimating.small_area_cells import AreaSources
from pipelines.estimating.small_areas import estimate_areas
from pipelines.estimating.survey import SURVEY_OCCUPATION
from pipelines.settings.publication import Publication
from pipelines.tables.columns import WITHHELD
from pipelines.tables.samples import SAMPLES
from pipelines.tables.small_area_frame import AREA, AREA_FRAME, REPLACED_AREAS, STAGE, spelt_as
from pipelines.tables.stage import Build, Check, Facts, Finding, Stage, not_checked, write_tables
from pipelines.tables.table import Table, count, flag, number, text

SMALL_AREA_ESTIMATES = Table(
    "small_area_estimates",
    "Modelled vacancies by the area of the employer's seat, and by major occupation group. They "
    "add up to the survey's totals by region and group. Empty without [small_areas].",
    {
        **AREA,
        "category": text("The major occupation group, or NULL for all occupations."),
        "estimate": number("The vacancies: those reported, and those modelled for the others."),
        "se": number("The root of its mean squared error under the model."),
        "ci_low": number("The lower confidence limit, in whole vacancies."),
        "ci_high": number("The upper confidence limit."),
        "model_weight": number(
            "The regression's weight, from 0 to 1, in the figure for the employers that were not "
            "surveyed. The rest is the weight of the area's own sample."
        ),
        "direct": number("The survey's direct figure. NULL with no sample.", office_only=True),
        "direct_se": number(
            "Its standard error, as for independent draws. NULL where the direct figure is 0.",
            office_only=True,
        ),
        "surveyed": count("The area's surveyed employers.", office_only=True),
        "quality": text("caution or unreliable: that of its worst caveat."),
        "caveats": text("Always modelled, and then imprecise or very_imprecise if it is."),
        **WITHHELD,
    },
    key=("area", "category"),
    audience="public",
)
SMALL_AREA_FIT = Table(
    "small_area_fit",
    "How each small-area model fits, and what it gains. The errors are the model's own estimates.",
    {
        "model": text("areas for their totals, or occupations for their groups."),
        "cells": count("The figures that it gives."),
        "sampled": count("Those with a surveyed employer."),
        "spread": number("The standard deviation of the log rates that it cannot explain."),
        "outliers": count("Direct figures over 3 standard deviations from their prediction."),
        "model_weight": number("The median weight of the regression."),
        "error": number("The root mean squared error of its figures, in vacancies."),
        "direct_error": number("The same for the direct figures."),
        "uses_register": flag("True if the register helped, and so was used."),
        "register_gain": number("The fraction by which the register lowers the error."),
        "uses_earlier": flag("True if earlier quarters' surveys helped, and so were used."),
        "earlier_gain": number("The fraction by which they lower the error. NULL with none."),
        "placed": number("The share of the eligible offers' places that could be put in an area."),
    },
    key=("model",),
    audience="report",
    disclosure="aggregate",
)


def _small_area_estimates(build: Build, folder: Path) -> Facts:
    settings = build.settings
    if not settings.small_areas:
        return {}
    sources = _sources(build)
    try:
        figures, fit = estimate_areas(sources, settings.estimation.confidence)
    except EstimationError as error:  # the quarter's other figures do not depend on these
        return {"failure": str(error)}
    published = build.table("estimates", "survey_estimates")
    replaced = build.table("small_areas", REPLACED_AREAS.name)
    figures = _judged(figures, settings.publication).assign(
        suppressed=withheld_areas(figures, sources, published, replaced, settings)
    )
    places = sources.offers["vacancies"]
    placed = places[sources.offers["area"].notna()].sum() / places.sum()
    tables = {
        SMALL_AREA_ESTIMATES.name: figures[list(SMALL_AREA_ESTIMATES.own_columns)],
        SMALL_AREA_FIT.name: fit.assign(placed=placed),
    }
    return write_tables(tables, folder)


def _sources(build: Build) -> AreaSources:
    frame = build.table("small_areas", AREA_FRAME.name)
    linked = build.table("cbop_units", "offer_values")
    unlinked = build.table("cbop_units", "unlinked_values")
    # An offer that names no employer has no seat, so its place of work stands in.
    county = unlinked["seat_county"].fillna(unlinked["work_county"])
    offers = [
        linked.merge(frame[["regon", "area"]], on="regon", how="left"),
        unlinked.assign(area=spelt_as(frame["area"], county)),
    ]
    return AreaSources(
        frame.drop(columns="earlier"),
        build.table("survey_units")[["regon", "weight", "vacancies"]].query("weight > 0"),
        build.table("survey_occupations"),
        pd.concat(each[["regon", "area", "occupation", "vacancies"]] for each in offers),
        frame[["regon"]].assign(vacancies=frame["earlier"]).dropna(),
    )


def _judged(figures: pd.DataFrame, rules: Publication) -> pd.DataFrame:
    very_imprecise = figures["se"] > rules.unreliable_cv * figures["estimate"]
    found = {
        "very_imprecise": very_imprecise,
        "imprecise": ~very_imprecise & (figures["se"] > rules.caution_cv * figures["estimate"]),
    }
    caveats = with_caveats(["modelled"] * len(figures), found)
    return figures.assign(caveats=caveats, quality=[quality(each) for each in caveats])


def small_areas_add_up(build: Build) -> Finding:
    """The small areas could be modelled, and add up to the survey's published totals."""
    if not (chosen := build.settings.small_areas):
        return not_checked("The project has no [small_areas].")
    if failure := build.facts("small_area_estimates").get("failure"):
        return Finding(False, 0, f"The small areas could not be modelled. {failure}")
    own = build.table("small_area_estimates").merge(build.table("small_areas"))
    own = pd.concat([own, own.assign(region="")]).fillna({"category": ""})
    sums = own.groupby(["region", "category"])["estimate"].sum()
    totals = build.table("estimates", "survey_estimates").fillna({"level": "", "category": ""})
    totals = totals[
        totals["outcome"].isin(["vacancies", SURVEY_OCCUPATION])
        & totals["statistic"].str.endswith("total")
        & (totals["domain"].fillna(chosen.within) == chosen.within)
    ].set_index(["level", "category"])["estimate"]
    missed = int((np.abs(sums.reindex(totals.index, fill_value=0) - totals) > 0.01).sum())
    message = f"The small areas miss {missed} of {len(totals)} published totals."
    advice = f" Every surveyed employer needs its '{chosen.within}' in the frame."
    return Finding(not missed, missed, message + advice * bool(missed), 0)


STAGES = (
    STAGE,
    Stage(
        "small_area_estimates",
        "Modelled vacancies by small area and occupation. Empty without [small_areas].",
        _small_area_estimates,
        upstream=("small_areas", *SAMPLES, "estimates"),
        tables=(SMALL_AREA_ESTIMATES, SMALL_AREA_FIT),
        checks=(Check(small_areas_add_up, affects_headline=False),),
    ),
)
