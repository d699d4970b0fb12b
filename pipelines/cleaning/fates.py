"""Giving every offer its fate, and linking it to the frame."""

import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Any

import pandas as pd

from pipelines.cleaning.conditions import meets, unmatched_values, with_marks_as_filled
from pipelines.cleaning.offers import DETAILS, STANDARD, Offers, field_column
from pipelines.cleaning.readers import folded
from pipelines.cleaning.statements import statement
from pipelines.cleaning.unit_files import GARBLED_TAX_NUMBERS
from pipelines.common import sql
from pipelines.common.errors import InputError, SettingsError
from pipelines.common.periods import Period
from pipelines.countries.country import Country
from pipelines.inputs.words import NO, YES
from pipelines.settings.project import Settings
from pipelines.settings.register import last_name

NOT_VACANCIES = {
    "unreadable": "No {key}, or a field that cannot be parsed",
    "duplicate": "A further copy of an offer",
    "not_a_job": "A traineeship or another programme",
    "outdated": "Not valid on the {period}'s last day",
    "abroad": "Work or pay outside {country}",
    "contract_type": "Not a contract of employment",
    "traineeship_title": "A traineeship, by its title",
    "no_places": "No vacant place",
}
# The fates of the eligible offers, which are those that count as vacancies.
LINKING = {
    "no_identifier": "No valid {identifiers}",
    "not_in_frame": "Its identifier leads to no unit",
    "ambiguous": "Its {tax_id} leads to several legal units",
    "linked": "Linked to a unit of the frame",
}
# The standard fields that each built-in rule reads.
_RULE_FIELDS = {
    "unreadable": ("key",),
    "not_a_job": ("offer_type",),
    "outdated": ("valid", "valid_from", "valid_to"),
    "abroad": ("country", "abroad", "pay"),
    "contract_type": ("contract",),
    "traineeship_title": ("title",),
    "no_places": ("places",),
    "linking": ("employer", "tax_number"),
}
_OFTEN_EMPTY = ("abroad", "pay")  # so these have vanished only if no offer has even the key
_CURRENCIES = "EUR USD GBP CHF NOK SEK DKK ISK CZK HUF UAH CAD PLN".split()  # noqa: SIM905
_SIGNS = {"EUR": r"€|(^|\PL)EURO($|\PL)", "GBP": "£", "USD": r"\$"}


@dataclass(frozen=True)
class FlatOffers:
    """The flattened offers, the columns that their snapshot has, and the day of its stock."""

    path: Path
    columns: Collection[str]
    day: date | None


def vanished_fields(inventory: dict[str, Any], settings: Settings) -> dict[str, str]:
    """Return each field that is needed and that the snapshot lacks, with what needs it."""
    cleaning, register = settings.cleaning, settings.register
    present, filled = inventory["columns"], inventory["filled"]
    words = {"contract": cleaning.excluded_contracts, "title": cleaning.traineeship_words}
    mapped = {
        name: path if register.is_described_by_user else last_name(path)
        for name, path in register.fields.mapped.items()
        if name in present or not inventory["is_table"]
    }
    # A path that the user typed and no record has is a slip, whatever reads it.
    own = mapped if register.is_described_by_user else {}
    vanished = {
        path: f"register.fields.{name}" for name, path in own.items() if name not in present
    }
    for rule, names in _RULE_FIELDS.items():
        for name in names:
            is_read = name in mapped and words.get(name, True)  # a rule without words reads nothing
            if is_read and name not in (present if name in _OFTEN_EMPTY else filled):
                vanished.setdefault(mapped[name], rule)
    for rule, condition in cleaning.exclude.items():
        vanished |= {each: rule for each in condition.fields if field_column(each) not in filled}
    return {path: why for path, why in vanished.items() if not cleaning.is_known_absent(path)}


def clean_offers(
    flat: FlatOffers, frame: Path, settings: Settings, period: Period, folder: Path
) -> dict[str, list[str]]:
    """Write cleaned_offers and offer_fates. Return what the user's rules name and no offer has."""
    cleaning, country, reference = settings.cleaning, settings.country, period.last_day
    _refuse_rules_that_cannot_apply(flat, settings)
    own = (field_column(field) for rule in cleaning.exclude.values() for field in rule.fields)
    offers = Offers.read(flat.path, settings.register, own)
    query = statement(
        "cleaned_offers",
        reference_date=f"DATE {sql.text(reference)}",
        stock_date=f"DATE {sql.text(flat.day or reference)}",
        last_day_counts=str(cleaning.last_day == "counts"),
        eligible=_listed(LINKING),
        by_whole=sql.text(country.employer_column),
        by_legal=sql.text(f"{country.employer_column}_{country.legal_digits}"),
        by_tax=sql.text(country.tax_column),
    )
    cleaned = folder / "cleaned_offers.parquet"
    with sql.connect(folder) as connection:
        connection.execute(country.identifier_macros)
        connection.execute(_value_macros(country))
        connection.register("own_rules", _own_rules(offers, settings))
        connection.execute(
            f"CREATE VIEW offers AS FROM {sql.parquet(flat.path)} JOIN own_rules "
            f"USING (position); CREATE VIEW frame AS FROM {sql.parquet(frame)}"
        )
        connection.execute(_reading(flat, settings))
        connection.execute(statement("links"))
        sql.write(connection, query, cleaned)
        _refuse_links_lost_to_garbling(connection, cleaned, frame, country)
        counts = connection.execute(
            "SELECT fate, count(*) AS offers, sum(vacancies) AS vacancies FROM "
            f"{sql.parquet(cleaned)} GROUP BY fate"
        ).df()

    fates = _meanings(settings, period).merge(counts, on="fate")
    fates.astype({"offers": "int64", "vacancies": "int64"}).to_parquet(
        folder / "offer_fates.parquet"
    )
    return {
        f"cleaning.exclude.{name}": clauses
        for name, rule in cleaning.exclude.items()
        if not all(map(cleaning.is_known_absent, rule.fields))
        and (clauses := unmatched_values(rule, offers))
    }


