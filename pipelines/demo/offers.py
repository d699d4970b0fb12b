"""Synthetic offers in CBOP's format, with the flaws of real ones, zipped as the service does."""

import io
import json
import math
import zipfile
from datetime import date, timedelta
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from stdnum.pl import regon

Offer = dict[str, Any]
_UNKNOWN_REGON = "99500000" + regon.calc_check_digit("99500000")  # above every stem in the frame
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
_HOURS_A_MONTH = 40 * 52 / 12
# Ways to write pay: the text, the part of a month's full-time pay that it states, the pay system,
# the mark of the rate, and the working time.
_PAY_FORMS = (
    ("{} PLN", 1, "Czasowy ze stawką miesięczną", "", 1),
    ("od {} PLN", 1, None, "", None),
    ("od {} PLN", 1, "Czasowo-premiowy ze stawką miesięczną", "", "1 etat"),
    ("od {low} do {high} PLN", 1, "Czasowy ze stawką miesięczną", "", 1),
    ("od {low} do {high} PLN", 1, "Akordowy", "", "nie dotyczy"),
    ("{} PLN", 0.5, "Czasowy ze stawką miesięczną", "", 0.5),
    ("od {} PLN", 0.5, None, "", "1/2"),
    ("{} PLN", 1 / _HOURS_A_MONTH, None, "", 1),
    ("od {} PLN", 1 / _HOURS_A_MONTH, "Czasowy ze stawką godzinową", "/godz", 0.5),
    ("od {low} do {high} PLN", 1 / _HOURS_A_MONTH, "Prowizyjny", "/godz", 1),
    ("{} PLN", 12 / 52, "Czasowy ze stawką tygodniową", "", 1),
    ("{} PLN", 12, "Czasowy ze stawką roczną", "", 1),
)
_NO_PAY = (*[None] * 18, "do uzgodnienia", "1 PLN")
# The share of the download that meets each fate.
FLAWS = {
    "outdated": 0.17,
    "no_identifier": 0.24,
    "not_a_job": 0.03,
    "contract_type": 0.04,
    "abroad": 0.015,
    "not_in_frame": 0.015,
    "duplicate": 0.005,
    "traineeship_title": 0.003,
    "no_places": 0.001,
    "unreadable": 0.001,
}


def make_offers(jobs: pd.DataFrame, day: date, rng: np.random.Generator) -> list[tuple[str, Offer]]:
    """Offers with their regions. Cleaning and linking them gives back the advertised `jobs`."""
    rows, total = list(jobs.itertuples()), len(jobs) / (1 - sum(FLAWS.values()))
    flaws = [flaw for flaw, share in FLAWS.items() for _ in range(round(share * total))]
    models = [*range(len(rows)), *rng.integers(len(rows), size=len(flaws))]
    styles = rng.integers(2**62, size=len(models)).tolist()
    offers: list[tuple[str, Offer]] = []
    for flaw, model, style in zip([*[""] * len(rows), *flaws], models, styles, strict=True):
        offer = offers[model][1] if flaw == "duplicate" else _offer(rows[model], day, style)
        is_spoilt = flaw not in ("", "duplicate")
        offers.append((str(rows[model].region), _spoil(offer, flaw, day) if is_spoilt else offer))
    return [offers[place] for place in rng.permutation(len(offers))]


def _offer(job: Any, day: date, style: int) -> Offer:
    """`style` is a large random number, whose remainders choose how things are written."""
    regons = (None, job.regon.lstrip("0"), job.regon + "00000", job.nip)
    return {
        "hash": f"{style:032x}",
        "typOferty": "OFERTA_PRACY",
        "czyWazna": True,
        "zagranicznaEures": False,
        "zgodNaTlumaczenieUA": True if job.ukrainian else (False, None)[style % 2],
        "pracodZainteresZatrUA": job.ukrainian and style % 3 == 0,
        "danePracodawcy": {
            "pracodawca": "Pracodawca syntetyczny",
            "regon": regons[style % 61] if style % 61 < len(regons) else job.regon,
            "nip": f"PL{job.nip}" if style % 7 == 0 else job.nip,
            "email": "synthetic@example.org",
        },
        "warunkiPracyIPlacy": {
            "stanowisko": _TITLES[job.occupation[0]],
            "rodzajZatrudnienia": job.contract,
            "kraj": "Polska",
            "zmianowosc": "jedna zmiana" if job.single_shift else _OTHER_SHIFTS[style % 5],
            **_pay(job.pay, style // 1000),
        },
        "pozostaleDane": {
            "lWolnychMiejsc": job.vacancies,
            "kodZawodu": f"RPd057|{job.occupation}110{1 + style % 3}",
            "dataPrzyjZglosz": _date(day, -(style % 47)),
            "ofertaWaznaDo": _date(day, style % 59),
        },
    }


def _pay(monthly: float, style: int) -> dict[str, Any]:
    form, part, system, rate, working_time = _PAY_FORMS[style % len(_PAY_FORMS)]
    if math.isnan(amount := monthly * part):
        text, rate = _NO_PAY[style % len(_NO_PAY)], ""
    else:
        spread = round(amount / 8)
        text = form.format(
            _zloty(amount), low=_zloty(amount - spread), high=_zloty(amount + spread)
        )
    return {
        "wynagrodzenieBrutto": text,
        "wynagrodzenieBruttoZTypemStawki": text and text + rate,
        "systemWynagradzania": system,
        "wymiarEtatu": working_time,
    }


def _zloty(amount: float) -> str:
    return f"{amount:,.2f}".replace(",", " ").replace(".", ",").removesuffix(",00")


@cache
def _date(day: date, days_later: int) -> str:
    return f"{day + timedelta(days=days_later):%d.%m.%Y}"


def _spoil(offer: Offer, flaw: str, day: date) -> Offer:
    employer, terms, rest = (
        offer["danePracodawcy"],
        offer["warunkiPracyIPlacy"],
        offer["pozostaleDane"],
    )
    section, changes = {
        "outdated": (rest, {"ofertaWaznaDo": _date(day, -1)}),
        "no_identifier": (employer, {"regon": None, "nip": "", "pracodawca": "kontakt przez PUP"}),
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
    return offer


def national_zip(offers: list[tuple[str, Offer]]) -> bytes:
    """A zip for each region inside one zip, with 1,000 offers to a file."""
    regions: dict[str, list[Offer]] = {}
    for region, offer in offers:
        regions.setdefault(region, []).append(offer)
    return _zip(
        {
            f"wojewodztwo_{region}.zip": _zip(
                {
                    f"oferty_{start // 1000 + 1}.json": json.dumps(
                        own[start : start + 1000], ensure_ascii=False
                    ).encode()
                    for start in range(0, len(own), 1000)
                }
            )
            for region, own in sorted(regions.items())
        }
    )


def _zip(members: dict[str, bytes]) -> bytes:
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        for name, member in members.items():
            archive.writestr(
                zipfile.ZipInfo(name), member, zipfile.ZIP_DEFLATED, compresslevel=1
            )  # undated, so reproducible
    return content.getvalue()
