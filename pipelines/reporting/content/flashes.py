"""How the flashes of quarters' last days have compared with the final figures."""

from statistics import fmean
from typing import NamedTuple

from pipelines.reporting.content.edition import Edition
from pipelines.reporting.content.figures import Figure, Key
from pipelines.reporting.content.tables import key_of


class FlashRecord(NamedTuple):
    """One key figure's revisions from flash to final, over all the quarters that had both."""

    key: Key
    quarters: int
    mean: Figure
    mean_size: Figure
    covered: int  # the quarters in which the flash's interval held the final figure


def flash_records(edition: Edition) -> list[FlashRecord]:
    rows = [row for row in edition.rows("flash_revisions") if not row["suppressed"]]
    found = []
    for key in edition.key_figures:
        if own := [row for row in rows if key_of(row)[1:] == key[1:]]:
            revisions = [row["revision"] for row in own]
            mean, size = (
                Figure(edition.unit(key), fmean(each), is_change=True)
                for each in (revisions, map(abs, revisions))
            )
            found.append(FlashRecord(key, len(own), mean, size, sum(r["covered"] for r in own)))
    return found