def _value_macros(country: Country) -> str:
    """Return the SQL that reads flags, dates, counts and currencies."""
    others = [code for code in _CURRENCIES if code != country.currency]
    signs = [_SIGNS[code] for code in others if code in _SIGNS]
    return statement(
        "values",
        true_words=_listed(YES),
        false_words=_listed(NO),
        timezone=sql.text(country.timezone),
        other_currencies=sql.text("|".join([*signs, rf"(^|\PL)({'|'.join(others)})($|\PL)"])),
        own_currency=sql.text("|".join(re.escape(x.upper()) for x in country.currency_signs)),
    )


def _reading(flat: FlatOffers, settings: Settings) -> str:
    """Return the SQL that applies the rules on words to each offer."""
    cleaning, words = settings.cleaning, settings.register.words
    has_types = "offer_type" in flat.columns and words.jobs
    is_job = f"coalesce(folded(offer_type) IN ({_listed(map(folded, words.jobs))}), false)"
    in_title = _any(
        f"contains(lower(nfc_normalize(title)), lower(nfc_normalize({sql.text(word)})))"
        for word in cleaning.traineeship_words
    )
    # A contract that the earlier rule has let through is one of employment.
    only_if = " AND contract IS NULL" if cleaning.traineeship_titles == "without_contract" else ""
    return statement(
        "offers_read",
        likeness=", ".join(sql.name(name) for name in (*STANDARD, DETAILS) if name != "key"),
        is_not_a_job=f"NOT {is_job}" if has_types else "false",
        home=_listed(map(folded, (*settings.country.spellings, *words.home))),
        is_excluded_contract=_any(
            f"contains(folded_contract, {sql.text(folded(word))})"
            for word in cleaning.excluded_contracts
        ),
        is_traineeship=in_title + only_if,
    )


def _meanings(settings: Settings, period: Period) -> pd.DataFrame:
    country, fields = settings.country, settings.register.fields
    identifiers = {country.employer_id: fields.employer, country.tax_id: fields.tax_number}
    words = {
        "period": period.noun,
        "key": last_name(fields.key),
        "country": country.name,
        "tax_id": country.tax_id,
        "identifiers": " or ".join(name for name, path in identifiers.items() if path),
    }
    own = dict.fromkeys(settings.cleaning.exclude, "Excluded by a rule in wakat.toml")
    rows = [
        (fate, step, meaning.format(**words))
        for step, (fate, meaning) in enumerate((NOT_VACANCIES | own | LINKING).items(), 1)
    ]
    return pd.DataFrame(rows, columns=["fate", "step", "meaning"])


def _refuse_rules_that_cannot_apply(flat: FlatOffers, settings: Settings) -> None:
    cleaning = settings.cleaning
    for name, rule in cleaning.exclude.items():
        if name in NOT_VACANCIES | LINKING:
            raise SettingsError(
                f"{settings.path}: cleaning.exclude.{name}: that is a built-in fate."
            )
        for field in rule.fields:
            if field_column(field) not in flat.columns and not cleaning.is_known_absent(field):
                raise InputError(
                    f"The rule cleaning.exclude.{name} tests {field}, a field that no offer in the "
                    "snapshot has. If these downloads never had it, list it in "
                    "cleaning.absent_fields."
                )


def _refuse_links_lost_to_garbling(
    connection: sql.Connection, cleaned: Path, frame: Path, country: Country
) -> None:
    """A frame with unusable tax numbers serves as long as no offer needs them."""
    note = frame.with_name(GARBLED_TAX_NUMBERS)
    query = (
        f"SELECT position FROM {sql.parquet(cleaned)} JOIN offers_read USING (position) "
        "WHERE fate = 'not_in_frame' AND tax IS NOT NULL"
    )
    if note.exists() and (lost := len(connection.execute(query).fetchall())):
        raise InputError(
            f"{note.read_text('utf-8')} Only a {country.tax_id} could link {lost:,} offer(s)."
        )


def _own_rules(offers: Offers, settings: Settings) -> pd.DataFrame:
    """Find the first of the user's rules that each offer meets, and whether any cannot read it."""
    index = offers.table.index
    fate, unreadable = pd.Series(None, index, "str"), pd.Series(False, index)
    for name, given in settings.cleaning.exclude.items():
        rule = with_marks_as_filled(given, offers)
        fate = fate.mask(fate.isna() & meets(rule, offers).fillna(False), name)
        for test in rule.tests():
            unreadable |= meets(test, offers).isna()
    return offers.table[["position"]].assign(own_fate=fate, own_unreadable=unreadable)


def _listed(texts: Iterable[str]) -> str:
    return ", ".join(map(sql.text, texts))


def _any(parts: Iterable[str]) -> str:
    return f"({' OR '.join(parts) or 'false'})"
