"""Published synthetic projects whose publications the tests read."""

import shutil

import pandas as pd

from pipelines.publishing.reports import render
from pipelines.releases.checksums import record_checksums
from pipelines.releases.release import all_releases
from pipelines.settings.project import load_settings

# Codes in the frame that HTML or a spreadsheet would run.
HOSTILE_CODES = {"S": "=1+1", "M": "<script>alert(1)</script>", "L": '"><img src=x>&amp;'}


def publish_everything(project):
    """Every kind of outcome by the bridged estimator: two quarters, and a revision of the later."""
    project.edit("settle_seconds = 0", 'occupations = "synthetic/{quarter}/occupations.csv"')
    project.edit('["ukrainian"]', '["single_shift", "occupation", "contract", "pay"]')
    project.edit('["naive", "pmm_a", "dr"]', '["naive", "bridged"]\nheadline = "bridged"')
    project.edit('domains = ["size"]', 'domains = ["region", "size"]')
    project.append("[outcomes.occupation]\nmin_employers = 15")
    project.publish("2022Q1")
    project.publish("2022Q2")
    path = project.folder / "synthetic/2022Q2/survey.csv"
    survey = pd.read_csv(path, dtype={"regon": str})
    survey.assign(weight=1.2 * survey["weight"]).to_csv(path, index=False)
    project.publish("2022Q2", report=True)
    return project


def publish_finely(project):
    """Two quarters with sensitive cells, hostile codes, and an estimator that cannot be fitted.

    The group `lone` is one employer in CBOP, on which the estimator `stuck` fails.
    """
    surveyed = pd.read_csv(project.folder / "synthetic/2022Q2/survey.csv", dtype=str)["regon"]
    lone = min(set(project.build("2022Q2").table("cbop_units")["regon"]) - set(surveyed))
    frame = pd.read_csv(path := project.folder / "synthetic/frame.csv", dtype=str)
    group = frame["size"].replace(HOSTILE_CODES).mask(frame["regon"] == lone, "lone")
    frame.assign(group=group).to_csv(path, index=False)
    project.edit('domains = ["size"]', 'domains = ["size", "region", "region:size", "group"]')
    project.edit('"dr"]', '"dr", "stuck"]')
    project.append('[estimators.stuck]\nmethod = "ipw_mle"\nselection = "group"')
    project.publish("2022Q1")
    project.publish("2022Q2", report=True)
    return project


def reports(project):
    return project.warehouse / "reports" / "2022Q2"


def rendered(project, folder, settings="", release=None):
    """The last release's publications again, with `settings` added. Nothing is estimated."""
    config = shutil.copy(project.config, folder / "wakat.toml")
    config.write_text(f"{config.read_text()}\n{settings}\n")
    releases = all_releases(project.warehouse)
    render(folder / "2022Q2", release or releases[-1], releases, load_settings(config))
    return folder / "2022Q2"


def altered(project, folder, **changes):
    """A copy of the last release, with each named table passed through its function."""
    release = all_releases(project.warehouse)[-1]
    copy = type(release).read(shutil.copytree(release.folder, folder / "release"))
    for name, change in changes.items():
        change(release.table(name)).to_parquet(copy.path(name))
    record_checksums(copy.folder)
    return copy
