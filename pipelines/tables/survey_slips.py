"""Checks for the office's own slips in its survey file, and the returns that look mistyped."""

from pathlib import Path

import pandas as pd
import pyarrow.parquet

from pipelines.cleaning.unit_files import OCCUPIED_POSTS
from pipelines.estimating.design import survey_design
from pipelines.tables.columns import UNIT
from pipelines.tables.stage import Build, Check, Facts, Finding, Stage, not_checked, write_tables
from pipelines.tables.table import Table, count, number

_MOST_REPEATED = 0.98  # the share of equal counts that marks a copy, which may have corrections
_FEWEST_TO_COMPARE = 5  # employers with a vacancy
_FEWEST_IMPLAUSIBLE = 20  # up to so many vacancies are plausible even for the smallest employer
# Where employees are not known, the limit is this multiple of the size class's upper decile.
_TIMES_THE_USUAL = 30
# These limit the sum of the weights over the frame's size. The second is for a frame that may be
# an extract, and still catches a misplaced decimal mark.
_MOST_OVER_FRAME, _MOST_OVER_EXTRACT = 1.25, 8

IMPLAUSIBLE_RETURNS = Table(
    "implausible_returns",
    "Microdata: surveyed employers that report far more vacancies than their size makes likely. "
    "They stay in every figure until the survey file is corrected.",
    {
        **UNIT,
        "vacancies": count("The vacancies that it reported."),
        "employees": number("Its occupied posts or the frame's employees, whichever is more."),
        "most_plausible": number("The most vacancies that would not be listed here."),
        "effect": number("What it adds to the total of vacancies: its weight times its count."),
        "share_of_total": number("That effect, as a fraction of the total."),
    },
    key=("regon",),
)


def _survey_slips(build: Build, folder: Path) -> Facts:
    units = build.table("survey_units").query("in_population and weight > 0").set_index("regon")
    employees = _employees(build, units)
    most = employees.clip(lower=1) * build.settings.checks.max_vacancies_per_employee
    if "size" in units:
        usual = units.groupby("size")["vacancies"].transform("quantile", 0.9, interpolation="lower")
        most = most.fillna(_TIMES_THE_USUAL * usual)
    effect = units["weight"] * units["vacancies"]
    returns = units[["vacancies"]].assign(
        employees=employees,
        most_plausible=most.clip(lower=_FEWEST_IMPLAUSIBLE),
        effect=effect,
        share_of_total=effect / effect.sum(),
    )
    listed = returns.query("vacancies > most_plausible").sort_values("effect", ascending=False)
    write_tables({IMPLAUSIBLE_RETURNS.name: listed.reset_index()}, folder)
    return {"judged": int(most.notna().sum())}


def _employees(build: Build, units: pd.DataFrame) -> pd.Series:
    """Return each employer's size, or NaN if neither file gives it."""
    sizes = units.reindex(columns=[OCCUPIED_POSTS]).astype(float)
    if "employees" in pyarrow.parquet.read_schema(path := build.path("frame")).names:
        wanted = [("regon", "in", list(units.index))] if len(units) else None
        frame = pd.read_parquet(path, columns=["regon", "employees"], filters=wanted)
        if pd.api.types.is_numeric_dtype(frame["employees"]):
            sizes["employees"] = frame.set_index("regon")["employees"]
    return sizes.max(axis=1)


def survey_is_new(build: Build) -> Finding:
    """The survey's answers are not those of an earlier quarter, whatever its order or weights."""
    now = build.table("survey_units").query("in_population").set_index("regon")["vacancies"]
    if not build.earlier or len(now) < _FEWEST_TO_COMPARE:
        return not_checked("There is no earlier survey to compare with, or too few vacancies.")
    shares = {}
    for release in build.earlier:
        then = release.table("survey_units", ["regon", "vacancies"])
        before = then.set_index("regon")["vacancies"].reindex(now.index)
        shares[release.period] = (now == before).mean()
    period = max(shares, key=shares.__getitem__)
    message = (
        f"{shares[period]:.0%} of the surveyed employers with a vacancy report exactly their count "
        f"of {period}."
    )
    if not (passed := shares[period] < _MOST_REPEATED):
        message += f" {build.files['survey'].name} looks like that quarter's survey, saved again."
    return Finding(passed, shares[period], message, _MOST_REPEATED)


def plausible_returns(build: Build) -> Finding:
    """No surveyed employer reports far more vacancies than its size makes likely."""
    if not build.facts("survey_slips")["judged"]:
        return not_checked("Neither file gives the employers' size.")
    # A check's message is public, so it gives nothing of any one employer.
    if listed := len(build.table("survey_slips", IMPLAUSIBLE_RETURNS.name)):
        message = (
            f"{listed} return(s) are implausible for the employer's size. The office's table "
            f"{IMPLAUSIBLE_RETURNS.name} lists each, with its effect on the total."
        )
        return Finding(False, listed, message, 0)
    return Finding(True, 0, "Every return is plausible for its employer's size.", 0)


def weights_fit_frame(build: Build) -> Finding:
    """The survey's weights add up to no more employers than a complete frame has."""
    survey = build.table("survey_units")
    size = pyarrow.parquet.read_metadata(build.path("frame")).num_rows
    sampled = (len(survey) + len(build.table("cbop_units")) - survey["in_cbop"].sum()) / size
    ratio, limit = survey["weight"].sum() / size, _MOST_OVER_FRAME
    # A frame that holds little more than the two samples may be an extract. Then only a gross
    # excess counts, and only while no published quarter vouches for the weights.
    if sampled >= 0.5 and ratio > limit:
        limit = _MOST_OVER_EXTRACT
        if ratio <= limit or sampled >= 0.9 or build.earlier:
            return not_checked("Most of the frame is in the samples, so it may not be complete.")
    message = f"The weights add up to {ratio:.2f} times the frame's {size:,} employers."
    if ratio > limit:
        message += (
            f" If the frame is complete, the weights of {build.files['survey'].name} are too "
            "large, and so is every total."
        )
    return Finding(ratio <= limit, ratio, message, limit)


def design_is_consistent(build: Build) -> Finding:
    """The survey's weights and labels do not contradict the design that [survey] declares."""
    found = survey_design(build.settings, build.period, build.table("survey_units")).contradictions
    return Finding(not found, len(found), " ".join(found) or "Nothing contradicts the design.", 0)


STAGES = (
    Stage(
        "survey_slips",
        "The survey's returns that are implausible for their employer's size.",
        _survey_slips,
        upstream=("survey_units", "frame"),
        settings=("checks.max_vacancies_per_employee",),
        tables=(IMPLAUSIBLE_RETURNS,),
        checks=(
            Check(survey_is_new, holds=True),
            Check(design_is_consistent),
            Check(weights_fit_frame),
            Check(plausible_returns),
        ),
    ),
)
