"""kill -9 before each rename that anyone could see: what is left, and how it is finished."""

import itertools
import shutil
import signal

import pytest

from pipelines.common.periods import Quarter
from pipelines.publishing.drafts import read_draft
from pipelines.publishing.publish import Request, publish
from pipelines.publishing.readiness import run_key
from pipelines.publishing.verify import verify
from pipelines.releases.checksums import damage
from tests.pipelines.warehouse.helpers import scale_weights

pytestmark = pytest.mark.slow
Q1 = Quarter(2022, 1)


def correct_survey(project):
    scale_weights(project, 1.05)
    project.build().folder("estimates")


def database(project):
    return project.query(
        "SELECT release, is_current, (SELECT list_sort(list(estimate)) FROM estimates)::TEXT "
        "FROM provenance ORDER BY release"
    ).to_csv()


def report(project):
    """Its files' names, and its figures."""
    folder = project.warehouse / "reports/2022Q1"
    if not folder.exists():
        return None
    assert "</html>" in (folder / "report.html").read_text()
    return sorted(path.name for path in folder.iterdir()), (folder / "estimates.csv").read_text()


def killed_copies(project, action, run):
    """A copy of the project for each step, killed there."""
    for step in itertools.count(1):
        copy = type(project)(shutil.copytree(project.folder, project.folder.with_name(str(step))))
        code, place = run(copy, "2022Q1", action=action, kill_at=step)
        if code == 0:
            return
        assert code == -signal.SIGKILL, place
        yield copy, place


@pytest.mark.parametrize("action", ["approve", "withdraw"])
def test_publishing_and_withdrawing(published, project_in, run, webhook, tmp_path, action):
    """`wakat run` publishes by the same steps as an approval."""
    if action == "approve":
        correct_survey(published)
        publish(published.build(), Request(draft=True))
    done = project_in(shutil.copytree(published.folder, tmp_path / "done"))
    assert run(done, "2022Q1", action=action) == [0, ""]
    databases, reports = ([look(published), look(done)] for look in (database, report))
    published.append(f'[alerts]\nwebhook = "{webhook.url}"')

    seen = set()
    for project, place in killed_copies(published, action, run):
        state = databases.index(database(project)), reports.index(report(project))
        seen.add(state)
        assert verify(project.settings).damage == [], place
        if state == (1, 0):  # the database is new, and the report is not yet
            assert run_key(project.settings, Q1), place
        if (project.warehouse / "drafts/2022Q1").exists() or action != "approve":
            assert run(project, "2022Q1", action=action) == [0, ""], place
        else:
            assert run(project, "2022Q1", action="run") == [0, ""], place
        assert (database(project), report(project)) == (databases[1], reports[1]), place
        assert len(list(project.warehouse.glob("*/2022Q1-r1/report.html"))) == 1, place
        assert webhook.posts, place  # twice at worst, but never lost
        webhook.posts.clear()
    assert seen == {(0, 0), (1, 0), (1, 1)}


def test_drafting(published, run, in_view, on_record):
    first = publish(published.build(), Request(draft=True)).manifest.draft_id
    correct_survey(published)
    before, seen = (in_view(published), on_record(published)), set()
    for project, place in killed_copies(published, "draft", run):
        assert (in_view(project), on_record(project)) == before, place
        draft = read_draft(project.warehouse, Q1)
        assert damage(draft) == [] and (draft.folder / "report/report.html").exists(), place
        seen.add(draft.manifest.draft_id == first)
    assert seen == {True, False}
