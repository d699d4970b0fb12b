"""The quality report: how the bulletin's figures were made, and how far they can be trusted."""

from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

from estimation import CROSS
from pipelines.reporting import filenames, glossary
from pipelines.reporting.bulletin import key_changes, sample_sizes
from pipelines.reporting.edition import Edition, Row
from pipelines.reporting.figures import SURVEY, SURVEY_OCCUPATION, Figure, Key
from pipelines.reporting.pages import Page
from pipelines.reporting.wording import split_level
from pipelines.settings.project import Settings


class Diagnostic(NamedTuple):
    """A measure for which more is worse. The limits are rules of thumb."""

    title: str
    reading: str
    table: str
    measure: Callable[[Row], float | None]  # None for a row that does not count
    limit: float | None
    is_fraction: bool = True


DIAGNOSTICS = (
    Diagnostic(
        "Covariate balance",
        "The largest gap left between CBOP and the survey after weighting or matching, in "
        "standard deviations.",
        "balance",
        # The largest gap alone: a category's share could describe a single employer.
        lambda row: row["gap_after"] and abs(row["gap_after"]),
        0.1,
        is_fraction=False,
    ),
    Diagnostic(
        "Donors lost to uneven weights",
        "How far the effective sample size falls short of the number of donors.",
        "effective_sample_size",
        lambda row: row["effective_donors"] and 1 - row["effective_donors"] / row["donors"],
        0.75,
    ),
    Diagnostic(
        "Extrapolation",
        "The share of employers whose propensity or prediction lies outside the donors’ range.",
        "overlap",
        lambda row: row["outside_share"] if row["sample"] == "survey" else None,
        0.05,
    ),
    Diagnostic(
        "Donor reuse",
        "The largest share of a matching estimate that comes from one donor.",
        "donor_reuse",
        lambda row: row["largest_share"],
        0.02,
    ),
    Diagnostic(
        "Match distances",
        "The 95th percentile of the distance to donors. For nearest neighbours, 1 is one differing "
        "category. The scales differ between methods, so there is no limit.",
        "match_distances",
        lambda row: row["p95"],
        None,
        is_fraction=False,
    ),
    Diagnostic(
        "Variance from CBOP",
        "The donors’ part of the variance of the mean. Where it is large, a bigger survey would "
        "not help.",
        "variance_components",
        lambda row: row["v2_share"] if row["statistic"] == "mean" else None,
        None,
    ),
)


class Grid(NamedTuple):
    """A table of figures, with names down the side and along the top."""

    title: str
    corner: str
    columns: list[str]
    rows: list[tuple[str, list[Figure]]]


def render_quality_report(page: Page, settings: Settings, exported: list[str]) -> str:
    edition = page.edition
    estimated = [name for name in edition.kinds if name not in edition.unavailable]
    return page.render(
        "report.html",
        filenames=filenames,
        languages=settings.publication.languages,
        exported=exported,
        changes=key_changes(page),
        samples=sample_sizes(page),
        estimated=estimated,
        methods={name: _description(edition, name) for name in _estimators(edition)},
        failures=_failures(edition),
        survey_grids=_survey_grids(page),
        outcome_grids={name: _grids(page, edition.headline, name) for name in estimated},
        agreement_grids=_agreement_grids(page),
        validation=_validation(page),
        caveats=Counter(code for each in edition.figures.values() for code in each.caveats),
        qualities=Counter(page.quality(each) for each in edition.figures.values()),
        diagnostics={each: found for each in DIAGNOSTICS if (found := _worst(edition, each))},
        Key=Key,
    )


def _estimators(edition: Edition) -> list[str]:
    failed = [row["estimator"] for row in edition.rows("estimator_failures")]
    return list(dict.fromkeys([*edition.estimators, *failed]))


def _description(edition: Edition, name: str) -> str:
    options = dict(edition.settings.get("estimators", {}).get(name, {}))
    line = glossary.METHODS.get(options.pop("method", name), "")
    listed = ", ".join(f"{key} = {value}" for key, value in options.items())
    return f"{line} With {listed}." if options else line


