"""What the small areas take from the frame, the boundaries and other releases.

The release keeps all of it, so that their figures can be computed again from the release alone.
"""

from pathlib import Path
from typing import Any

import pandas as pd

from estimation.errors import listing
from pipelines.common import files
from pipelines.common.errors import InputError
from pipelines.inputs.county_map import read_outlines
from pipelines.releases.release import Release
from pipelines.settings.small_areas import SmallAreas
from pipelines.tables.stage import Build, Facts, Stage, replaced_releases, write_tables
from pipelines.tables.table import Table, count, text

_MOST_KINDS = 30  # a covariate with more values does not sort employers into kinds
AREA = {"area": text("The area of the employers' seat, as the frame codes it.")}

SMALL_AREAS = Table(
    "small_areas",
    "The areas of small_area_estimates, and any other that the map has.",
    {
        **AREA,
        "region": text("The region whose total it adds up to."),
        "name": text("Its name, if inputs.counties has it."),
        "employers": count("Its employers in the frame."),
        "outline": text("Its boundary as an SVG path, on a map whose longer side is 1,000."),
    },
    key=("area",),
    audience="report",
    disclosure="aggregate",
)
AREA_FRAME = Table(
    "small_area_frame",
    "Each employer's area, region, employment and kinds, and its mean in earlier surveys.",
    key=("regon",),
    audience="internal",
)
REPLACED_AREAS = Table(
    "replaced_small_areas",
    "The small areas' figures that the quarter's still-public releases show or withhold.",
    audience="internal",
)


def _small_areas(build: Build, folder: Path) -> Facts:
    if not (chosen := build.settings.small_areas):
        return {}
    frame, lenders = _frame(build, chosen), _earlier_releases(build, chosen)
    returns = _stacked(lenders, "survey_units", regon="str", vacancies=float)
    earlier = frame["regon"].map(returns.groupby("regon")["vacancies"].mean())
    replaced = _stacked(
        build.replaced, "small_area_estimates", area="str", category="str", suppressed=bool
    )
    tables = {
        SMALL_AREAS.name: _area_list(build, frame),
        AREA_FRAME.name: frame.assign(earlier=earlier),
        REPLACED_AREAS.name: replaced.drop_duplicates(),
    }
    return write_tables(tables, folder)


def _earlier_releases(build: Build, chosen: SmallAreas) -> list[Release]:
    return [each for each in build.earlier if each.period >= build.period - chosen.earlier_quarters]


def _other_releases(build: Build) -> list[Any]:
    """Name what the stage takes from other releases, for its fingerprint."""
    if not (chosen := build.settings.small_areas):
        return []
    surveys = [
        files.checksum(each.path("survey_units")) for each in _earlier_releases(build, chosen)
    ]
    return [surveys, replaced_releases(build)]


def _stacked(releases: list[Release], name: str, **types: Any) -> pd.DataFrame:
    """Stack these columns of the releases' table. They keep their types even with no rows."""
    tables = [pd.DataFrame(), *(each.table(name) for each in releases)]
    return pd.concat(each.reindex(columns=list(types)).astype(types) for each in tables)


def _frame(build: Build, chosen: SmallAreas) -> pd.DataFrame:
    """Return the frame in the model's terms. Employers with no area form one in their region."""
    frame = build.table("frame").dropna(subset=chosen.within)
    region = frame[chosen.within].astype("str")
    area = frame[chosen.area].astype("str").fillna(region + " unknown")
    regions = region.groupby(area).nunique()
    if len(divided := regions.index[regions > 1]):
        raise InputError(
            f"{build.files['frame']}, column '{chosen.area}': {listing(divided)} must each lie in "
            f"one '{chosen.within}', but {divided[0]} is in "
            f"{listing(region[area == divided[0]].unique())}."
        )
    kinds = {
        f"kind_{name}": frame[name]
        for name in build.settings.model_columns
        if name in frame and name not in chosen.frame_columns
        if frame[name].nunique() <= _MOST_KINDS
    }
    employment = frame[chosen.employment]
    return frame[["regon"]].assign(area=area, region=region, employment=employment, **kinds)


def spelt_as(areas: pd.Series, codes: pd.Series) -> pd.Series:
    """Spell `codes` as the frame does, since either may have lost its leading zeros."""
    spellings = {code.lstrip("0"): code for code in areas.unique()}
    return codes.astype("str").str.lstrip("0").map(spellings).astype("str")


def _area_list(build: Build, frame: pd.DataFrame) -> pd.DataFrame:
    areas = frame.groupby("area").agg(region=("region", "first"), employers=("regon", "size"))
    path = build.files.get("boundaries")
    outlines = pd.Series(read_outlines(path) if path else {}, dtype="str")
    codes = spelt_as(frame["area"], outlines.index.to_series())
    if path and codes.isna().all():
        raise InputError(
            f"{path}: no feature's code is an area of the frame. It has "
            f"{listing(outlines.index, 3)}, and the frame {listing(areas.index, 3)}."
        )
    outlines = outlines.groupby(codes.fillna(outlines.index.to_series())).sum()
    areas = areas.join(outlines.rename("outline"), how="outer").rename_axis("area").reset_index()
    counties = build.table("counties")
    names = dict(zip(spelt_as(areas["area"], counties["county"]), counties["name"], strict=True))
    return areas.assign(
        name=areas["area"].map(names).astype("str"),
        employers=areas["employers"].fillna(0).astype(int),
    )[list(SMALL_AREAS.own_columns)]


STAGE = Stage(
    "small_areas",
    "The small areas, their outlines and their employers. Empty without [small_areas].",
    _small_areas,
    upstream=("frame", "counties"),
    file="boundaries",
    settings=("small_areas", "model_columns"),
    context=_other_releases,
    tables=(SMALL_AREAS, AREA_FRAME, REPLACED_AREAS),
)
