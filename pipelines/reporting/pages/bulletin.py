"""The bulletin: what goes in each of its sections. It shows the headline estimator only."""

from collections import Counter
from typing import NamedTuple

from estimation import CROSS
from pipelines.reporting.content.figures import EMPLOYERS, QUANTILES, Figure, Key
from pipelines.reporting.content.offers import sample_sizes
from pipelines.reporting.filenames import workbook_name
from pipelines.reporting.pages.charts import Scale
from pipelines.reporting.pages.page import Page
from pipelines.reporting.text import categories
from pipelines.settings.names import OCCUPATION

_REGION, _WORK_REGION = "region", "work_region"
# These limits keep the bulletin to about four pages. The workbook has the rest.
_CARDS, _PANELS, _MAPS, _COLUMNS, _CATEGORIES, _LEVELS = 4, 6, 4, 4, 6, 20


class Bars(NamedTuple):
    """A chart of categories' shares."""

    title: str
    keys: list[Key]
    is_partial: bool


class Map(NamedTuple):
    """A figure for each region, in the order of the tiles."""

    title: str
    keys: list[Key]


class Spread(NamedTuple):
    """A chart of a number's quantiles, in the whole population and in a domain's levels."""

    key: Key
    domain: str
    quantiles: dict[str, list[Figure]]  # by level; the whole population's level is empty
    scale: Scale


def render_bulletin(page: Page) -> str:
    edition = page.edition
    leading = [
        key for key in edition.key_figures if key != EMPLOYERS and key not in edition.pay_shares
    ]
    layout = edition.settings.country.data("map")
    maps = _maps(page, leading, [code for row in layout.get("tiles", ()) for code in row])
    occupations, other_categories = _categories(page)
    mapped = {each.keys[0].outcome for each in maps}
    spreads = _spreads(page)
    charted = {each.keys[0].domain for each in maps}
    if spreads or categories.occupation_shares(page):
        charted.add(OCCUPATION)
    return page.render(
        "bulletin.html",
        workbook=workbook_name(edition.period, page.code),
        cards=cards(page, leading),
        series=_series(page, leading),
        maps=maps,
        layout=layout,
        occupations=occupations,
        other_categories=[c for c in other_categories if c.keys[0].outcome not in mapped],
        spreads=spreads,
        samples=sample_sizes(edition),
        quantiles=QUANTILES,
        breakdowns=_breakdowns(page, leading, charted),
        failed_checks=[row for row in edition.rows("checks") if row["passed"] is False],
    )


def cards(page: Page, keys: list[Key]) -> list[Key]:
    """Choose the figures that head the page. An unreliable one does not merely fill the row."""
    shown = [key for key in keys if page.edition[key].is_shown]
    sound = [key for key in shown[_CARDS - 1 :] if "unreliable" not in page.edition[key].marks]
    return shown[: _CARDS - 1] + sound[:1]


def _series(page: Page, keys: list[Key]) -> list[Key]:
    edition = page.edition
    shown = {key: sum(each.is_shown for each in edition.series(key).values()) for key in keys}
    return [key for key in keys if shown[key] > 1][:_PANELS]


def _in_domain(page: Page, keys: list[Key], domain: str) -> list[Key]:
    """Return those of the national figures that the domain has too."""
    edition = page.edition
    return [
        key._replace(domain=domain)
        for key in keys
        if any(
            edition[key._replace(domain=domain, level=level)].is_shown
            for level in edition.levels.get(domain, ())
        )
    ]


def _maps(page: Page, keys: list[Key], tiles: list[str]) -> list[Map]:
    """Map the first key figures that vary. There is no map unless each region has a tile."""
    edition, maps = page.edition, []
    if set(edition.levels.get(_REGION, ())) <= set(tiles):
        maps = [
            Map(page.measure(key), [key._replace(level=code) for code in tiles])
            for key in _in_domain(page, keys, _REGION)
        ]
    if edition.is_built_in(_WORK_REGION):
        total = Key(edition.headline, _WORK_REGION, "vacancy_total")
        by_place = [total._replace(category=code) for code in tiles]
        maps.insert(1, Map(page.gettext("Job vacancies by place of work"), by_place))
    return [each for each in maps if _varies(page, each.keys)][:_MAPS]


def _varies(page: Page, keys: list[Key]) -> bool:
    """Say whether a map is worth drawing. It is not if most regions have the same value."""
    values = Counter(each.rounded for each in page.edition.figures_of(keys) if each.is_shown)
    return 0 < max(values.values(), default=0) <= len(keys) / 2


def _categories(page: Page) -> tuple[list[Bars], list[Bars]]:
    """Return the charts of occupations, and those of every other categorical outcome."""
    edition = page.edition

    def bars(title: str, keys: list[Key], limit: int) -> Bars:
        if len(keys) <= limit:
            return Bars(title, keys, False)
        return Bars(title, categories.largest(page, keys, limit), True)

    occupations, others = [], []
    major = categories.occupation_shares(page)
    if major and all(len(key.category) == 1 for key in major):
        occupations.append(Bars(page.gettext("Vacancies by major occupation group"), major, False))
    for outcome in (name for name, kind in edition.kinds.items() if kind == "category"):
        keys = categories.category_shares(page, edition.headline, outcome)
        if outcome != OCCUPATION or not edition.is_built_in(outcome):
            others.append(bars(page.outcome(outcome), keys, _CATEGORIES))
        elif any(len(key.category) > 1 for key in keys):
            title = page.gettext("Vacancies in more detailed occupation groups")
            occupations.append(bars(title, keys, _CATEGORIES if occupations else 2 * _CATEGORIES))

    def has_figures(chart: Bars) -> bool:
        return any(edition[key].is_shown for key in chart.keys)

    return list(filter(has_figures, occupations)), list(filter(has_figures, others))


def _spreads(page: Page) -> list[Spread]:
    edition, spreads = page.edition, []
    for outcome in edition.kinds:
        key = Key(edition.headline, outcome, "vacancy_median")
        if not edition[key].is_shown:
            continue
        domain = next((d for d in (OCCUPATION, "size") if _in_domain(page, [key], d)), "")
        medians = [key, *(key._replace(domain=domain, level=each) for each in page.levels(domain))]
        quantiles = {
            median.level: [edition[median._replace(statistic=name)] for name in QUANTILES]
            for median in medians
        }
        scale = Scale.over((each.estimate for row in quantiles.values() for each in row), steps=5)
        spreads.append(Spread(key, domain, quantiles, scale))
    return spreads


def _breakdowns(page: Page, keys: list[Key], charted: set[str]) -> dict[str, list[Key]]:
    """Choose the columns of a table for each small domain that no chart shows."""
    tables = {
        domain: _in_domain(page, keys, domain)[:_COLUMNS]
        for domain, levels in page.edition.levels.items()
        if domain not in charted and CROSS not in domain and len(levels) <= _LEVELS
    }
    return {domain: columns for domain, columns in tables.items() if columns}
