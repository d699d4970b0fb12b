"""What the terminal shows of a finished quarter."""

import pandas as pd

from pipelines.cli.output import print_table, say
from pipelines.reporting.formats import percent, readable_means
from pipelines.reporting.report import REPORT
from pipelines.settings.project import Settings
from pipelines.warehouse.database import DATABASE
from pipelines.warehouse.releases import Release, report_folder


def print_summary(settings: Settings, release: Release, truth: pd.DataFrame | None = None) -> None:
    quarter = release.quarter
    table = readable_means(release.table("estimates"))
    if truth is not None:
        means = truth[
            (truth["quarter"] == str(quarter))
            & (truth["statistic"] == "mean")
            & truth["domain"].isna()
        ]
        table.insert(
            2,
            "truth %",
            table["outcome"]
            .map(means.set_index("outcome")["truth"])
            .map(lambda value: percent(value, 2)),
        )
    subject = f"{quarter}{', SYNTHETIC DATA' if settings.synthetic else ''}"
    print_table(
        table,
        f"{subject}: share of vacancies per employer, with "
        f"{release.facts['confidence'] * 100:g}% intervals",
    )
    failed = release.table("checks").query("not passed")
    notes = [
        *release.table("warnings").get("message", ()),
        *(f"{quarter}, check {check.name}: {check.message}" for check in failed.itertuples()),
    ]
    if offset := release.facts["snapshot_offset_days"]:
        notes.append(
            f"The offers are those of {release.facts['snapshot_date']}, {offset:+} day(s) "
            "from the quarter's end."
        )
    for note in notes:
        say(f"Warning: {note}")
    print(
        f"\nDatabase: {settings.root / DATABASE}\nReport:   "
        f"{report_folder(settings.root, quarter) / REPORT}"
    )
