"""Giving every offer its fate, and linking it to the frame."""

from collections.abc import Collection, Iterable
from datetime import date
from pathlib import Path

import pandas as pd

from pipelines.cleaning.offers import field_column
from pipelines.cleaning.statements import statement
from pipelines.common import sql
from pipelines.common.errors import InputError, SettingsError
from pipelines.inputs.values import FALSE, TRUE
from pipelines.settings.conditions import Condition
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


def is_available(condition: Condition, columns: Collection[str]) -> bool:
    """A field that the whole snapshot lacks says nothing; it does not say no."""
    return all(field_column(test.field or "") in columns for test in condition.tests())


def outcome_column(outcome: str) -> str:
    return sql.name(f"meets_{outcome}")


def clean_offers(
    offers: Path,
    frame: Path,
    columns: Collection[str],
    settings: Settings,
    reference: date,
    folder: Path,
) -> None:
    """Write cleaned_offers and offer_fates. `columns` are those that the snapshot has."""
    cleaning = settings.cleaning
    for name, rule in cleaning.exclude.items():
        if name in NOT_VACANCIES | LINKING:
            raise SettingsError(
                f"{settings.path}: cleaning.exclude.{name}: that is a built-in fate."
            )
        if not is_available(rule, columns):
            raise InputError(
                f"The rule cleaning.exclude.{name} tests a field that no offer in the snapshot has."
            )
    conditions = (*settings.conditions.values(), *cleaning.exclude.values())
    outcomes = (
        f"{_sql(condition) if is_available(condition, columns) else 'NULL::BOOLEAN'} AS "
        f"{outcome_column(name)}"
        for name, condition in settings.conditions.items()
    )
    query = statement(
        "cleaned_offers",
        has_offer_type=str("offer_type" in columns),
        reference_date=f"DATE {sql.text(reference)}",
        is_excluded_contract=_any(
            f"contains(folded(contract), folded({sql.text(w)}))"
            for w in cleaning.excluded_contracts
        ),
        is_traineeship=_contains("title", cleaning.traineeship_words),
        own_rules=" ".join(
            f"WHEN {_sql(rule)} THEN {sql.text(name)}" for name, rule in cleaning.exclude.items()
        ),
        outcomes=", ".join(outcomes),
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
        connection.execute(
            f"CREATE VIEW offers AS FROM {sql.parquet(offers)}; CREATE VIEW frame AS FROM "
            f"{sql.parquet(frame)}"
        )
        unreadable = _any(
            _unreadable(test) for condition in conditions for test in condition.tests()
        )
        connection.execute(statement("offers_read", unreadable_condition=unreadable))
        sql.write(connection, query, cleaned := folder / "cleaned_offers.parquet")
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


def _any(parts: Iterable[str]) -> str:
    return f"({' OR '.join(parts) or 'false'})"


def _contains(column: str, words: Iterable[str]) -> str:
    return _any(
        f"contains(lower(nfc_normalize({column})), lower(nfc_normalize({sql.text(word)})))"
        for word in words
    )


def _sql(condition: Condition) -> str:
    if condition.all_of:
        return f"({' AND '.join(map(_sql, condition.all_of))})"
    if not condition.field:
        return (
            _any(map(_sql, condition.any_of))
            if condition.any_of
            else f"(NOT {_any(map(_sql, condition.none_of))})"
        )
    column = field_column(condition.field)
    if condition.equals:
        test = _any(f"folded({column}) = folded({sql.text(value)})" for value in condition.equals)
    elif condition.contains:
        test = _contains(column, condition.contains)
    elif condition.is_range:
        bounds = {">=": condition.at_least, "<=": condition.at_most}
        test = " AND ".join(
            f"as_number({column}) {sign} {bound!r}"
            for sign, bound in bounds.items()
            if bound is not None
        )
    else:
        test = f"as_flag({column})"
    return f"coalesce({test}, false)"


def _unreadable(test: Condition) -> str:
    if test.equals or test.contains:
        return "false"
    column = field_column(test.field or "")
    reader = "as_number" if test.is_range else "as_flag"
    return f"({column} IS NOT NULL AND {reader}({column}) IS NULL)"
