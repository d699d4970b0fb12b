"""The quality report's tables by domain, with a crossing as a cross-table."""

from typing import NamedTuple

from estimation import CROSS
from pipelines.reporting.content.comparison import WITH_UNIDENTIFIED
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
    edition = page.edition
    totals = [key for key in edition.key_figures if key.estimator == SURVEY]
    grids = [grid for domain in edition.levels for grid in _by_domain(page, totals, domain)]
    return grids + outcome_grids(page, SURVEY, SURVEY_OCCUPATION)


def outcome_grids(page: Page, estimator: str, outcome: str) -> list[Grid]:
    """Tabulate an outcome in each domain. Its categories in a crossing are left to the workbook."""
    edition = page.edition
    own = [key for key in edition.national if key[:2] == (estimator, outcome)]
    if not (categories := page.categories(estimator, outcome)):
        keys = [key for key in own if key.statistic != "total"]
        return [grid for domain in edition.levels for grid in _by_domain(page, keys, domain)]
    shares = [Key(estimator, outcome, "vacancy_share", category) for category in categories]
    grids = []
    for domain in (name for name in edition.levels if CROSS not in name):
        levels = page.levels(domain)
        rows = [
            (
                page.category(outcome, key.category),
                [edition[key._replace(domain=domain, level=level)] for level in levels],
            )
            for key in shares
        ]
        title = f"Every category’s share, by {page.domain_in_sentence(domain)}"
        names = [page.level(domain, each) for each in levels]
        grids.append(Grid(title, "Category", names, rows, _note(page, shares, domain)))
    if estimator != SURVEY:
        rows = [
            (
                page.category(outcome, key.category),
                [edition[key._replace(estimator=name)] for name in edition.estimators],
            )
            for key in shares
        ]
        if len(edition.estimators) > 1:
            title = "Every estimator’s shares"
            grids.insert(0, Grid(title, "Category", edition.estimators, rows, _note(page, shares)))
    return [grid for grid in grids if _has_figures(grid)]


def _by_domain(page: Page, keys: list[Key], domain: str) -> list[Grid]:
    """Make one table with a column for each key or, for a crossing, a table for each key."""
    edition, levels = page.edition, page.levels(domain)
    if CROSS not in domain:
        rows = [
            (
                page.level(domain, level),
                [edition[key._replace(domain=domain, level=level)] for key in keys],
            )
            for level in levels
        ]
        names = [
            page.subject(key) if key.estimator == SURVEY else page.statistic(key).capitalize()
            for key in keys
        ]
        title = f"By {page.domain_in_sentence(domain)}"
        grids = [Grid(title, page.domain(domain), names, rows, _note(page, keys, domain))]
        return list(filter(_has_figures, grids))
    side, _, top = domain.rpartition(CROSS)
    cells = {}
    for level in levels:
        *others, last = split_level(domain, level).values()
        cells[CROSS.join(others), last] = level
    sides = list(dict.fromkeys(pair[0] for pair in cells))
    tops = page.in_order(top, {pair[1] for pair in cells})
    grids = [
        Grid(
            f"{page.measure(key)}, by {page.domain_in_sentence(domain)}",
            page.domain(side),
            [page.level(top, column) for column in tops],
            [
                (
                    page.level(side, row),
                    [
                        edition[key._replace(domain=domain, level=cells.get((row, column), ""))]
                        for column in tops
                    ],
                )
                for row in sides
            ],
            _note(page, [key], domain),
        )
        for key in keys
        if key in edition.key_figures or key.statistic in ("mean", "vacancy_total")
    ]
    return list(filter(_has_figures, grids))


def _note(page: Page, keys: list[Key], domain: str = "") -> str:
    return notes.reading_note(page, [key._replace(domain=domain) for key in keys])


def _has_figures(grid: Grid) -> bool:
    return any(each.is_shown or each.withheld for _, row in grid.rows for each in row)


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
            if (scenario := edition.comparison.scenarios.get(key, {}).get(WITH_UNIDENTIFIED))
        ]
        title = f"{page.outcome(outcome)}, with the unidentified offers"
        grids.append(Grid(title, "Category", ["As published", "With them"], rows))
    return list(filter(_has_figures, grids))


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
    return list(filter(_has_figures, grids))
