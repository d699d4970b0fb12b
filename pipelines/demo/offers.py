"""Synthetic offers in CBOP's format, zipped as the service does.

Their flaws, and the share of each, follow those of a real download of 2018.
"""

import io
import math
import zipfile
from datetime import date, timedelta
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pydantic_core import to_json

from pipelines.common.periods import Quarter
from pipelines.demo.counties import COUNTIES, REGIONS
from pipelines.demo.population import CONTRACTS, HOURLY_MINIMUM, HOURS_A_MONTH, MINIMUM_WAGE

Offer = dict[str, Any]
_UNKNOWN_REGON = "995000009"  # valid, and above every stem in the frame
_TITLES = {
    "1": "Kierownik",
    "2": "Specjalista",
    "3": "Technik",
    "4": "Pracownik biurowy",
    "5": "Sprzedawca",
    "7": "Spawacz",
    "8": "Kierowca C+E",
    "9": "Pracownik gospodarczy",
}
_OTHER_SHIFTS = ("dwie zmiany", "trzy zmiany", "dwie zmiany", "ruch ciągły", "inna")
_PLACES = {
    county: {"wojewodztwo": REGIONS[region], "powiat": name}
    for county, region, name in COUNTIES.itertuples(index=False)
}
_WITHHELD = {"pracodawca": "kontakt przez PUP", "nip": ""} | dict.fromkeys(
    ["regon", "email", "wojewodztwo", "powiat"]
)
_MONTHLY, _HOURLY = "Czasowy ze stawką miesięczną", "Czasowy ze stawką godzinową"


class _Form(NamedTuple):
    """A way to state pay."""

    share: float  # of the offers that it suits
    part: float  # of a full-time month's pay
    system: str | None
    mark: str = ""
    working_time: float | str | None = 1


_FOR_AN_HOUR = (
    _Form(0.9, 1 / HOURS_A_MONTH, _HOURLY, "/godz"),
    _Form(0.06, 1 / HOURS_A_MONTH, None),
    _Form(0.04, 1 / HOURS_A_MONTH, _MONTHLY),  # a slip: hourly, but marked as monthly
)
_FOR_FULL_TIME = (
    _Form(0.8, 1, _MONTHLY),
    _Form(0.1, 1, "Czasowo-premiowy ze stawką miesięczną", working_time="1 etat"),
    _Form(0.04, 1, None, working_time=None),
    _Form(0.03, 1, "Akordowy", working_time="nie dotyczy"),
    _Form(0.02, 1, _HOURLY, "/godz"),  # a slip: monthly, but marked as hourly
    _Form(0.005, 1, _MONTHLY, working_time=0),  # a slip that the weekly hours make up for
    _Form(0.003, 12 / 52, "Czasowy ze stawką tygodniową"),
    _Form(0.002, 12, "Czasowy ze stawką roczną"),
)
_FOR_HALF_TIME = (_Form(0.8, 0.5, _MONTHLY, "", 0.5), _Form(0.2, 0.5, None, "", "1/2"))
_FULL_MINIMUM_FOR_HALF_TIME = _Form(1, 1, _MONTHLY, "", 0.5)
_NO_PAY = (*[None] * 18, "do uzgodnienia", "1 PLN")
# The share of the download that meets each fate.
FLAWS = {
    "no_identifier": 0.26,
    "not_a_job": 0.03,
    "contract_type": 0.04,
    "abroad": 0.015,
    "not_in_frame": 0.015,
    "duplicate": 0.005,
    "traineeship_title": 0.003,
    "outdated": 0.002,
    "no_places": 0.001,
    "unreadable": 0.001,
}


class _Style(NamedTuple):
    """The uniform draws that decide how an offer is written."""

    received: float
    expires: float
    period: float
    form: float
    bound: float
    other: float


