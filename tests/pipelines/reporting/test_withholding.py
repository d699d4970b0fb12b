"""What the warehouse marks as suppressed is in none of a quarter's files."""

import re
import zipfile

import numpy as np
import pandas as pd
import pytest

from tests.pipelines.reporting.projects import altered, rendered, reports

KEY = ["outcome", "estimator", "statistic", "domain", "level"]
TABLES = ("estimates", "domain_estimates", "survey_estimates", "source_agreement", "validation")
TABLES += ("unidentified_offers",)
_NAMES = ("quarter", "synthetic", "suppressed", "failed", "category", "measure", "variable", *KEY)


def contents(folder):
    """The text of each file, and of each part of a workbook."""
    found = {}
    for path in folder.glob("[!.]*"):
        if path.suffix == ".xlsx":
            with zipfile.ZipFile(path) as parts:
                found |= {(path.name, n): parts.read(n).decode() for n in parts.namelist()}
        else:
            found[path.name] = path.read_text("utf-8")
    return found


def scrambled(table):
    """With every number and flag of its suppressed rows changed."""
    hidden = table["suppressed"]
    for column in table.columns.difference(_NAMES):
        if pd.api.types.is_numeric_dtype(table[column]):
            table[column] = table[column].mask(hidden, 3 * table[column].fillna(0) + 7)
    texts = {"quality": "bias_risk", "caveats": "no_overlap"}
    return table.assign(**{c: table[c].mask(hidden, texts[c]) for c in texts if c in table})


def hide_national_figures(table):
    is_hidden = table["outcome"].isin(["single_shift", "employers"]) | (table["category"] == "2")
    return table.assign(suppressed=table["suppressed"] | is_hidden)


@pytest.mark.parametrize("name", ["office", "fine"])
def test_no_file_depends_on_a_suppressed_figure(request, tmp_path, name):
    """Then no value, bar, shade, ranking, flag or change can disclose one."""
    project, outputs = request.getfixturevalue(name), []
    present = [each for each in TABLES if len(project.query(f"FROM {each}"))]
    for change in (lambda table: table, scrambled):
        (folder := tmp_path / str(len(outputs))).mkdir()
        changes = dict.fromkeys(present, change)
        if name == "office":  # which has little to hide at the national level
            for each in ("estimates", "survey_estimates"):
                changes[each] = lambda table, change=change: change(hide_national_figures(table))
        release = altered(project, folder, **changes)
        outputs.append(contents(rendered(project, folder, release=release)))
    assert len(project.query("FROM domain_estimates WHERE suppressed")) > 50
    assert [part for part in outputs[0] if outputs[0][part] != outputs[1][part]] == []


def test_a_suppressed_figure_keeps_only_its_name(fine):
    internal = fine.query("FROM domain_estimates WHERE quarter = '2022Q2'").set_index(KEY)
    path = reports(fine) / "domain_estimates.csv"
    public = pd.read_csv(path, dtype={"level": str})
    public = public.assign(level=public["level"].str.removeprefix("'")).set_index(KEY)
    public = public.loc[internal.index]
    few = internal["n_survey"].between(1, 2) | internal["n_nonprob"].between(1, 2)
    assert few.any() and public["suppressed"][few].all()
    hidden = public[public["suppressed"]].drop(columns=["quarter", "synthetic", "suppressed"])
    assert hidden.isna().all(axis=None)
    shown = public["estimate"][~public["suppressed"]]
    stored = internal.loc[shown.index]
    possible = stored["estimate"].mask(stored["caveats"].str.contains("impossible"))
    assert len(shown) and list(shown) == pytest.approx(list(possible), nan_ok=True)


def test_the_files_together_do_not_give_away_a_small_cell(fine):
    """Any cell with a number in any file counts as known, whatever its table."""
    folder, known = reports(fine), set()
    for name in ("domain_estimates", "survey_estimates", "source_agreement"):
        table = pd.read_csv(folder / f"{name}.csv", dtype=str).dropna(subset=["estimate", "domain"])
        known |= set(zip(table["domain"], table["level"].str.removeprefix("'"), strict=True))
    rows = pd.read_csv(folder / "sdmx.csv", dtype=str).dropna(subset="OBS_VALUE")
    rows = rows[(rows["REGION"] != "_T") & (rows["SIZE"] != "_T")]
    known |= {("region:size", level) for level in rows["REGION"] + ":" + rows["SIZE"]}

    units = fine.query("FROM survey_units WHERE quarter = '2022Q2' AND in_population")
    units["region:size"] = units["region"] + ":" + units["size"]
    cells = {
        (domain, level): (units[domain] == level).to_numpy(float)
        for domain in ("size", "region", "region:size", "group")
        for level in units[domain].unique()
    }
    released = np.array([np.ones(len(units)), *(cells[each] for each in known & cells.keys())]).T
    small = [members for members in cells.values() if members.sum() < 3]
    assert small and released.shape[1] > 20
    for members in small:
        best = released @ np.linalg.lstsq(released, members)[0]
        assert np.abs(best - members).max() > 1e-6


def test_no_warning_tells_of_a_withheld_cell(fine):
    assert len(
        fine.query("FROM warnings WHERE quarter = '2022Q2' AND message LIKE '%region:size%'")
    )
    assert not re.search(r"region:size \d", (reports(fine) / "report.html").read_text("utf-8"))


def test_only_national_changes_are_exported(fine):
    national = fine.query("FROM changes WHERE domain IS NULL")
    exported = pd.read_csv(reports(fine) / "changes.csv")
    assert sorted(exported["change"]) == sorted(national["change"])


def test_no_file_names_an_employer(fine):
    regons = fine.query("SELECT regon FROM cbop_units UNION SELECT regon FROM survey_units")
    found = re.findall(r"[\d.]+", " ".join(contents(reports(fine)).values()))
    assert not set(found) & set(regons["regon"])
