"""Notes on a release: its sources, method, precision and status."""

from collections import Counter

from estimation import CROSS
from pipelines.reporting.content.figures import SURVEY, VACANCY_RATE, Key
from pipelines.reporting.content.offers import missing_offers
from pipelines.reporting.text import glossary
from pipelines.reporting.text.wording import Wording


def sources_note(words: Wording) -> str:
    sources = words.gettext(
        "The job vacancy survey says how many vacancies there are. What they are like comes from "
        "the job offers in {register}."
    )
    return words.together([sources, words.names.introduction.get(words.code, "")])


def source_note(words: Wording, keys: list[Key]) -> str:
    if all(key.estimator == SURVEY for key in keys):
        return words.gettext("Source: job vacancy survey.")
    return words.gettext("Source: job vacancy survey and {register}.")


def reading_note(words: Wording, keys: list[Key]) -> str:
    """Say which geography the figures use, and that any pay among them is advertised pay."""
    variables = {name for key in keys for name in (key.outcome, *key.domain.split(CROSS))}
    notes = [words.gettext(note) for name, note in glossary.GEOGRAPHY.items() if name in variables]
    if any(map(words.edition.is_pay, {key.outcome for key in keys})):
        notes.append(words.gettext("Pay is what offers advertise, not what employees earn."))
    return words.together(dict.fromkeys(notes))


def method_note(words: Wording) -> str:
    if words.edition.headline == "naive":
        return words.gettext(
            "The figures describe the offers in {register} as they are. They are not corrected for "
            "the many employers that do not use it."
        )
    return words.gettext(
        "Many employers do not use {register}, so a statistical model carries what the offers say "
        "over to similar employers. This assumes that they offer similar jobs, which cannot be "
        "fully tested."
    )


def definitions_note(words: Wording) -> str:
    """Define the measures that the release has."""
    rate = words.gettext(
        "The job vacancy rate is the share of all posts, occupied or not, that are vacant."
    )
    shares = words.gettext(
        "The share of vacancies counts every vacancy once. The share at the average employer "
        "counts every employer with a vacancy once, however many it has."
    )
    edition = words.edition
    has_shares = any(kind != "number" for kind in edition.kinds.values())
    return words.together([rate * (VACANCY_RATE in edition.national), shares * has_shares])


def heaping_note(words: Wording) -> str:
    if not any(each.is_heaped for each in words.edition.figures.values()):
        return ""
    return words.gettext(
        "A median, quartile or decile with no interval is a value that very many offers state "
        "exactly."
    )


def precision_note(words: Wording) -> str:
    return words.gettext(
        "Intervals cover sampling error, not errors in the model or the sources. Each figure is "
        "rounded to match its precision, so parts may not add up to totals."
    )


def missing_note(words: Wording) -> str:
    counts = [
        words.gettext(
            "{count} for {name}", count=words.value(n), name=words.quoted(words.outcome(name))
        )
        for name, n in missing_offers(words.edition).items()
    ]
    if not counts:
        return ""
    return words.gettext(
        "Offers with no usable value are left out of that figure only ({counts}).",
        counts=words.join(counts),
    )


def snapshot_note(words: Wording) -> str:
    """Say so if the offers are from another day than the period's last."""
    manifest = words.edition.manifest
    if not manifest.snapshot_offset_days:
        return ""
    return words.gettext(
        "The job offers are those of {day}, not of the reference day.",
        day=words.date(manifest.snapshot_date or words.edition.period.last_day),
    )


def revision_note(words: Wording) -> str:
    """Say what this release replaces, if anything, and why."""
    edition = words.edition
    if not (old := edition.replaces):
        return ""
    day = words.date(old.published_at.date())
    if old.withdrawal:
        parts = [words.gettext("The release of {day} was withdrawn; this one follows it.", day=day)]
    elif edition.is_draft:
        parts = [words.gettext("This draft would replace the release of {day}.", day=day)]
    else:
        parts = [words.gettext("These figures replace those released on {day}.", day=day)]
    if edition.revision and (causes := edition.revision.causes):
        named = [words.gettext(glossary.CAUSES.get(cause, cause)) for cause in causes]
        parts.append(words.gettext("What has changed: {causes}.", causes=words.join(named)))
    if edition.is_unmoved:
        parts.append(words.gettext("No key figure has moved."))
    if reason := edition.release.reason:
        parts.append(words.gettext("The reason given: {reason}.", reason=words.quoted(reason)))
    return words.together(parts)


def quality_note(words: Wording) -> str:
    """Count the figures of each quality, in English and by the warehouse's own codes."""
    figures = words.edition.figures.values()
    counts: Counter[str] = Counter()
    for each in figures:
        unmarked = "good" if each.is_shown else "withheld" if each.withheld else "not available"
        counts.update(each.marks or [unmarked])
    listed = ", ".join(f"{count:,} {quality}" for quality, count in counts.most_common())
    twice = sum(len(each.marks) > 1 for each in figures)
    overlap = f" {twice:,} have two marks, and are counted under both." if twice else ""
    return f"Of {len(figures):,} figures: {listed}.{overlap}"


def date_note(words: Wording) -> str:
    day = words.date(words.edition.release.published_at.date())
    if words.edition.is_draft:
        return words.gettext("Drafted on {day}", day=day)
    return words.gettext("Released on {day}", day=day)


def status_notes(words: Wording) -> list[str]:
    """Say what a reader must know before any figure."""
    notes = []
    if words.edition.is_draft:
        notes.append(words.gettext("DRAFT: not approved, and not for publication."))
    if words.edition.manifest.synthetic:
        notes.append(words.gettext("Synthetic data: these figures describe no real employers."))
    return notes
