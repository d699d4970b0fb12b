"""Groups of offers that shape the totals. None is dropped, but each is counted."""

from datetime import date

import pandas as pd

from pipelines.cleaning.conditions import is_filled

_LARGE = 50  # places
GROUPS = {
    "agency": "Placed by an employment agency",
    "temporary": "Temporary work",
    "large": f"{_LARGE} places or more",
    "old": "Received over a year ago",
    "copy": "Like an earlier offer, under another key",
}
_OTHER_ROWS = {
    "unidentified": "The employer is withheld, or its number is not valid",
    "last_day": "Marked as not valid because it expires that day",
}


def group_column(group: str) -> str:
    return f"group_{group}"


def group_flags(offers: pd.DataFrame, day: date) -> pd.DataFrame:
    """Return whether each of the eligible offers is in each group, on the reference day."""
    flags = {
        "agency": is_filled(offers["agency"]),
        "temporary": is_filled(offers["temporary"]),
        "large": offers["vacancies"] >= _LARGE,
        "old": pd.to_datetime(offers["received"]) < pd.Timestamp(day) - pd.DateOffset(years=1),
        "copy": offers["likeness"].duplicated(),
    }
    return pd.DataFrame({group_column(name): flag for name, flag in flags.items()})


def group_sizes(cleaned: pd.DataFrame, flags: pd.DataFrame, filled: list[str]) -> pd.DataFrame:
    """Count each group. It has no row if the field that tells it is not among the `filled`."""
    members = {name: flags.index[flags[group_column(name)]] for name in GROUPS}
    members["unidentified"] = cleaned.index[cleaned["fate"] == "no_identifier"]
    members["last_day"] = cleaned.index[cleaned["last_day_fate"].notna()]
    needs = {"agency": "agency", "temporary": "temporary", "old": "valid_from", "last_day": "valid"}
    rows = []
    for name, meaning in (GROUPS | _OTHER_ROWS).items():
        if name in needs and needs[name] not in filled:
            continue
        offers = cleaned.loc[members[name], ["fate", "last_day_fate", "vacancies"]]
        places = offers["vacancies"]
        linked = places[(offers["fate"] == "linked") | (offers["last_day_fate"] == "linked")]
        counted = name != "unidentified" and not (offers["fate"] == "outdated").any()
        rows.append((name, meaning, counted, len(places), places.sum(), len(linked), linked.sum()))
    counts = ["offers", "vacancies", "linked_offers", "linked_vacancies"]
    return pd.DataFrame(rows, columns=["name", "meaning", "counted", *counts])
