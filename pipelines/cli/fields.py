"""`wakat fields` lists what a quarter's offers hold."""

from pathlib import Path

from estimation.errors import suggest
from pipelines.cleaning.field_list import FieldTally, tally_offers, tally_table
from pipelines.cleaning.offers import flat_table
from pipelines.common.errors import InputError
from pipelines.common.periods import Quarter
from pipelines.registers.downloads import read_records
from pipelines.registers.selection import find_snapshot
from pipelines.settings.project import load_settings
from pipelines.settings.register import last_name


def print_fields(quarter: str, wanted: str | None, top: int, config: Path | None) -> None:
    settings = load_settings(config)
    snapshot = find_snapshot(settings, Quarter.parse(quarter))
    if table := flat_table(snapshot, settings):
        count, tallies = tally_table(table, settings.inputs.offer_columns, settings.register)
    else:
        count, tallies = tally_offers(read_records(settings, snapshot.paths), settings.register)
    if not tallies:
        raise InputError(f"{snapshot.paths[0].name} holds no offers.")
    if not (chosen := [each for each in tallies if (wanted or "").lower() in each.path.lower()]):
        hint = suggest(wanted or "", (last_name(each.path) for each in tallies))
        raise InputError(f"The offers of {quarter} have no field '{wanted}'. {hint}")
    print(f"{quarter}: {count:,} {'SYNTHETIC ' * settings.synthetic}offers, before cleaning\n")
    width = max(len(each.path) for each in chosen)
    print(f"{'field':{width}}  filled  commonest values (offers)")
    for each in chosen:
        values = (f"\n{'':{width + 10}}" if wanted else "; ").join(map(_plain, _values(each, top)))
        print(f"{_plain(each.path):{width}}  {_percent(each.filled, count):>6}  {values}")


def _plain(text: str) -> str:
    """An offer's text must not be able to steer the terminal."""
    return "".join(letter if letter.isprintable() else " " for letter in text)


def _percent(filled: int, count: int) -> str:
    """Write a share that is never rounded to none or all."""
    share = filled / count
    return f"{share if filled in (0, count) else min(max(share, 0.001), 0.999):.1%}"


def _values(tally: FieldTally, top: int) -> list[str]:
    if not tally.filled:
        return ["(empty in every offer)"]
    if not (values := tally.commonest()[:top]):
        return ["(not shown: it may hold personal data)"]
    texts = [f"{value} ({count:,})" for value, count in values]
    if tally.is_list:
        texts[0] = f"a list: {texts[0]}"
    others = len(tally.counts) - len(values)
    return texts + [f"and {others:,} more"] * bool(others)
