"""A project with every kind of outcome, bridged as its headline, and the survey's occupations.

Expected values are worked out here from the input files and the linked offers.
"""

import shutil

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from pandas.testing import assert_frame_equal
from scipy.special import expit, logit
from scipy.stats import norm
from statsmodels.stats.multitest import multipletests

from pipelines.common.errors import InputError, user_message

OUTCOMES = '["single_shift", "occupation", "contract", "pay"]'
FIGURE = ["outcome", "estimator", "category", "statistic", "domain", "level"]
EVERY_FIGURE = "(FROM estimates UNION ALL BY NAME FROM domain_estimates)"
Q1 = "quarter = '2022Q1'"


@pytest.fixture(scope="module")
def full(project_template, project_in, tmp_path_factory):
    """Both quarters are published. Tests that change it take `copy`."""
    project = project_in(shutil.copytree(project_template, tmp_path_factory.mktemp("full") / "p"))
    project.edit("[inputs]", '[inputs]\noccupations = "synthetic/{quarter}/occupations.csv"')
    project.edit('["ukrainian"]', OUTCOMES)
    project.edit('["naive", "pmm_a", "dr"]', '["bridged", "naive", "glm"]\nheadline = "bridged"')
    project.edit("log(employees)", "log(employees) + log(vacancies)")
    project.edit('domains = ["size"]', 'domains = ["size", "occupation"]')
    project.publish("2022Q1")
    project.publish("2022Q2")
    return project


@pytest.fixture
def copy(full, project_in, tmp_path):
    return project_in(shutil.copytree(full.folder, tmp_path / "copy"))


def read(project, name):
    text = dict.fromkeys(("regon", "occupation"), str)
    return pd.read_csv(project.folder / "synthetic" / name, dtype=text)


@pytest.fixture(scope="module")
def survey(full):
    return read(full, "2022Q1/survey.csv").merge(read(full, "frame.csv"), on="regon")


@pytest.fixture(scope="module")
def offers(full):
    """The linked ones, with their employer's columns."""
    linked = full.build().table("cbop_units", "offer_values")
    linked = linked.rename(columns={"occupation": "group"})
    linked = linked.rename(columns=lambda name: name.removeprefix("value_"))
    return linked.merge(read(full, "frame.csv"), on="regon")


@pytest.fixture(scope="module")
def by_group(full, survey):
    """The survey's vacancies: a row for each respondent, and a column for each major group."""
    table = read(full, "2022Q1/occupations.csv").pivot(index="regon", columns="occupation")
    return table["vacancies"].reindex(survey["regon"]).fillna(0).reset_index(drop=True)


def employers(offers, values):
    """CBOP's employers, with `y`, the mean of `values` over their vacancies."""
    sums = offers.assign(y=values.astype(float) * offers["vacancies"]).groupby("regon")
    units = sums.agg({"y": "sum", "vacancies": "sum", "size": "first", "employees": "first"})
    return units.assign(y=units["y"] / units["vacancies"])


def imputed_mean(donors, survey, terms="size + np.log(employees) + np.log(vacancies)"):
    hiring = survey[survey["vacancies"] > 0]
    predicted = smf.ols(f"y ~ {terms}", donors).fit().predict(hiring)
    return np.average(predicted, weights=hiring["weight"])


def stratified_se(values, survey):
    by_size = (values * survey["weight"]).groupby(survey["size"])
    return np.sqrt((by_size.var() * by_size.count()).sum())


