"""The one screen that the terminal shows of a finished quarter or flash."""

import textwrap

import pandas as pd

from estimation import quality_marks
from pipelines.cli.output import print_table, say
from pipelines.common.periods import Quarter
from pipelines.publishing.drafts import REPORT_FOLDER, stored_checks
from pipelines.releases.release import Release, report_folder
from pipelines.reporting.content import problems
from pipelines.reporting.content.edition import Edition
from pipelines.reporting.content.figures import Figure, Key
from pipelines.reporting.filenames import REPORT, bulletin_name
from pipelines.reporting.text import categories, evidence, notes
from pipelines.reporting.text.wording import Wording
from pipelines.settings.project import Settings
from pipelines.tables.flash import FLASH_ESTIMATES
from pipelines.tables.survey_slips import IMPLAUSIBLE_RETURNS
from pipelines.warehouse.database import DATABASE

_WIDTH = 100
_FLASH_STATISTICS = ("vacancy_share", "vacancy_mean", "vacancy_median")


def print_summary(settings: Settings, release: Release) -> None:
    marks = ", DRAFT" * release.is_draft + ", SYNTHETIC DATA" * release.manifest.synthetic
    is_quarter = isinstance(release.period, Quarter)
    if is_quarter:
        _print_quarter(settings, release, marks)
    else:
        _print_flash(release, marks)
    folder = report_folder(settings.root, release.period)
    folder = release.folder / REPORT_FOLDER if release.is_draft else folder
    places = [("Bulletin", folder / bulletin_name(each)) for each in settings.publication.languages]
    places += [("Report", folder / REPORT)] * is_quarter
    places += [("Database", settings.root / DATABASE)] * (not release.is_draft)
    print("", *(f"{name + ':':<10}{path}" for name, path in places), sep="\n", flush=True)


def _print_flash(release: Release, marks: str) -> None:
    rows = FLASH_ESTIMATES.withheld(stored := release.table(FLASH_ESTIMATES.name))
    rows = rows[rows["category"].isna() & rows["statistic"].isin(_FLASH_STATISTICS)]
    print_table(
        rows[["outcome", "statistic", "estimate", "se", "ci_low", "ci_high", "caveats"]],
        f"Flash of {release.period.last_day}{marks}: provisional, with the survey of "
        f"{stored['base_quarter'].iloc[0]}",
    )
    for check in stored_checks(release):
        if check.failed:
            say(_wrapped(f"Warning: {release.period}, check {check.name}: {check.message}"))


def _print_quarter(settings: Settings, release: Release, marks: str) -> None:
    edition = Edition(release, settings=settings)
    words = Wording(edition, settings, "en")
    print_table(
        _headline(words),
        f"{release.period}{marks}: the headline ({edition.headline}), "
        f"with {words.confidence} intervals",
    )
    lines = [
        evidence.validation_warning(words),
        *_comparisons(edition),
        _overlap(words),
        notes.quality_note(words),
    ]
    print("", *(_wrapped(line) for line in lines if line), sep="\n", flush=True)
    for warning in _warnings(words):
        say(_wrapped(f"Warning: {warning}"))
    _print_for_office(release)


def _print_for_office(release: Release) -> None:
    """Say what was set aside in the input files, and name the returns that look mistyped."""
    for file in ("frame", "survey"):
        for note in release.manifest.stage_facts.get(file, {}).get("notes", ()):
            say(_wrapped(f"Note: the {file} file: {note}."))
    if not (returns := release.table(IMPLAUSIBLE_RETURNS.name)).empty:
        shown = returns[list(IMPLAUSIBLE_RETURNS.own_columns)].head(10)
        print_table(shown, "For the office only: the implausible returns of the largest effect")


def _headline(words: Wording) -> pd.DataFrame:
    """Return the key figures, each share with its total, and the leading categories."""
    edition, keys = words.edition, []
    for key in edition.key_figures:
        total = key._replace(statistic="vacancy_total")
        keys += [key, total] if total in edition.national else [key]
    for outcome in edition.kinds:
        shares = categories.category_shares(words, edition.headline, outcome)
        keys += categories.leaders(words, shares)[:2]
    rows = [
        {
            "outcome": key.outcome,
            "statistic": _statistic(words, key),
            "estimate": words.amount(edition[key]).replace("\N{NO-BREAK SPACE}", " "),
            "interval": _interval(words, edition[key]),
            "quality": _quality(words, edition[key]),
        }
        for key in keys
    ]
    return pd.DataFrame(rows)


def _interval(words: Wording, figure: Figure) -> str:
    return "heaped" if figure.is_heaped else words.limits(figure).replace("\N{EN DASH}", " to ")


def _quality(words: Wording, figure: Figure) -> str:
    """Name the quality as the database does."""
    marks = quality_marks("; ".join(figure.caveats)) or (figure.quality,)
    return ", ".join(marks) if figure.is_shown else words.quality(figure)


def _statistic(words: Wording, key: Key) -> str:
    if not key.category:
        return words.statistic(key)
    category = words.category(key.outcome, key.category)
    return textwrap.shorten(f"leading: {category}", 44, placeholder="...")


def _comparisons(edition: Edition) -> list[str]:
    """Return a line for each condition, with the paper's figure by every estimator."""
    lines = []
    for outcome in (name for name, kind in edition.kinds.items() if kind == "condition"):
        means = {name: edition[Key(name, outcome, "mean")] for name in edition.estimators}
        listed = [
            f"{name}={100 * each.estimate:.2f}" for name, each in means.items() if each.is_shown
        ]
        lines += [f"{outcome}, % per employer: {' '.join(listed)}"] * bool(listed)
    return lines


def _overlap(words: Wording) -> str:
    both = words.edition.comparison.agreement("employers_in_both")
    return f"{words.value(both)} employers are in both sources." if both.is_shown else ""


def _warnings(words: Wording) -> list[str]:
    """Name each problem once. The quality report has the details."""
    edition, failures = words.edition, problems.failures(words.edition)
    warnings = [
        f"{edition.period}, check {row['name']}: {row['message'] or 'see the table checks.'}"
        for row in problems.other_failed_checks(edition)
    ]
    warnings.append(notes.snapshot_note(words))
    for term in dict.fromkeys(each.term for each in failures):
        names = words.join(each.estimator for each in failures if each.term == term)
        cause = f", because of the term {term}" if term else ""
        warnings.append(f"{names} could not be fitted{cause}.")
    warned = problems.warnings(edition)
    if len(warned) > 2:
        warned = [f"{warned[0]} The report has {len(warned) - 1} more from the estimators."]
    return [*filter(None, warnings), *warned]


def _wrapped(text: str) -> str:
    return textwrap.fill(text, _WIDTH, subsequent_indent="  ", break_on_hyphens=False)
