"""What is known of an offer's fields: their other names, and which must never be shown."""

import re

CONTRACT, OCCUPATION, PAY = "rodzajZatrudnienia", "kodZawodu", "wynagrodzenieBrutto"
PAY_WITH_RATE, PAY_SYSTEM = "wynagrodzenieBruttoZTypemStawki", "systemWynagradzania"
WORKING_TIME = "wymiarEtatu"
OTHER_NAMES = {CONTRACT: "rodzajUmowy"}
# Text that the service itself composes or takes from a dictionary, so no employer typed it.
DICTIONARIES = (
    *(CONTRACT, *OTHER_NAMES.values(), OCCUPATION, PAY, PAY_WITH_RATE, PAY_SYSTEM, WORKING_TIME),
    *("zmianowosc", "kraj", "wojewodztwo", "typOferty", "typOfertyNaglowek", "statusOferty"),
    *("kodJezyka", "typPodmiotu", "rodzajOferty", "jezyki", "wyksztalcenia", "uprawnienia"),
    *("offer_type", "contract", "country", "pay", "occupation"),  # as a flat table names them
)

_PERSONAL = re.compile(
    r"osoba|kontakt|telefon|mail|faks|fax|nazwisko|imie|(^|\.)pracodawca$|^danePracodawcy$", re.I
)
_TYPED_OR_IDENTIFYING = re.compile(
    r"opis|uwag|obowiazk|^inne|inne$|informacj|komentarz|tresc|charakterystyk|aplikow|dokument"
    r"|^stanowisko|^nazwa(?!Zawod)|miejscePracy|adres|ulica|poczt|nr(Dom|Lokal|Budynk)"
    r"|www|url$|link|^tel|nrTel"
    r"|regon|^nip|pesel|^hash$|identyfikator|^id$"
    r"|^title$|descr|contact|phone|address|name$|comment|note",  # other job boards
    re.I,
)
_EMPLOYER_DICTIONARIES = ("typPodmiotu", "kraj", "wojewodztwo", "publikowacDanePracodawcy")
_PHONE = r"(?<![0-9.,])(?![0-9]{4}-[0-9]{2}-[0-9]{2}\b)(?:[0-9][ ()-]{0,2}){8}[0-9]"  # not a date
_CONTACT = re.compile(rf"@|://|www\.|\btel\b|\bul\.|{_PHONE}|[0-9]{{3}}(\.[0-9]{{3}}){{2}}", re.I)
_LONGEST_ENTRY = 150  # characters; a dictionary's entries are shorter than prose


def last_name(field: str) -> str:
    """`kodZawodu`, for `pozostaleDane.kodZawodu`."""
    return field.rpartition(".")[2]


def is_personal(field: str) -> bool:
    """Whether it holds contact details, so that not even a condition may read it."""
    return bool(_PERSONAL.search(field))


def is_private(field: str) -> bool:
    """Whether its values must not be shown: contact details, identifiers or free text."""
    if field.startswith("danePracodawcy."):
        return last_name(field) not in _EMPLOYER_DICTIONARIES
    return is_personal(field) or any(map(_TYPED_OR_IDENTIFYING.search, field.split(".")))


def may_hold_contact(value: str) -> bool:
    """Whether a value of any field has an address or a phone number in it, or is prose."""
    return len(value) > _LONGEST_ENTRY or bool(_CONTACT.search(value))