def test_the_surveys_own_figures(full, survey, by_group):
    found = full.query(f"FROM survey_estimates WHERE {Q1}").fillna({"level": "", "category": ""})
    found = found.set_index(["outcome", "category", "statistic", "level"])
    everyone = pd.Series(True, survey.index)
    for level, inside in {"": everyone, "L": survey["size"] == "L"}.items():
        vacancies = survey["vacancies"] * inside
        expected = {
            ("vacancies", "", "total"): (vacancies, None),
            ("employers", "", "total"): (1 * (vacancies > 0), None),
            ("vacancy_rate", "", "rate"): (
                vacancies,
                vacancies + survey["occupied_posts"] * inside,
            ),
            ("survey_occupation", "7", "vacancy_total"): (by_group["7"] * inside, None),
            ("survey_occupation", "7", "vacancy_share"): (by_group["7"] * inside, vacancies),
        }
        for key, (values, over) in expected.items():
            estimate = values @ survey["weight"]
            if over is not None:
                estimate /= (divisor := over @ survey["weight"])
                values = (values - estimate * over) / divisor
            row = found.loc[(*key, level)]
            assert row["estimate"] == pytest.approx(estimate), key
            assert row["se_analytic"] == pytest.approx(stratified_se(values, survey)), key


def test_source_agreement(full, survey, offers):
    stated = survey["regon"].map(offers.groupby("regon")["vacancies"].sum())
    table = full.query(f"FROM source_agreement WHERE {Q1}").fillna({"level": ""})
    for level, units in {"": survey, "L": survey[survey["size"] == "L"]}.items():
        units = units.assign(stated=stated)
        hiring, in_cbop = units[units["vacancies"] > 0], units.dropna(subset="stated")
        both = hiring.dropna(subset="stated")
        expected = {
            "surveyed_in_cbop": len(in_cbop),
            "employers_in_both": len(both),
            "no_vacancy_share": 1 - len(both) / len(in_cbop),
            "same_count_share": (both["stated"] == both["vacancies"]).mean(),
            "lower_count_share": (both["stated"] < both["vacancies"]).mean(),
            "higher_count_share": (both["stated"] > both["vacancies"]).mean(),
            "count_ratio": both["stated"].sum() / both["vacancies"].sum(),
            "employer_coverage": both["weight"].sum() / hiring["weight"].sum(),
            "vacancy_coverage": (both["weight"] @ both["vacancies"])
            / (hiring["weight"] @ hiring["vacancies"]),
        }
        found = table[table["level"] == level].set_index("measure")["estimate"]
        assert found.to_dict() == pytest.approx(expected)


def test_validation(full, survey, offers, by_group):
    table = full.query(f"FROM validation WHERE {Q1} ORDER BY category")
    hiring = survey[survey["vacancies"] > 0]
    shares = by_group.div(survey["vacancies"], axis=0).loc[hiring.index]
    surveyed = np.average(shares, weights=hiring["weight"], axis=0)
    posted = [employers(offers, offers["group"] == group)["y"].mean() for group in shares]
    assert set(table["estimator"]) == {"bridged", "naive", "glm"}
    for _, own in table.groupby("estimator"):
        assert list(own["category"]) == list(shares) and set(own["variable"]) == {"occupation"}
        assert list(own["survey_estimate"]) == pytest.approx(surveyed)
        assert own["estimate"].sum() == pytest.approx(1)
        assert list(np.sign(own["z"])) == list(np.sign(own["estimate"] - surveyed))
        assert list(own["failed"]) == list(multipletests(2 * norm.sf(own["z"].abs()), 0.05, "h")[0])
    assert list(table.query("estimator == 'naive'")["estimate"]) == pytest.approx(posted)
    (check,) = full.query(f"FROM checks WHERE {Q1} AND name = 'validation_passes'").itertuples()
    failed = table.query("estimator == 'bridged' and failed")
    assert (check.passed, check.value) == (failed.empty, len(failed))


def test_sensitivity_surrounds_the_headline(full):
    table = full.query(f"FROM sensitivity WHERE {Q1}")
    table = table.pivot(index=["outcome", "statistic"], columns="scenario", values="estimate")
    headline = full.query(f"FROM headline_estimates WHERE {Q1}").set_index(table.index.names)
    assert list(table["baseline"]) == pytest.approx(list(headline["estimate"][table.index]))
    assert set(table.index.get_level_values("outcome")) == {"single_shift", "pay"}
    order = ["odds x0.5", "odds x0.8", "baseline", "odds x1.25", "odds x2"]
    assert (table.loc["single_shift", order].diff(axis=1).iloc[:, 1:] > 0).all(axis=None)