def _failures(edition: Edition) -> list[Row]:
    """A term's figures, and the message that repeats them, may describe a sensitive cell."""
    hidden = {
        f"{column}[{code}]"
        for key, figure in edition.figures.items()
        if figure.withheld and key.domain and CROSS not in key.domain and not key.category
        for column, code in split_level(key.domain, key.level).items()
    }
    fewest = edition.settings["publication"]["min_employers"]
    failures = []
    for row in edition.rows("estimator_failures"):
        term, sizes = row["term"] or "", (row["in_cbop"], row["in_survey"])
        is_small = any(size is not None and 0 < size < fewest for size in sizes)
        is_secret = edition.withholds_totals or is_small or any(each in term for each in hidden)
        secret = dict.fromkeys(("in_cbop", "in_survey", "message")) if is_secret else {}
        failures.append(row | secret | {"withheld": is_secret})
    return failures


def _survey_grids(page: Page) -> list[Grid]:
    edition = page.edition
    totals = [key for key in edition.key_figures if key.estimator == SURVEY]
    grids = [grid for domain in edition.levels for grid in _by_domain(page, totals, domain)]
    return grids + _grids(page, SURVEY, SURVEY_OCCUPATION)


def _grids(page: Page, estimator: str, outcome: str) -> list[Grid]:
    """An outcome in each domain. Its categories in a crossing are left to the workbook."""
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
        title = f"{page.measure(shares[0])}, by {page.domain(domain)}"
        grids.append(Grid(title, "Category", [page.level(domain, each) for each in levels], rows))
    if estimator != SURVEY:
        rows = [
            (
                page.category(outcome, key.category),
                [edition[key._replace(estimator=name)] for name in edition.estimators],
            )
            for key in shares
        ]
        if len(edition.estimators) > 1:
            grids.insert(0, Grid("Every estimator’s shares", "Category", edition.estimators, rows))
    return [grid for grid in grids if _has_figures(grid)]


def _by_domain(page: Page, keys: list[Key], domain: str) -> list[Grid]:
    """A plain domain is one table with a column for each key. A crossing is a table for each."""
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
        grids = [Grid(f"By {page.domain(domain)}", page.domain(domain), names, rows)]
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
            f"{page.measure(key)}, by {page.domain(domain)}",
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
        )
        for key in keys
        if key in edition.key_figures or key.statistic in ("mean", "vacancy_total")
    ]
    return list(filter(_has_figures, grids))


def _has_figures(grid: Grid) -> bool:
    return any(each.is_shown or each.withheld for _, row in grid.rows for each in row)


def _agreement_grids(page: Page) -> list[Grid]:
    edition, grids = page.edition, []
    for domain in dict.fromkeys(name[1] for name in edition.agreements if name[1]):
        own = [name for name in edition.agreements if name[1] == domain]
        measures = [each for each in glossary.AGREEMENT if each in {name[0] for name in own}]
        rows = [
            (
                page.level(domain, level),
                [edition.agreement(measure, domain, level) for measure in measures],
            )
            for level in page.in_order(domain, {name[2] for name in own})
        ]
        names = [glossary.AGREEMENT[measure] for measure in measures]
        grids.append(Grid(f"By {page.domain(domain)}", page.domain(domain), names, rows))
    return grids


def _validation(page: Page) -> dict[str, dict[str, object]]:
    """By the name of the group, in the customary order, and then by estimator."""
    found: dict[str, dict[str, object]] = {}
    rows = page.edition.validations
    for each in sorted(rows, key=lambda each: page.order(each.variable, each.category)):
        found.setdefault(page.category(each.variable, each.category), {})[each.estimator] = each
    return found


def _worst(edition: Edition, diagnostic: Diagnostic) -> dict[str, tuple[float, str]]:
    """For each estimator, its worst value over the outcomes, and the outcome that has it."""
    found: dict[str, tuple[float, str]] = {}
    for row in edition.rows(diagnostic.table):
        name, value = row["estimator"], diagnostic.measure(row)
        # A distance between two amounts of pay is not on the scale of one between shares.
        is_comparable = diagnostic.table != "match_distances" or (
            edition.kinds.get(row["outcome"]) != "number"
        )
        is_counted = name != "naive" and value is not None and is_comparable
        if is_counted and value is not None and (name not in found or value > found[name][0]):
            found[name] = value, row["outcome"]
    return {name: found[name] for name in edition.estimators if name in found}