def make_offers(jobs: pd.DataFrame, day: date, rng: np.random.Generator) -> list[tuple[str, Offer]]:
    """Return offers with their regions. Cleaning and linking them gives back the `jobs`."""
    total = len(jobs) / (1 - sum(FLAWS.values()))
    flaws = [flaw for flaw, share in FLAWS.items() for _ in range(round(share * total))]
    models = rng.integers(len(jobs), size=len(flaws))
    spoilt = _of_withheld_employers(jobs.iloc[models], np.array(flaws) == "no_identifier", rng)
    # A job that was entered twice has one style, so that its offers differ only in their hash.
    draws = rng.random((len(jobs) + len(flaws), len(_Style._fields)))
    draws[: len(jobs)] = draws[pd.factorize(jobs.index)[0]]
    keys = rng.integers(2**62, size=len(draws)).tolist()
    rows = pd.concat([jobs, spoilt]).astype(object).itertuples()  # Arrow's texts iterate slowly
    offers = [
        (str(job.region), _offer(job, day, _Style(*style), key))
        for job, style, key in zip(rows, draws.tolist(), keys, strict=True)
    ]
    for place, (flaw, model) in enumerate(zip(flaws, models, strict=True), len(jobs)):
        if flaw == "duplicate":
            offers[place] = offers[model]
        else:
            _spoil(offers[place][1], flaw, day)
    return [offers[place] for place in rng.permutation(len(offers))]


def _of_withheld_employers(
    jobs: pd.DataFrame, is_withheld: np.ndarray, rng: np.random.Generator
) -> pd.DataFrame:
    """Make some jobs like those of withheld employers: larger, worse paid and for a fixed term."""
    chances = np.array([[0.41], [0.63], [0.3], [0.055], [0.94]])
    low_paid, fixed_term, larger, agency, reserved = is_withheld & (
        rng.random((len(chances), len(jobs))) < chances
    )
    return jobs.assign(
        pay=jobs["pay"].mask(low_paid, MINIMUM_WAGE),
        contract=jobs["contract"].mask(fixed_term, CONTRACTS[0]),
        vacancies=jobs["vacancies"] * np.select([agency, larger], [5, 2], 1),
        agency=jobs["agency"] | agency,
        temporary=jobs["temporary"] | agency,
        for_the_unemployed=reserved,
    )


def _offer(job: Any, day: date, style: _Style, key: int) -> Offer:
    other = int(style.other * 2**32)  # its remainders choose among spellings
    regons = (None, job.regon.lstrip("0"), job.regon + "00000", job.nip)
    age = int(style.received * 47) if style.received > 0.005 else 400
    days_left = _days_left(day, style.expires)
    return {
        "hash": f"{key:032x}",
        "typOferty": "OFERTA_PRACY",
        "czyWazna": days_left > 0,  # the service marks an offer as not valid on its last day
        "zagranicznaEures": False,
        "zgodNaTlumaczenieUA": True if job.ukrainian else (False, None)[other % 2],
        "pracodZainteresZatrUA": job.ukrainian and other % 3 == 0,
        "danePracodawcy": {
            "pracodawca": "Pracodawca syntetyczny",
            "regon": regons[other % 61] if other % 61 < len(regons) else job.regon,
            "nip": f"PL{job.nip}" if other % 7 == 0 else job.nip,
            "email": "synthetic@example.org",
            "nrKraz": job.regon[-5:] if job.agency else None,
            **_PLACES[job.county],
        },
        "warunkiPracyIPlacy": {
            "stanowisko": _TITLES[job.occupation[0]],
            "rodzajZatrudnienia": job.contract,
            "kraj": "Polska",
            **_PLACES[job.work_county],
            "zmianowosc": "jedna zmiana" if job.single_shift else _OTHER_SHIFTS[other % 5],
            "pracaTymczasowa": job.temporary,
            **_pay(job, style),
        },
        "pozostaleDane": {
            "lWolnychMiejsc": job.vacancies,
            "kodZawodu": f"RPd057|{job.occupation}110{1 + other % 3}",
            "dataPrzyjZglosz": _date(day, -age),
            "ofertaWaznaDo": _date(day, days_left),
            "ofertaDlaOsobZarej": job.for_the_unemployed is True,
        },
    }


def _days_left(day: date, draw: float) -> int:
    """Employers favour the end of the year, and that of the quarter."""
    if draw < 0.23:
        return (date(day.year, 12, 31) - day).days
    if draw < 0.4 and day.month < 10:
        return (Quarter.of(day).last_day - day).days
    return int(draw * 1e6) % 59