def test_sensitivity_of_a_regression(copy, survey, offers):
    copy.edit('headline = "bridged"', 'headline = "glm"\nfamily = "binomial"')
    found = copy.build().table("sensitivity").query("outcome == 'single_shift'")
    found = found[found["statistic"] == "mean"].set_index("scenario")["estimate"]
    donors, hiring = employers(offers, offers["single_shift"]), survey[survey["vacancies"] > 0]

    def mean(terms, odds=1):
        fit = smf.logit(f"y ~ {terms}", donors).fit(disp=False)
        shift = np.log(odds) * ~hiring["regon"].isin(donors.index)
        return np.average(expit(logit(fit.predict(hiring)) + shift), weights=hiring["weight"])

    terms = "size + np.log(employees) + np.log(vacancies)"
    expected = {
        "baseline": mean(terms),
        "odds x0.5": mean(terms, 0.5),
        "odds x1.25": mean(terms, 1.25),
        "without vacancies": mean("size + np.log(employees)"),
    }
    assert found[list(expected)].to_dict() == pytest.approx(expected, abs=1e-6)


def test_estimators_that_rely_on_cbops_count_are_a_bias_risk_where_the_sources_disagree(full, copy):
    def marked(figures):
        own = figures[figures["caveats"].str.contains("sources_disagree")]
        assert set(own["quality"]) <= {"bias_risk"}
        return set(own["estimator"])

    figures = full.query(f"FROM {EVERY_FIGURE}")
    assert marked(figures) == {"glm"}
    assert set(figures.query("estimator == 'glm'")["quality"]) == {"bias_risk"}
    assert "bias_risk" not in set(figures.query("estimator == 'bridged'")["quality"])
    assert not full.query("FROM checks WHERE name = 'sources_agree'")["passed"].any()

    copy.edit(OUTCOMES, '["single_shift"]')
    copy.edit(" + log(vacancies)", "")
    assert marked(copy.build().table("estimates")) == set()


def test_sources_that_agree_are_no_bias_risk(copy, survey, offers):
    counts = survey["regon"].map(offers.groupby("regon")["vacancies"].sum())
    agreeing = survey.assign(vacancies=counts.fillna(survey["vacancies"]).astype(int))
    path = copy.folder / "synthetic/2022Q1/survey.csv"
    agreeing[["regon", "weight", "vacancies"]].to_csv(path, index=False)
    copy.edit("occupations =", "# occupations =")
    copy.edit(', "occupation"]', "]")
    copy.edit(OUTCOMES, '["single_shift"]')
    figures = copy.build().table("estimates")
    assert set(figures[figures["quality"] == "bias_risk"]["estimator"]) == {"naive"}


def test_a_missing_value_leaves_the_offer_out_of_its_own_outcome(full, survey, offers):
    paid = offers.dropna(subset="pay")
    missing = full.query(f"FROM missing_values WHERE {Q1}").groupby("outcome")["offers"].sum()
    assert missing.to_dict() == {"pay": len(offers) - len(paid)}
    found = full.query(f"FROM estimates WHERE {Q1} AND category IS NULL")
    found = found.set_index(["outcome", "estimator", "statistic"])["estimate"]
    donors = employers(offers, offers["single_shift"])
    assert found["single_shift", "glm", "mean"] == pytest.approx(imputed_mean(donors, survey))
    # An employer's offers that state pay stand for all of its vacancies.
    every, stated = (each.groupby("regon")["vacancies"].transform("sum") for each in (offers, paid))
    pay, weights = paid["pay"], paid["vacancies"] * every[paid.index] / stated
    assert found["pay", "naive", "vacancy_mean"] == pytest.approx(np.average(pay, weights=weights))
    for name, share in {"p10": 0.1, "median": 0.5, "p90": 0.9}.items():
        expected = np.quantile(pay, share, weights=weights, method="inverted_cdf")
        assert found["pay", "naive", f"vacancy_{name}"] == pytest.approx(expected)


