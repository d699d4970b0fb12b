"""`wakat demo`: every synthetic quarter, and then one screen of the last beside its truth."""

from pathlib import Path

import pandas as pd

from pipelines.cli.output import print_table, say, steps
from pipelines.cli.quarters import run_with_progress
from pipelines.common.periods import Period, Quarter
from pipelines.demo.project import DEFAULT_FOLDER, flash_months, prepare_demo, read_truth
from pipelines.orchestration.instance import dagster_home
from pipelines.publishing.publish import Request, build_and_publish
from pipelines.releases.release import Release, report_folder
from pipelines.settings.project import Settings
from pipelines.stages.lists import period_build
from pipelines.warehouse.database import DATABASE

# A heading of two lines, and the outcome, category and statistic beneath it.
_SHOWN = {
    "single shift\n% by employer": ("single_shift", "", "mean"),
    "single shift\n% of posts": ("single_shift", "", "vacancy_share"),
    "Ukrainian\n% of posts": ("ukrainian", "", "vacancy_share"),
    "labourers\n% of posts": ("occupation", "93", "vacancy_share"),
    "median pay\nPLN": ("pay", "", "vacancy_median"),
}
_FIGURE = ["outcome", "category", "statistic"]


def run_demo(folder: Path) -> None:
    settings = prepare_demo(folder, say)
    dagster_home(settings, create=True)  # so that the UI shows these runs
    *earlier, last = settings.quarters
    periods: list[Period] = [*earlier, *flash_months(settings), last]
    for number, period in enumerate(periods, 1):
        say(f"Step {number} of {len(periods)}: {period.command} {period}")
        release = _run(settings, period)
    print_comparison(release, read_truth(settings), list(settings.methods))
    config = "" if folder == DEFAULT_FOLDER else f" --config {settings.path}"
    print(f"Reports:  {report_folder(settings.root, release.period)}")
    print(f"Database: {settings.root / DATABASE}")
    print(f"UI:       wakat ui{config}  (in a checkout: make ui)")


def _run(settings: Settings, period: Period) -> Release:
    if isinstance(period, Quarter):
        return run_with_progress(settings, period, Request())
    with steps(str(period)) as on_step:
        return build_and_publish(period_build(settings, period), Request(), on_step)


def print_comparison(release: Release, truth: pd.DataFrame, estimators: list[str]) -> None:
    """Print the truth and then each estimator, in 80 columns."""
    truth = truth[(truth["quarter"] == str(release.period)) & truth["domain"].isna()]
    figures = release.table("estimates")
    figures = figures[~figures["caveats"].str.contains("impossible")].reindex(
        columns=[*_FIGURE, "estimator", "estimate", "se", "ci_low", "ci_high"]
    )
    figures, truth = (
        each.astype({"category": "str"}).fillna({"category": ""}) for each in (figures, truth)
    )
    figures = figures.dropna(subset="estimate").merge(truth[[*_FIGURE, "truth"]], on=_FIGURE)
    table = pd.DataFrame({"estimator": ["truth", *estimators]})
    for heading, figure in _SHOWN.items():
        if not (own := figures[(figures[_FIGURE] == list(figure)).all(axis=1)]).empty:
            table[heading] = table["estimator"].map(_cells(own, is_share=figure[0] != "pay"))
    print_table(table, f"{release.period}, SYNTHETIC DATA: estimates ± standard errors")
    print(f"* Its {release.manifest.confidence:.0%} interval misses the truth. Blank: no figure.")
    if "bridged" in estimators:
        print("The two sources disagree as the real ones do. Only bridged corrects for that.")


def _cells(figures: pd.DataFrame, is_share: bool) -> dict[str, str]:
    scale, digits = (100, 1) if is_share else (1, 0)
    cells = {"truth": f"{scale * figures['truth'].iloc[0]:.{digits}f}{'':6}"}
    for row in figures.to_dict("records"):
        estimate, se = (f"{scale * row[name]:.{digits}f}" for name in ("estimate", "se"))
        mark = " " if row["ci_low"] <= row["truth"] <= row["ci_high"] else "*"
        cells[row["estimator"]] = f"{estimate} ±{se:>3}{mark}"
    return cells
