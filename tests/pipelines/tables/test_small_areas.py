"""The small areas' model on small tables, and their stage in the small project."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from pipelines.common.errors import InputError
from pipelines.demo import small_area_study as study
from pipelines.disclosure.small_areas import withheld_areas
from pipelines.estimating.small_areas import estimate_areas
from pipelines.inputs.county_map import read_outlines
from pipelines.settings.project import Settings
from pipelines.tables.small_areas import small_areas_add_up

SMALL = study.Scenario(0.3, counties=64, employers=6_000)
DENSE = replace(SMALL, employers=20_000, sampled=(0.3, 0.4, 0.6))
NONE_REPLACED = pd.DataFrame({"area": "", "category": "", "suppressed": False}, index=[])
SQUARE = [[20, 59.5], [22, 59.5], [22, 60.5], [20, 60.5], [20, 59.5]]


@pytest.fixture(scope="module")
def sources():
    """Area 0 has no sample, and the three surveyed employers of area 1 have no vacancy."""
    made, _ = study.make_country(SMALL, np.random.default_rng(0))
    survey = made.survey.merge(made.frame[["regon", "area"]])
    survey = pd.concat([survey.query("area > 1"), survey.query("area == 1 and vacancies == 0")[:3]])
    occupations = made.occupations[made.occupations["regon"].isin(survey["regon"])]
    return replace(made, survey=survey.drop(columns="area"), occupations=occupations)


@pytest.fixture(scope="module")
def figures(sources):
    return estimate_areas(sources, 0.95)[0]


def test_areas_add_up_to_the_surveys_totals_and_keep_what_was_reported(sources, figures):
    rows = sources.occupations.merge(sources.survey[["regon", "weight"]]).merge(sources.frame)
    direct = (
        (rows["weight"] * rows["vacancies"]).groupby([rows["region"], rows["occupation"]]).sum()
    )
    groups = figures.dropna(subset="category")
    sums = groups.groupby(["region", "category"])["estimate"].sum()
    assert list(sums) == pytest.approx(list(direct.reindex(sums.index, fill_value=0)))
    totals = figures[figures["category"].isna()]
    assert list(totals["estimate"]) == pytest.approx(list(groups.groupby("area")["estimate"].sum()))
    reported = rows.groupby(["area", "occupation"])["vacancies"].sum()
    assert (groups.set_index(["area", "category"])["estimate"][reported.index] >= reported).all()
    assert (figures["ci_low"] >= 0).all()
    assert figures["estimate"].between(figures["ci_low"], figures["ci_high"]).all()


def test_no_sample_and_a_zero_from_three_employers_are_not_precise_zeros(figures):
    no_sample, zero = figures[figures["category"].isna()][:2].to_dict("records")
    assert np.isnan(no_sample["direct"]) and no_sample["model_weight"] == 1
    assert (zero["surveyed"], zero["direct"]) == (3, 0) and zero["model_weight"] > 0.5
    for row in (no_sample, zero):
        assert row["estimate"] > 5 and row["se"] > 0.2 * row["estimate"]
    assert (figures["ci_high"] >= 1).all()


def test_a_register_that_says_nothing_is_ignored_and_one_that_knows_is_used():
    rng = np.random.default_rng(1)
    sources, truth = study.make_country(DENSE, rng)
    sources = replace(sources, occupations=sources.occupations[:0])
    noise = sources.offers.assign(regon=np.nan, area=rng.integers(64, size=len(sources.offers)))
    (plain, _), (ignoring, ignored), (_, used) = (
        estimate_areas(replace(sources, offers=offers), 0.95)
        for offers in (noise[:0], noise, truth)
    )
    assert not ignored["uses_register"][0] and used["uses_register"][0]
    assert used["register_gain"][0] > 0.2
    pd.testing.assert_frame_equal(ignoring, plain)


def test_only_other_employers_earlier_returns_are_borrowed():
    sources, truth = study.make_country(DENSE, np.random.default_rng(2))
    sources = replace(sources, occupations=sources.occupations[:0], offers=sources.offers[:0])
    census = truth.groupby("regon")["vacancies"].sum().reindex(sources.frame["regon"], fill_value=0)
    same, everyone = (
        estimate_areas(replace(sources, earlier=earlier), 0.95)[1]["uses_earlier"][0]
        for earlier in (sources.survey, census.reset_index())
    )
    assert everyone and not same


def test_a_dominant_employer_and_a_withheld_total_cannot_be_worked_out(sources):
    texts = ("regon", "area", "region")
    giant = sources.occupations.merge(sources.frame).query("region == 5").iloc[0]
    rows = sources.occupations.copy()
    rows.loc[(rows["regon"] == giant["regon"]).idxmax(), "vacancies"] = 900
    survey = sources.survey.set_index("regon")
    survey.loc[giant["regon"], "weight"] = 1
    survey["vacancies"] = rows.groupby("regon")["vacancies"].sum().reindex(survey.index).fillna(0)
    tables = {"frame": sources.frame, "survey": survey.reset_index(), "occupations": rows}
    tables = {name: t.astype({k: "str" for k in texts if k in t}) for name, t in tables.items()}
    sources = replace(sources, offers=sources.offers[:0], **tables)
    figures = estimate_areas(sources, 0.95)[0].query("region in ('5', '6')")
    published = pd.DataFrame(
        [
            (o, d, "6", c, bool(d and c == "7"))
            for d in (None, "region")
            for o, c in (("vacancies", None), ("survey_occupation", "7"))
        ],
        columns=["outcome", "domain", "level", "category", "suppressed"],
    )
    sources = replace(sources, frame=sources.frame.query("region in ('5', '6')"))
    hidden = figures[
        withheld_areas(figures, sources, published, NONE_REPLACED, Settings(small_areas={}))
    ]
    cells = set(zip(hidden["area"], hidden["category"].fillna(""), strict=True))
    assert (str(giant["area"]), giant["occupation"]) in cells
    assert {(area, "7") for area in ("6", "22", "38", "54")} <= cells
    # No withheld figure is alone in a sum that is published.
    assert hidden.groupby("area").size().min() > 1
    assert hidden.groupby(["region", "category"], dropna=False).size().min() > 1
    assert len(hidden) < len(figures) / 2
    # A revision withholds what the first release did, even once the giant is gone.
    first = figures.assign(suppressed=figures.index.isin(hidden.index))
    small = replace(sources, occupations=sources.occupations.assign(vacancies=1))
    again = withheld_areas(figures, small, published, first, Settings(small_areas={}))
    assert again[hidden.index].all()


def write_map(path, *features):
    listed = [
        {"properties": {"code": code}, "geometry": {"type": kind, "coordinates": coordinates}}
        for code, kind, coordinates in features
    ]
    path.write_text(json.dumps({"type": "FeatureCollection", "features": listed}))
    return path


def test_a_map_has_north_at_the_top_and_true_proportions(tmp_path):
    island = [[20, 60.5, 9], [20.2, 60.5, 9], [20, 60.4, 9], [20, 60.5, 9]]
    features = (201.0, "Polygon", [SQUARE]), ("b", "MultiPolygon", [[island], [island]])
    assert read_outlines(write_map(tmp_path / "map.json", *features)) == {
        "201": "M0 1000l1000 0l0 -1000l-1000 0l0 1000z",
        "b": 2 * "M0 0l100 0l-100 100l0 -100z",
    }


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("<kml>", "is not GeoJSON"),
        ("[]", "not a GeoJSON FeatureCollection"),
        ((None, "Polygon", [SQUARE]), "feature 1: it has no property 'code'"),
        (("a", "Point", [1, 2]), "not a Polygon"),
        (("a", "Polygon", [[["x", 1]]]), "not a Polygon"),
        (("a", "Polygon", [[[1, 1], [1, 1]]]), "single point"),
    ],
)
def test_a_bad_map_is_refused_by_name(tmp_path, content, message):
    path = tmp_path / "map.json"
    path.write_text(content) if isinstance(content, str) else write_map(path, content)
    with pytest.raises(InputError, match=f"map.json.*{message}"):
        read_outlines(path)


def change_frame(project, change):
    frame = pd.read_csv(path := project.folder / "synthetic/frame.csv", dtype=str)
    frame.assign(county=change(frame)).to_csv(path, index=False)
    project.append("[small_areas]")
    return project.build()


def test_an_area_in_two_regions_is_refused(project):
    build = change_frame(project, lambda frame: frame["county"].replace("0401", "0201"))
    with pytest.raises(InputError, match=r"frame.csv, column 'county'.* 0201 is in '0[24]', '0"):
        build.folder("small_areas")


@pytest.mark.slow
def test_gaps_and_lost_zeros_in_the_frame_still_add_up(project):
    project.edit('domains = ["size"]', 'domains = ["region"]')
    project.edit("settle_seconds", 'counties = "synthetic/counties.csv"\nsettle_seconds')
    build = change_frame(project, lambda frame: frame["county"].str.lstrip("0")[20:])
    found = small_areas_add_up(build)
    assert found.passed and "0 of 17" in found.message
    areas = build.table("small_areas").set_index("area")
    assert areas["employers"][areas.index.str.endswith("unknown")].sum() == 20
    assert areas["name"].notna().sum() == 96
    assert build.table("small_area_estimates", "small_area_fit")["placed"][0] > 0.98


@pytest.mark.slow
def test_a_model_that_cannot_be_fitted_fails_its_check_and_stops_nothing(project):
    frame = pd.read_csv(path := project.folder / "synthetic/frame.csv", dtype=str)
    frame.assign(country="PL").to_csv(path, index=False)
    project.append('[small_areas]\narea = "private"\nwithin = "country"')
    release = project.publish()
    check = release.table("checks").query("name == 'small_areas_add_up'").iloc[0]
    assert not check["passed"] and "areas with a sample" in check["message"]
    assert release.table("small_area_estimates").empty and len(release.table("estimates"))


@pytest.mark.slow
def test_countries_of_380_counties_reach_the_targets():
    rng, scenario = np.random.default_rng(0), study.SCENARIOS["use varies by 50%"]
    runs = pd.concat(study.compared(*study.make_country(scenario, rng)) for _ in range(5))
    counties = runs[runs["category"] == "all"]
    errors = counties[["estimate", "direct", "scaled"]].sub(counties["truth"], axis=0)
    rmse = errors.pow(2).mean() ** 0.5
    assert rmse["estimate"] <= 0.65 * rmse["direct"] and rmse["estimate"] < rmse["scaled"]
    covered = counties["truth"].between(counties["ci_low"], counties["ci_high"])
    assert 0.92 <= covered.mean() <= 0.97
    assert covered[counties["employers"] <= counties["employers"].quantile(0.2)].mean() >= 0.88
