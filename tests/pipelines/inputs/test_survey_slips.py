"""The office's slips in its survey file are held or named, and ordinary files pass."""

import numpy as np
import pandas as pd
import pytest

from pipelines.common.errors import InputError
from pipelines.stages.checking import check_stage


def rewrite(project, name, change, source=None, **how):
    folder = project.folder / "synthetic"
    table = pd.read_csv(folder / (source or name), dtype={"regon": str, "nip": str, "region": str})
    (table := change(table)).to_csv(folder / name, index=False, **how)
    return table


def failed(project, quarter="2022Q1"):
    results = check_stage(project.build(quarter), "survey_slips")
    return {each.name: each.message for each in results if each.failed}


@pytest.mark.slow
def test_last_quarters_survey_is_held_however_it_was_sorted_or_saved(project):
    project.publish()
    assert not failed(project, "2022Q2")

    def resaved(table):
        shuffled = table.sample(frac=1, random_state=0).round(2)
        return shuffled.assign(regon=shuffled["regon"].str.lstrip("0")).iloc[1:, ::-1]

    rewrite(project, "2022Q2/survey.csv", resaved, "2022Q1/survey.csv", sep=";", decimal=",")
    project.publish("2022Q2")
    assert not (project.warehouse / "releases" / "2022Q2").exists()
    assert "exactly their count of 2022Q1" in failed(project, "2022Q2")["survey_is_new"]


@pytest.mark.slow
def test_a_mistyped_return_is_named_to_the_office_alone(project):
    frame = pd.read_csv(project.folder / "synthetic" / "frame.csv", dtype={"regon": str})
    small = frame["regon"][frame["employees"] < 9]

    def mistyped(table):
        table.loc[table.index[table["regon"].isin(small)][0], "vacancies"] = 999
        return table

    project.edit("size + log(employees)", "size")  # so that only the check reads the employees
    survey = rewrite(project, "2022Q1/survey.csv", mistyped)
    slip = survey.query("vacancies == 999").iloc[0]
    said = project.wakat("run", "2022Q1")
    assert slip["regon"] in said.stdout and "plausible_returns" in said.stderr
    (row,) = project.query("FROM implausible_returns").to_dict("records")
    assert row["effect"] == pytest.approx(999 * slip["weight"])
    total = survey["weight"] @ survey["vacancies"]
    assert row["share_of_total"] == pytest.approx(row["effect"] / total)
    public = [path for path in (project.warehouse / "reports").rglob("*") if path.is_file()]
    assert public and not any(slip["regon"].encode() in path.read_bytes() for path in public)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("weights", "check"),
    [(lambda w: 10 * w, "weights_fit_frame"), (lambda w: 1 / w, "design_is_consistent")],
    ids=["ten times", "probabilities"],
)
def test_wrong_weights_are_noticed_in_a_first_quarter(project, weights, check):
    rewrite(
        project, "2022Q1/survey.csv", lambda table: table.assign(weight=weights(table["weight"]))
    )
    assert list(failed(project)) == [check]


def test_non_respondents_totals_and_probabilities_give_the_same_survey(project):
    expected = project.build().table("survey")

    def as_kept_by_hand(table):
        silent = pd.DataFrame({"regon": ["000331501", "012345675"], "weight": 0})
        table = pd.concat([table.assign(weight=1 / table["weight"]), silent], ignore_index=True)
        return pd.concat(
            [table, pd.DataFrame([{**table.sum(numeric_only=True), "regon": "Razem"}])]
        )

    rows = len(rewrite(project, "2022Q1/survey.csv", as_kept_by_hand))
    project.edit("[survey]", "[survey]\nprobabilities = true")
    pd.testing.assert_frame_equal(project.build().table("survey"), expected)
    assert project.build().facts("survey")["notes"] == [f"row {rows + 1} is left out as totals"]


@pytest.mark.slow
@pytest.mark.parametrize(("rule", "column"), [("drop", "employees"), ("category", "nace")])
def test_blanks_in_the_frame_follow_the_rule_and_leave_the_total_alone(project, rule, column):
    survey = pd.read_csv(project.folder / "synthetic" / "2022Q1" / "survey.csv")

    def with_blanks(table):
        return table.astype({column: object}).assign(
            **{column: lambda own: own[column].mask(np.arange(len(own)) % 9 == 0, -9)}
        )

    rewrite(project, "frame.csv", with_blanks)
    project.edit("[inputs]", f"[inputs]\nmissing_codes = {{ {column} = -9 }}")
    project.edit("size + log(employees)", "size + nace + log(employees)")
    project.edit('["naive", "pmm_a", "dr"]', '["bridged", "glm"]')
    with pytest.raises(InputError, match=f"column '{column}': the value is missing"):
        project.build().table("survey_units")
    project.edit("[survey]", f"[survey]\nmissing = '{rule}'")
    project.publish(report=True)
    own = project.query("FROM survey_estimates WHERE outcome = 'vacancies' AND domain IS NULL")
    assert own["estimate"].item() == pytest.approx(survey["weight"] @ survey["vacancies"])
    assert project.query("FROM estimates")["se"].gt(0).all()
    if rule == "drop":
        assert project.query("FROM warnings")["message"].str.contains("were dropped").any()
    else:
        assert "unknown" in set(project.query("FROM cbop_units")["nace"])