@pytest.mark.parametrize("kept", ['["single_shift"]', '["pay", "ukrainian", "contract"]'])
def test_no_outcome_changes_anothers_figure(full, copy, kept):
    copy.edit(OUTCOMES, kept)
    alone, together = (
        pd.concat(map(build.table, ["estimates"] * 2, ["estimates", "domain_estimates"]))
        .query(f"outcome in {kept} and outcome != 'ukrainian'")
        .sort_values(FIGURE, ignore_index=True)
        for build in (copy.build(), full.build())
    )
    assert len(alone) > 50
    assert_frame_equal(alone, together, rtol=1e-9, check_dtype=False)


def test_shares_add_up_to_one_and_domains_to_the_whole(full):
    shares = full.query(f"""SELECT sum(estimate) FROM {EVERY_FIGURE}
        WHERE category IS NOT NULL AND statistic IN ('mean', 'vacancy_share')
        GROUP BY quarter, outcome, estimator, statistic, domain, level""")
    assert len(shares) > 30 and list(shares.iloc[:, 0]) == pytest.approx([1] * len(shares))
    sums = full.query("""SELECT whole.estimate, sum(part.estimate) AS parts, domain
        FROM headline_estimates AS whole
        JOIN domain_estimates AS part USING (quarter, outcome, estimator, statistic)
        WHERE statistic = 'vacancy_total' AND whole.category IS NOT DISTINCT FROM part.category
        GROUP BY quarter, outcome, whole.category, domain, whole.estimate""")
    assert set(sums["domain"]) == {"size", "occupation"}
    assert list(sums["parts"]) == pytest.approx(list(sums["estimate"]))


def test_finer_occupations_add_up_to_the_surveys_major_groups(full, survey, by_group):
    table = full.query(f"""SELECT estimator, level, category[1] AS major, sum(estimate) AS total,
            count(*) AS levels
        FROM {EVERY_FIGURE} WHERE {Q1} AND outcome = 'occupation' AND statistic = 'vacancy_total'
        GROUP BY ALL""")
    assert table["levels"].max() > 1 and set(table["estimator"]) == {"bridged", "glm"}
    for row in table.itertuples():
        inside = pd.isna(row.level) | (survey["size"] == row.level)
        assert row.total == pytest.approx(by_group[row.major] @ (survey["weight"] * inside)), row


def test_a_later_quarter_keeps_the_levels_of_the_first(full, offers):
    def common(linked):
        counts = linked.groupby("occupation")["regon"].nunique()
        return set(counts.index[counts >= 30])

    later = full.build("2022Q2").table("cbop_units", "offer_values")
    assert common(later.assign(occupation=later["value_occupation"])) != common(offers)
    found = full.query("FROM headline_estimates WHERE outcome = 'occupation'")
    pooled = {f"{code[0]}x" for code in set(offers["occupation"]) - common(offers)}
    for _, categories in found.groupby("quarter")["category"]:
        assert set(categories) == common(offers) | pooled


def test_every_figure_has_its_change(full):
    figures = full.query(f"FROM {EVERY_FIGURE} UNION ALL BY NAME FROM survey_estimates")
    first, second = (own for _, own in figures.groupby("quarter"))
    both = first.merge(second, on=FIGURE).merge(full.query("FROM changes"), on=FIGURE, how="left")
    assert {"contract", "occupation", "pay", "vacancies", "survey_occupation"} < {*both["outcome"]}
    np.testing.assert_allclose(both["change"], both["estimate_y"] - both["estimate_x"], atol=1e-9)
    whole = both[both["domain"].isna() & both["category"].notna()]
    covariance = whole["correlation"] * whole["se_x"] * whole["se_y"]
    variance = whole["se_x"] ** 2 + whole["se_y"] ** 2 - 2 * covariance
    np.testing.assert_allclose(whole["se"] ** 2, variance, rtol=1e-6)
    assert whole["paired"].all() and whole["correlation"].median() > 0.5  # most employers recur


