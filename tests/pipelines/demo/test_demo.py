import itertools
import re
from importlib import resources

import numpy as np
import pandas as pd
import pytest

from pipelines.cli.demo import print_comparison
from pipelines.common.errors import SettingsError
from pipelines.demo import counties, coverage, population
from pipelines.demo.population import CONTRACTS
from pipelines.demo.project import SEED, economies, prepare_demo, read_truth
from pipelines.demo.simulations import readable_summary, simulate

OUTCOMES = ["ukrainian", "single_shift", "occupation", "contract"]
OUTCOMES += ["pay_at_minimum", "pay_lower_bound", "pay"]


def test_the_sources_disagree_as_the_real_ones_do():
    economy = next(economies())
    luck = population.Luck.of_sampling(np.random.default_rng(1), population.EMPLOYERS)
    survey, jobs = population.surveyed(economy, luck), population.advertised(economy, luck)
    stated = jobs.groupby("employer")["vacancies"].sum().rename("stated")
    both = survey.join(stated, how="inner")
    hiring = both[both["vacancies"] > 0]
    assert survey["weight"].sum() == pytest.approx(population.EMPLOYERS)
    assert (survey["vacancies"] > 0).sum() == pytest.approx(6_500, rel=0.05)
    assert len(stated) == pytest.approx(7_600, rel=0.05)
    assert len(both) == pytest.approx(2_600, rel=0.05)
    assert len(hiring) / len(both) == pytest.approx(0.3, abs=0.03)
    several = hiring[hiring["vacancies"] > 1]
    assert (several["stated"] < several["vacancies"]).mean() > 0.8
    posted, real = (
        np.average(each["occupation"].str[0] == "9", weights=each[count])
        for each, count in ((jobs, "vacancies"), (economy.vacant_jobs, "places"))
    )
    assert posted > 1.4 * real


