import numpy as np
import pandas as pd
import pytest

from pipelines.cli.demo import print_comparison
from pipelines.common.errors import SettingsError
from pipelines.demo import coverage, population
from pipelines.demo.project import SEED, economies, prepare_demo, read_truth
from pipelines.demo.simulations import readable_summary, simulate


def test_the_sources_disagree_as_the_real_ones_do():
    economy = next(economies())
    luck = population.Luck.of_sampling(np.random.default_rng(1), population.EMPLOYERS)
    survey, jobs = population.surveyed(economy, luck), population.advertised(economy, luck)
    stated = jobs.groupby("employer")["vacancies"].sum().rename("stated")
    both = survey.join(stated, how="inner")
    hiring = both[both["vacancies"] > 0]
    assert survey["weight"].sum() == pytest.approx(population.EMPLOYERS)
    assert (survey["vacancies"] > 0).sum() == pytest.approx(6_500, rel=0.05)
    assert len(stated) == pytest.approx(9_300, rel=0.05)
    assert len(both) == pytest.approx(2_600, rel=0.05)
    assert len(hiring) / len(both) == pytest.approx(0.3, abs=0.03)
    assert (hiring["stated"] < hiring["vacancies"]).mean() > 0.8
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


def test_cleaning_gives_back_the_jobs_that_were_advertised(project):
    project.edit('["ukrainian"]', '["ukrainian", "single_shift", "occupation", "contract", "pay"]')
    project.edit(
        "settle_seconds", 'occupations = "synthetic/{quarter}/occupations.csv"\nsettle_seconds'
    )
    luck = population.Luck.of_sampling(np.random.default_rng([SEED, 1]), 6_000)
    columns = ["regon", "vacancies", "occupation", "contract", "ukrainian", "single_shift", "pay"]
    build = project.build("2022Q1")
    read = build.table("cbop_units", "offer_values").drop(columns="occupation")
    read, advertised = (
        table[columns].sort_values(columns, ignore_index=True)
        for table in (
            read.rename(columns=lambda name: name.removeprefix("value_")),
            population.advertised(next(economies(6_000)), luck),
        )
    )
    # Half a grosz an hour is 0.87 PLN a month.
    pd.testing.assert_frame_equal(read[["pay"]], advertised[["pay"]], rtol=0, atol=0.87)
    assert read[columns[:-1]].values.tolist() == advertised[columns[:-1]].values.tolist()
    assert 0.05 < read["pay"].isna().mean() < 0.25
    assert build.table("survey_occupations")["vacancies"].sum() > 0
    fates = build.table("cleaned_offers", "offer_fates").set_index("fate")["offers"]
    assert list(fates[["outdated", "no_identifier"]] / fates.sum()) == pytest.approx(
        [0.17, 0.24], abs=0.005
    )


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
    assert (rows["error"].abs() < 5 * rows["se"]).all()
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
