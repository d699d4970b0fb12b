"""The flash bulletin: one page of provisional figures for a month's last day."""

from pipelines.common.periods import Quarter
from pipelines.reporting.content.comparison import Comparison
from pipelines.reporting.pages.bulletin import cards
from pipelines.reporting.pages.page import Page

_PANELS = 3  # one row of charts keeps it to one page


def render_flash(page: Page) -> str:
    edition = page.edition
    leading = [key for key in edition.key_figures if key not in edition.pay_shares]
    shown = [key for key in leading if edition[key].is_shown]
    bases = {row["base_quarter"] for row in edition.rows("flash_estimates")} - {None}
    base = Quarter.parse(min(bases)) if bases else None
    of_base = edition.recent.get(base) if base else None
    validations = Comparison(of_base).headline_validations if of_base else []
    return page.render(
        "flash.html",
        base=base,
        base_failed=any(each.failed for each in validations),
        cards=cards(page, leading),
        series=shown[:_PANELS],
    )