def test_the_truth_is_that_of_the_vacancies_counted_one_by_one(project):
    economy = next(economies(6_000))
    jobs = economy.vacant_jobs
    each = jobs.loc[jobs.index.repeat(jobs["places"])]
    assert len(each) == economy.employers["vacancies"].sum()
    truth = read_truth(project.settings).query("quarter == '2022Q1'").fillna("")
    truth = truth.set_index(["outcome", "category", "statistic", "level"])["truth"]
    elementary, pay = each[each["occupation"].str[0] == "9"], sorted(each["pay"])
    expected = {
        ("single_shift", "", "mean", ""): each.groupby("employer")["single_shift"].mean().mean(),
        ("ukrainian", "", "vacancy_share", "9"): elementary["ukrainian"].mean(),
        ("occupation", "93", "vacancy_total", ""): (each["occupation"] == "93").sum(),
        ("pay", "", "vacancy_p90", ""): pay[-(-9 * len(pay) // 10) - 1],
        ("pay", "", "mean", ""): each.groupby("employer")["pay"].mean().mean(),
        ("survey_occupation", "9", "vacancy_share", ""): len(elementary) / len(each),
        ("employers", "", "total", ""): (economy.employers["vacancies"] > 0).sum(),
        ("vacancy_rate", "", "rate", ""): len(each)
        / (len(each) + economy.employers["occupied_posts"].sum()),
    }
    assert dict(truth[list(expected)]) == pytest.approx(expected)


def test_the_vacancy_rate_is_believable():
    sums = next(economies()).employers.groupby("size")[["vacancies", "occupied_posts"]].sum()
    assert 0.005 < sums["vacancies"].sum() / sums.sum().sum() < 0.01
    assert (sums["vacancies"] / sums.sum(axis=1)).max() < 0.02


def as_the_demo(project):
    """Give the small project the demo's rules and files."""
    project.edit('["ukrainian"]', str(OUTCOMES))
    project.edit(
        "settle_seconds",
        'occupations = "synthetic/{quarter}/occupations.csv"\n'
        'counties = "synthetic/counties.csv"\nsettle_seconds',
    )
    project.append('[cleaning]\nlast_day = "counts"')


def assert_read_as_advertised(read, advertised):
    columns = ["regon", "vacancies", "work_county", "agency", "temporary", *OUTCOMES]
    read = read.drop(columns="occupation").rename(
        columns=lambda name: re.sub("^(value|group)_", "", name)
    )
    numbers = dict.fromkeys(["pay_at_minimum", "pay_lower_bound"], float)
    read, advertised = (
        table[columns].astype(numbers).fillna(-1).sort_values(columns, ignore_index=True)
        for table in (read, advertised)
    )
    # Half a grosz an hour is 0.87 PLN a month.
    pd.testing.assert_frame_equal(read[["pay"]], advertised[["pay"]], rtol=0, atol=0.87)
    assert read[columns[:-1]].values.tolist() == advertised[columns[:-1]].values.tolist()


def test_cleaning_gives_back_the_jobs_that_were_advertised(project):
    as_the_demo(project)
    luck = population.Luck.of_sampling(np.random.default_rng([SEED, 1]), 6_000)
    build = project.build("2022Q1")
    read = build.table("cbop_units", "offer_values")
    assert_read_as_advertised(read, population.advertised(next(economies(6_000)), luck))
    assert 0.05 < read["value_pay"].isna().mean() < 0.15
    assert build.table("survey_occupations")["vacancies"].sum() > 0


@pytest.mark.slow
def test_a_download_of_full_size_has_the_shapes_of_a_real_one(tmp_path, project_in):
    (tmp_path / "wakat.toml").write_text(
        (resources.files("pipelines.demo") / "wakat.toml").read_text().replace("2022Q1", "2022Q4")
    )
    prepare_demo(tmp_path, lambda _: None)
    build = project_in(tmp_path).build("2022Q4")
    luck = population.Luck.of_sampling(np.random.default_rng([SEED, 1]), population.EMPLOYERS)
    linked = build.table("cbop_units", "offer_values")
    assert_read_as_advertised(linked, population.advertised(next(economies()), luck))

    withheld = build.table("cbop_units", "unlinked_values").query("fate == 'no_identifier'")
    groups = build.table("cbop_units", "offer_groups").set_index("name")["linked_offers"]
    pay = build.table("cbop_units", "pay_decisions").set_index("decision")["offers"]
    found_and_real = {
        "withheld": (len(withheld) / len(build.table("cleaned_offers")), 0.26),
        "withheld at the minimum": (withheld["value_pay_at_minimum"].mean(), 0.61),
        "withheld for a fixed term": ((withheld["value_contract"] == CONTRACTS[0]).mean(), 0.8),
        "at the minimum": (linked["value_pay_at_minimum"].mean(), 0.29),
        "lower bound": (linked["value_pay_lower_bound"].mean(), 0.8),
        "elsewhere": ((linked["work_county"] != linked["seat_county"]).mean(), 0.15),
        "last day": (groups["last_day"] / len(linked), 0.23),
    }
    for name, (found, real) in found_and_real.items():
        assert found == pytest.approx(real, abs=0.04), name
    rare = {"agency": 0.011, "temporary": 0.008, "large": 0.003, "old": 0.005, "copy": 0.006}
    slips = {"read_as_monthly": 0.018, "read_as_hourly": 0.008, "full_time_minimum": 0.003}
    counts = pd.concat([groups, pay])[list(rare | slips)]
    assert dict(counts / len(linked)) == pytest.approx(rare | slips, rel=0.5)


def test_the_counties_fill_their_map_without_a_gap():
    rings = [each["geometry"]["coordinates"][0] for each in counties.boundaries()["features"]]
    sides = {(tuple(a), tuple(b)) for ring in rings for a, b in itertools.pairwise(ring)}
    outer = [side for side in sides if side[::-1] not in sides]
    assert len(rings) == len(counties.COUNTIES) == 96
    assert len(outer) == 2 * (12 + 8) * 6
    assert counties.COUNTIES["name"].duplicated().any()


def test_the_last_screen_sets_each_estimator_beside_the_truth(project, capsys):
    release, truth = project.publish(), read_truth(project.settings)
    print_comparison(release, truth, ["naive", "dr"])
    rows = {
        words[0]: words[1:]
        for words in map(str.split, capsys.readouterr().out.splitlines())
        if words
    }
    figure = "outcome == 'ukrainian' and statistic == 'vacancy_share'"
    true = truth[truth["domain"].isna()].query(figure)["truth"].iloc[0]
    (dr,) = release.table("estimates").query(f"{figure} and estimator == 'dr'").itertuples()
    assert rows["truth"] == [f"{100 * true:.1f}"]
    mark = "" if dr.ci_low <= true <= dr.ci_high else "*"
    assert rows["dr"] == [f"{100 * dr.estimate:.1f}", f"±{100 * dr.se:.1f}{mark}"]
    print_comparison(release, truth.assign(truth=0.999), ["naive", "dr"])
    assert capsys.readouterr().out.count("*") == 3  # both estimators, and the note


@pytest.mark.slow
def test_a_run_of_the_demos_study_lands_near_the_truth():
    rng = np.random.default_rng(0)
    rows = pd.DataFrame(coverage.STUDY.draw(coverage.STUDY.population(rng), rng, 0))
    assert {"pay vacancy_p90", "occupation 93 vacancy_share"} <= set(rows["outcome"])
    assert set(rows["scenario"]) == {"level", "level, relative", "change", "change, relative"}
    assert (rows["error"].abs() <= 5 * rows["se"]).all()  # both are 0 for pay at the minimum
    assert rows["se"].max() < 0.1


def test_the_demo_leaves_a_real_project_alone(tmp_path):
    (tmp_path / "wakat.toml").write_text('warehouse = "real"')
    with pytest.raises(SettingsError, match="real project"):
        prepare_demo(tmp_path, print)
    assert [path.name for path in tmp_path.iterdir()] == ["wakat.toml"]


def test_a_study_is_saved_beside_the_papers_figures(tmp_path):
    done = []
    summary = simulate("positivity", tmp_path, runs=2, seed=0, workers=1, progress=done.append)
    assert done == [2]
    assert pd.read_csv(tmp_path / "positivity.csv")["paper_sd"].notna().all()
    assert readable_summary(summary)["coverage %"][0].endswith("[97.0]")
