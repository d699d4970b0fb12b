"""The quality report's tables by domain, with a crossing as a cross-table."""

from typing import NamedTuple

from estimation import CROSS
from pipelines.reporting.content.figures import SURVEY, SURVEY_OCCUPATION, VACANCIES, Figure, Key
from pipelines.reporting.content.tables import numbers
from pipelines.reporting.pages.page import Page
from pipelines.reporting.text import glossary, notes
from pipelines.reporting.text.categories import category_shares
from pipelines.reporting.text.wording import split_level


class Grid(NamedTuple):
    """A table of figures, with names down the side and along the top."""

    title: str
    corner: str
    columns: list[str]
    rows: list[tuple[str, list[Figure]]]
    note: str = ""


def survey_grids(page: Page) -> list[Grid]:
    totals = [key for key in page.edition.key_figures if key.estimator == SURVEY]
    return _in_each_domain(page, totals) + outcome_grids(page, SURVEY, SURVEY_OCCUPATION)


def outcome_grids(page: Page, estimator: str, outcome: str) -> list[Grid]:
    """Tabulate an outcome in each domain. Its categories in a crossing are left to the workbook."""
    edition = page.edition
    if not (categories := page.categories(estimator, outcome)):
        own = [key for key in edition.national if key[:2] == (estimator, outcome)]
        return _in_each_domain(page, [key for key in own if key.statistic != "total"])
    shares = [Key(estimator, outcome, "vacancy_share", category) for category in categories]
    named = {key: page.category(outcome, key.category) for key in shares}
    grids = []
    if estimator != SURVEY and len(edition.estimators) > 1:
        rows = [
            (name, [edition[key._replace(estimator=each)] for each in edition.estimators])
            for key, name in named.items()
        ]
        title = "Every estimator’s shares"
        grids.append(Grid(title, "Category", edition.estimators, rows, _note(page, shares, "")))
    for domain in (name for name in edition.levels if CROSS not in name):
        levels = page.levels(domain)
        rows = [
            (name, [edition[key._replace(domain=domain, level=level)] for level in levels])
            for key, name in named.items()
        ]
        title = f"Every category’s share, by {page.domain_in_sentence(domain)}"
        columns = [page.level(domain, level) for level in levels]
        grids.append(Grid(title, "Category", columns, rows, _note(page, shares, domain)))
    return _with_figures(grids)


def _in_each_domain(page: Page, keys: list[Key]) -> list[Grid]:
    """Make one table for each domain or, for a crossing, one for each of the main keys."""
    edition, grids = page.edition, []
    main = [k for k in keys if k in edition.key_figures or k.statistic in ("mean", "vacancy_total")]
    for domain in edition.levels:
        if CROSS in domain:
            grids += [_cross_table(page, key, domain) for key in main]
        else:
            grids.append(_by_level(page, keys, domain))
    return _with_figures(grids)


def _by_level(page: Page, keys: list[Key], domain: str) -> Grid:
    rows = [
        (
            page.level(domain, level),
            [page.edition[key._replace(domain=domain, level=level)] for key in keys],
        )
        for level in page.levels(domain)
    ]
    names = [
        page.subject(key) if key.estimator == SURVEY else page.statistic(key).capitalize()
        for key in keys
    ]
    title = f"By {page.domain_in_sentence(domain)}"
    return Grid(title, page.domain(domain), names, rows, _note(page, keys, domain))


def _cross_table(page: Page, key: Key, domain: str) -> Grid:
    """Put the crossing's last column along the top, and its other columns down the side."""
    side, _, top = domain.rpartition(CROSS)
    cells: dict[str, dict[str, Figure]] = {}
    for level in page.levels(domain):
        *others, last = split_level(domain, level).values()
        figure = page.edition[key._replace(domain=domain, level=level)]
        cells.setdefault(CROSS.join(others), {})[last] = figure
    tops = page.in_order(top, {code for row in cells.values() for code in row})
    absent = Figure(page.edition.unit(key))
    return Grid(
        f"{page.measure(key)}, by {page.domain_in_sentence(domain)}",
        page.domain(side),
        [page.level(top, code) for code in tops],
        [
            (page.level(side, level), [row.get(code, absent) for code in tops])
            for level, row in cells.items()
        ],
        _note(page, [key], domain),
    )


def _note(page: Page, keys: list[Key], domain: str) -> str:
    return notes.reading_note(page, [key._replace(domain=domain) for key in keys])


def _with_figures(grids: list[Grid]) -> list[Grid]:
    return [
        grid
        for grid in grids
        if any(each.is_shown or each.withheld for _, row in grid.rows for each in row)
    ]


def agreement_grids(page: Page) -> list[Grid]:
    edition, grids = page.edition, []
    for domain in dict.fromkeys(name[1] for name in edition.comparison.agreements if name[1]):
        own = [name for name in edition.comparison.agreements if name[1] == domain]
        measures = [each for each in glossary.AGREEMENT if each in {name[0] for name in own}]
        rows = [
            (
                page.level(domain, level),
                [edition.comparison.agreement(measure, domain, level) for measure in measures],
            )
            for level in page.in_order(domain, {name[2] for name in own})
        ]
        names = [page.fill(glossary.AGREEMENT[measure]) for measure in measures]
        title, note = f"By {page.domain_in_sentence(domain)}", _note(page, [VACANCIES], domain)
        grids.append(Grid(title, page.domain(domain), names, rows, note))
    return grids


def scenario_grids(page: Page) -> list[Grid]:
    """Set each category's share beside what it would be with the unidentified offers."""
    edition, grids = page.edition, []
    for outcome in edition.kinds:
        rows = [
            (page.category(outcome, key.category), [edition[key], scenario])
            for key in category_shares(page, edition.headline, outcome)
            if (scenario := edition.comparison.with_unidentified(key))
        ]
        title = f"{page.outcome(outcome)}, with the unidentified offers"
        grids.append(Grid(title, "Category", ["As published", "With them"], rows))
    return _with_figures(grids)


def unidentified_grids(page: Page) -> list[Grid]:
    """Compare unidentified offers with linked ones: the outcomes, and then their categories."""
    edition = page.edition
    tables: dict[str, list[tuple[str, list[Figure]]]] = {"": []}
    rows = edition.rows("unidentified_offers")
    for row in sorted(rows, key=lambda row: page.order(row["outcome"], row["category"] or "")):
        outcome, category = row["outcome"], row["category"]
        unit = edition.unit(Key(edition.headline, outcome, "mean"))
        means = numbers(row, "unidentified", "linked_alike", "linked")
        figures = [Figure(unit, mean, withheld=row["suppressed"]) for mean in means]
        name = page.category(outcome, category) if category else page.outcome(outcome)
        tables.setdefault(outcome if category else "", []).append((name, figures))
    columns = ["Unidentified", "Linked, alike", "Linked, all"]
    grids = [
        Grid(page.outcome(outcome), "Category", columns, rows)
        if outcome
        else Grid("Shares and means", "Outcome", columns, rows)
        for outcome, rows in tables.items()
    ]
    return _with_figures(grids)