@pytest.mark.parametrize("outcome", ["contract", "occupation"])
def test_no_category_with_few_employers_is_released_or_can_be_worked_out(copy, offers, outcome):
    copy.append("[publication]\nmin_employers = 8")
    build = copy.build()
    figures = pd.concat(map(build.table, ["estimates"] * 2, ["estimates", "domain_estimates"]))
    figures = figures.query("estimator == 'bridged' and statistic == 'vacancy_total'")
    values = offers[outcome]
    rest = values.str[0] + "x" if outcome == "occupation" else "other"
    values = values.where(values.isin(figures["category"]), rest)
    columns = {"size": offers["size"], "occupation": offers["group"]}
    released, sensitive = [], []
    for row in figures[figures["outcome"].isin([outcome, "single_shift"])].itertuples():
        inside = np.ones(len(offers), bool)
        if pd.notna(row.domain):
            inside &= columns[row.domain] == row.level
        if pd.notna(row.category):
            inside &= values == row.category
        held = offers[inside].groupby("regon")["vacancies"].sum()
        if len(held) and (len(held) < 8 or held.max() > 0.85 * held.sum()):
            assert row.suppressed, row
            sensitive.append(inside)
        elif not row.suppressed:
            released.append(inside)
    assert sensitive and len(released) > len(sensitive)
    rank = np.linalg.matrix_rank(released)
    assert all(np.linalg.matrix_rank([*released, cell]) > rank for cell in sensitive)


def test_a_quantile_needs_enough_employers_beyond_it(full):
    pay = full.query(f"FROM domain_estimates WHERE {Q1} AND outcome = 'pay'")
    hidden = pay.pivot(index=["level", "n_nonprob"], columns="statistic", values="suppressed")
    hidden = hidden[~hidden["vacancy_mean"]].reset_index()
    for name, fewest in {"p10": 30, "p25": 12, "median": 6, "p75": 12, "p90": 30}.items():
        assert list(hidden[f"vacancy_{name}"]) == list(hidden["n_nonprob"] < fewest)
    assert set(hidden["vacancy_p90"]) == {True, False}


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("123456785,5,1", r"occupations.csv.*'regon'.*not in the survey.*123456785"),
        ("{surveyed},5,1", r"occupations.csv.*'vacancies'.*contradict the survey"),
    ],
    ids=["an unknown employer", "another sum"],
)
def test_a_bad_occupations_file_touches_nothing(copy, survey, on_record, row, message):
    before = on_record(copy)
    with (copy.folder / "synthetic/2022Q1/occupations.csv").open("a") as file:
        print(row.format(surveyed=survey["regon"][0]), file=file)
    with pytest.raises(InputError, match=message) as raised:
        copy.publish()
    assert user_message(raised.value) == str(raised.value) and "\n" not in str(raised.value)
    assert on_record(copy) == before and not (copy.warehouse / "drafts").exists()


def test_only_the_headlines_failure_stops_a_quarter(project, survey, offers, on_record):
    """No propensity exists once CBOP has more large employers than the survey says there are."""
    weights = survey["weight"].mask(survey["size"] == "L", 0.25)
    path = project.folder / "synthetic/2022Q1/survey.csv"
    survey.assign(weight=weights)[["regon", "weight", "vacancies"]].to_csv(path, index=False)
    large = offers[offers["size"] == "L"]["regon"].nunique()
    estimated = weights[(survey["size"] == "L") & (survey["vacancies"] > 0)].sum()
    project.edit('"dr"]', '"dr", "dr_entropy"]\nheadline = "pmm_a"')
    project.publish()
    assert set(project.query("FROM estimates")["estimator"]) == {"naive", "pmm_a", "dr_entropy"}
    (failure,) = project.query("FROM estimator_failures").itertuples()
    assert (failure.outcome, failure.estimator) == ("ukrainian", "dr")
    assert failure.term == "size[L]" and f"{large} against {estimated:.0f}" in failure.message
    assert (failure.in_cbop, failure.in_survey) == pytest.approx((large, estimated))
    (check,) = project.query("FROM checks WHERE name = 'estimators_fitted'").itertuples()
    assert not check.passed and "dr" in check.message

    before = on_record(project)
    project.edit('headline = "pmm_a"', 'headline = "dr"')
    with pytest.raises(InputError, match=r"its headline, dr, cannot be fitted.*size"):
        project.publish()
    assert on_record(project) == before


