"""Giving every offer its fate, and linking it to the frame."""

from collections.abc import Collection, Iterable
from datetime import date
from pathlib import Path
from typing import Any

import pandas as pd

from pipelines.cleaning.conditions import meets, unmatched_values
from pipelines.cleaning.offers import FIELDS, field_column
from pipelines.cleaning.statements import statement
from pipelines.cleaning.unit_files import GARBLED_NIPS
from pipelines.common import sql
from pipelines.common.errors import InputError, SettingsError
from pipelines.inputs.values import FALSE, TRUE
from pipelines.settings.fields import last_name
from pipelines.settings.project import Settings

NOT_VACANCIES = {
    "unreadable": "No hash, or a field that cannot be parsed",
    "duplicate": "A further copy of an offer",
    "not_a_job": "A traineeship or another programme",
    "outdated": "Not valid on the quarter's last day",
    "abroad": "Work or pay outside Poland",
    "contract_type": "Not a contract of employment",
    "traineeship_title": "A traineeship, by its title",
    "no_places": "No vacant place",
}
LINKING = {
    "no_identifier": "No valid REGON or NIP",
    "not_in_frame": "Its identifier leads to no unit",
    "ambiguous": "Its NIP leads to several legal units",
    "linked": "Linked to a unit of the frame",
}
# The columns of the flattened offers that each built-in rule reads.
_RULE_COLUMNS = {
    "not_a_job": ("offer_type",),
    "outdated": ("valid", "received", "expires"),
    "abroad": ("country", "abroad", "pay"),
    "contract_type": ("contract",),
    "traineeship_title": ("title",),
    "no_places": ("vacancies",),
    "linking": ("regon", "nip"),
}
_OFTEN_EMPTY = ("abroad", "pay")  # so these have vanished only if no offer has even the key


def vanished_fields(inventory: dict[str, Any], settings: Settings) -> dict[str, str]:
    """Each field that a rule needs and the snapshot lacks, with that rule."""
    cleaning = settings.cleaning
    words = {"contract": cleaning.excluded_contracts, "title": cleaning.traineeship_words}
    needed = [
        (column, last_name(FIELDS[column]), rule)
        for rule, columns in _RULE_COLUMNS.items()
        for column in columns
        if words.get(column, True) and (column in inventory["columns"] or not inventory["is_table"])
    ]
    needed += [
        (field_column(field), field, name)
        for name, rule in cleaning.exclude.items()
        for field in rule.fields
    ]
    return {
        field: rule
        for column, field, rule in needed
        if column not in inventory["columns" if column in _OFTEN_EMPTY else "filled"]
        and not _is_known_absent(field, settings)
    }


def _is_known_absent(field: str, settings: Settings) -> bool:
    return last_name(field) in map(last_name, settings.cleaning.absent_fields)


def clean_offers(
    offers: Path,
    frame: Path,
    columns: Collection[str],
    settings: Settings,
    reference: date,
    folder: Path,
) -> dict[str, list[str]]:
    """Write cleaned_offers and offer_fates. `columns` are those that the snapshot has.

    Returns the values that the user's own rules name and no offer has.
    """
    cleaning = settings.cleaning
    for name, rule in cleaning.exclude.items():
        if name in NOT_VACANCIES | LINKING:
            raise SettingsError(
                f"{settings.path}: cleaning.exclude.{name}: that is a built-in fate."
            )
        for field in rule.fields:
            if field_column(field) not in columns and not _is_known_absent(field, settings):
                raise InputError(
                    f"The rule cleaning.exclude.{name} tests {field}, a field that no offer in the "
                    "snapshot has. If these downloads never had it, list it in "
                    "cleaning.absent_fields."
                )
    own = {field_column(field) for rule in cleaning.exclude.values() for field in rule.fields}
    fields = pd.read_parquet(offers, columns=["position", *own])
    query = statement(
        "cleaned_offers",
        has_offer_type=str("offer_type" in columns),
        reference_date=f"DATE {sql.text(reference)}",
        is_excluded_contract=_any(
            f"contains(folded_contract, folded({sql.text(w)}))" for w in cleaning.excluded_contracts
        ),
        is_traineeship=_contains("title", cleaning.traineeship_words),
    )
    with sql.connect(folder) as connection:
        connection.execute(statement("identifiers"))
        connection.execute(
            statement(
                "values",
                true_words=", ".join(map(sql.text, TRUE)),
                false_words=", ".join(map(sql.text, FALSE)),
            )
        )
        connection.register("own_rules", _own_rules(fields, settings))
        connection.execute(
            f"CREATE VIEW offers AS SELECT position, {', '.join(FIELDS)}, own_fate, own_unreadable "
            f"FROM {sql.parquet(offers)} JOIN own_rules USING (position); "
            f"CREATE VIEW frame AS FROM {sql.parquet(frame)}"
        )
        connection.execute(statement("offers_read", unreadable_condition="own_unreadable"))
        sql.write(connection, query, cleaned := folder / "cleaned_offers.parquet")
        _refuse_links_lost_to_garbling(connection, cleaned, frame.with_name(GARBLED_NIPS))
        counts = connection.execute(
            "SELECT fate, count(*) AS offers, sum(vacancies) AS vacancies FROM "
            f"{sql.parquet(cleaned)} GROUP BY fate"
        ).df()

    meanings = (
        NOT_VACANCIES
        | dict.fromkeys(cleaning.exclude, "Excluded by a rule in wakat.toml")
        | LINKING
    )
    fates = pd.DataFrame(
        {
            "fate": list(meanings),
            "step": range(1, len(meanings) + 1),
            "meaning": list(meanings.values()),
        }
    )
    fates = fates.merge(counts, on="fate").astype({"offers": "int64", "vacancies": "int64"})
    fates.to_parquet(folder / "offer_fates.parquet")
    return {
        f"cleaning.exclude.{name}": clauses
        for name, rule in cleaning.exclude.items()
        if not all(_is_known_absent(field, settings) for field in rule.fields)
        and (clauses := unmatched_values(rule, fields))
    }


def _refuse_links_lost_to_garbling(connection: sql.Connection, cleaned: Path, note: Path) -> None:
    """A frame with unusable NIPs serves as long as no offer needs them."""
    query = (
        f"SELECT position FROM {sql.parquet(cleaned)} JOIN offers_read USING (position) "
        "WHERE fate = 'not_in_frame' AND nip IS NOT NULL"
    )
    if note.exists() and (lost := len(connection.execute(query).fetchall())):
        raise InputError(f"{note.read_text('utf-8')} Only a NIP could link {lost:,} offer(s).")


def _own_rules(fields: pd.DataFrame, settings: Settings) -> pd.DataFrame:
    """For each offer, the first of the user's rules that it meets, and if any cannot read it."""
    fate, unreadable = pd.Series(None, fields.index, "str"), pd.Series(False, fields.index)
    for name, rule in settings.cleaning.exclude.items():
        fate = fate.mask(fate.isna() & meets(rule, fields).fillna(False), name)
        for test in rule.tests():
            unreadable |= meets(test, fields).isna()
    return fields[["position"]].assign(own_fate=fate, own_unreadable=unreadable)


def _any(parts: Iterable[str]) -> str:
    return f"({' OR '.join(parts) or 'false'})"


def _contains(column: str, words: Iterable[str]) -> str:
    return _any(
        f"contains(lower(nfc_normalize({column})), lower(nfc_normalize({sql.text(word)})))"
        for word in words
    )