def _pay(job: Any, style: _Style) -> dict[str, Any]:
    form = _form(job.pay, style)
    if math.isnan(amount := job.pay * form.part):
        text, form = _NO_PAY[int(style.bound * len(_NO_PAY))], _FOR_FULL_TIME[0]
    elif job.pay_lower_bound:
        text = f"od {_zloty(amount)} PLN"
    elif style.bound < 0.25:
        text = f"do {_zloty(amount)} PLN"
    elif style.bound < 0.5 or job.pay <= HOURLY_MINIMUM:
        text = f"{_zloty(amount)} PLN"
    else:
        low, high = (_zloty(amount + side * round(amount / 10)) for side in (-1, 1))
        text = f"{low} - {high} PLN" if style.bound < 0.9 else f"od {low} do {high} PLN"
    return {
        "wynagrodzenieBrutto": text,
        "wynagrodzenieBruttoZTypemStawki": text and text + form.mark,
        "systemWynagradzania": form.system,
        "wymiarEtatu": form.working_time,
        "lGodzinWTygodniu": 20 if form.working_time in (0.5, "1/2") else 40,
    }


def _form(pay: float, style: _Style) -> _Form:
    """Choose among the forms that leave this pay only one plausible reading."""
    forms: tuple[_Form, ...] = _FOR_FULL_TIME
    if pay == HOURLY_MINIMUM or (style.period < 0.1 and 1.02 * HOURLY_MINIMUM < pay < 12_000):
        forms = _FOR_AN_HOUR
    elif pay == MINIMUM_WAGE and style.period < 0.008:
        return _FULL_MINIMUM_FOR_HALF_TIME
    elif pay < 4_500 and style.period > 0.9:
        forms = _FOR_HALF_TIME
    draw = style.form
    for form in forms:
        if (draw := draw - form.share) < 0:
            break
    return form


@cache
def _zloty(amount: float) -> str:
    return f"{amount:,.2f}".replace(",", "\N{NO-BREAK SPACE}").replace(".", ",").removesuffix(",00")


@cache
def _date(day: date, days_later: int) -> str:
    return f"{day + timedelta(days=days_later):%d.%m.%Y}"


def _spoil(offer: Offer, flaw: str, day: date) -> None:
    employer, terms = offer["danePracodawcy"], offer["warunkiPracyIPlacy"]
    rest = offer["pozostaleDane"]
    section, changes = {
        "outdated": (rest, {"ofertaWaznaDo": _date(day, -1)}),
        "no_identifier": (employer, _WITHHELD),
        "not_a_job": (offer, {"typOferty": "STAZ"}),
        "contract_type": (
            terms,
            {"rodzajZatrudnienia": "Umowa zlecenie / Umowa o świadczenie usług"},
        ),
        "abroad": (terms, {"kraj": "Niemcy"}),
        "not_in_frame": (employer, {"regon": _UNKNOWN_REGON, "nip": None}),
        "traineeship_title": (terms, {"stanowisko": "Stażysta"}),
        "no_places": (rest, {"lWolnychMiejsc": 0}),
        "unreadable": (rest, {"ofertaWaznaDo": "do odwołania"}),
    }[flaw]
    section.update(changes)


def national_zip(offers: list[tuple[str, Offer]]) -> bytes:
    """Return a zip for each region inside one zip, with 1,000 offers to a file."""
    regions: dict[str, list[Offer]] = {}
    for region, offer in offers:
        regions.setdefault(region, []).append(offer)
    return _zip({f"wojewodztwo_{code}.zip": _pages(own) for code, own in sorted(regions.items())})


def _pages(offers: list[Offer]) -> bytes:
    pages = (offers[start : start + 1000] for start in range(0, len(offers), 1000))
    return _zip({f"oferty_{number}.json": to_json(page) for number, page in enumerate(pages, 1)})


def _zip(members: dict[str, bytes]) -> bytes:
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        for name, member in members.items():
            undated = zipfile.ZipInfo(name)  # so that equal offers make an equal zip
            archive.writestr(undated, member, zipfile.ZIP_DEFLATED, compresslevel=1)
    return content.getvalue()