def test_the_headline_without_a_group_is_that_of_a_project_that_excludes_it(full, copy):
    copy.append('[cleaning.exclude]\ntemporary = { field = "pracaTymczasowa" }')
    copy.edit(OUTCOMES, '["single_shift", "pay"]')
    figure = ["outcome", "statistic"]
    fits = copy.build().table("fits").query("estimator == 'bridged' and domain.isna()")
    scenario = full.query(f"FROM sensitivity WHERE {Q1} AND scenario = 'without temporary offers'")
    both = scenario.merge(fits, on=figure)
    assert len(both) == 4 and list(both["estimate_x"]) == pytest.approx(list(both["estimate_y"]))


def test_unidentified_offers_are_compared_like_with_like(full, offers, survey, by_group):
    unlinked = full.build().table("cbop_units", "unlinked_values").query("fate == 'no_identifier'")
    unlinked = unlinked.rename(
        columns={"occupation": "group", "value_single_shift": "single_shift"}
    )
    linked, unlinked = (each.dropna(subset="single_shift") for each in (offers, unlinked))

    def mean(rows):
        return np.average(rows["single_shift"].astype(float), weights=rows["vacancies"])

    def alike(offer):
        group = linked[linked["group"] == offer.group]
        cell = group[group["work_region"] == offer.work_region]
        return mean(next(rows for rows in (cell, group, linked) if len(rows)))

    expected = np.average(list(map(alike, unlinked.itertuples())), weights=unlinked["vacancies"])
    (row,) = full.query(
        f"FROM unidentified_offers WHERE {Q1} AND outcome = 'single_shift'"
    ).itertuples()
    assert (row.offers, row.vacancies) == (len(unlinked), unlinked["vacancies"].sum())
    found = row.unidentified, row.linked, row.linked_alike
    assert found == pytest.approx((mean(unlinked), mean(linked), expected))

    # In each major group they move the mean, and the survey says how large each group is.
    sizes = by_group.mul(survey["weight"], axis=0).sum()
    moves = {
        group: mean(pd.concat([rows, unlinked[unlinked["group"] == group]])) - mean(rows)
        for group, rows in linked.groupby("group")
    }
    shift = np.average(list(moves.values()), weights=sizes.reindex(moves, fill_value=0))
    figure = f"{Q1} AND outcome = 'single_shift' AND statistic = 'vacancy_share'"
    scenarios = full.query(f"FROM sensitivity WHERE {figure}").set_index("scenario")["estimate"]
    assert scenarios["with unidentified offers"] - scenarios["baseline"] == pytest.approx(shift)


def test_an_outcomes_name_does_not_decide_which_offers_are_alike(project):
    project.edit('["ukrainian"]', '["shifts", "work_shifts"]')
    for name in ("shifts", "work_shifts"):
        project.append(f'[outcomes.{name}]\nfield = "zmianowosc"\nequals = "dwie zmiany"')
    first, second = project.build().table("sensitivity", "unidentified_offers")["linked_alike"]
    assert first == pytest.approx(second)


def test_earlier_overlap_is_used_only_where_it_is_comparable(full, copy):
    def errors(project):
        fits = project.build("2022Q2").table("fits").query("estimator == 'bridged'")
        means = fits[fits["domain"].isna() & (fits["statistic"] == "mean")]
        return means.groupby("outcome")["se"].mean()

    copy.edit(OUTCOMES, '["single_shift", "pay"]')
    copy.edit('domains = ["size", "occupation"]', "overlap_quarters = 1")
    copy.append('[[breaks]]\nquarter = "2022Q2"\nreason = "A new form."\noutcomes = "pay"')
    alone, helped = errors(full), errors(copy)
    assert helped["pay"] == pytest.approx(alone["pay"])
    assert helped["single_shift"] < alone["single_shift"]
