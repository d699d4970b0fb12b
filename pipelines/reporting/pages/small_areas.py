"""The page of small areas: a map and a table of their modelled vacancies."""

from typing import Any

from pipelines.reporting.content.figures import SURVEY_OCCUPATION, Figure
from pipelines.reporting.content.tables import Row, caveats_of
from pipelines.reporting.pages.page import Page
from pipelines.reporting.text.wording import Wording
from pipelines.settings.small_areas import SmallAreas


def render_small_areas(page: Page) -> str:
    """Return the page. Its script only arranges figures that are worded here."""
    edition = page.edition
    chosen = SmallAreas(**edition.recorded.get("small_areas") or {})
    rows = edition.rows("small_area_estimates")
    groups = page.in_order("occupation", {row["category"] for row in rows if row["category"]})
    cells = {(row["area"], row["category"] or ""): row for row in rows}
    listed = edition.rows("small_areas")
    areas = [
        {
            "code": area["area"],
            "name": _name(page, chosen.area, area),
            "region": page.level(chosen.within, area["region"]),
            "cells": [
                _cell(page, cells[area["area"], group], area["employers"])
                for group in ["", *groups]
            ],
        }
        for area in listed
        if area["employers"]
    ]
    return page.render(
        "small_areas.html",
        chosen=chosen,
        areas=areas,
        groups=[
            page.gettext("All occupations"),
            *(page.category(SURVEY_OCCUPATION, group) for group in groups),
        ],
        outlines={area["area"]: area["outline"] for area in listed if area["outline"]},
    )


def _name(page: Page, variable: str, area: Row) -> str:
    label = page.level(variable, area["area"])
    return (area["name"] or label) if label == area["area"] else label


def _cell(page: Page, row: Row, employers: int) -> dict[str, Any]:
    """Return a figure's texts, and its number for each 100 employers with that number's limits."""
    if row["suppressed"]:
        return {"value": page.amount(Figure("count", withheld=True))}
    figure = Figure(
        "count",
        *(row[name] for name in ("estimate", "se", "ci_low", "ci_high")),
        quality=row["quality"],
        caveats=caveats_of(row),
    )
    rates = [
        round(100 * each / employers, 2) for each in (figure.estimate, figure.low, figure.high)
    ]
    return {
        "value": Wording.value(page, figure),
        "interval": Wording.interval(page, figure),
        "rate": page.number(rates[0], 0 if rates[0] >= 10 else 1),
        "weight": f"{page.number(100 * row['model_weight'])}%",
        "count": round(figure.estimate, 1),
        "rates": rates,
        "unreliable": figure.quality == "unreliable",
    }
