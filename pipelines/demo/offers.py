"""Synthetic offers in CBOP's format, with the flaws of real ones, zipped as the service does."""

import io
import itertools
import json
import zipfile
from collections.abc import Iterator
from datetime import date, timedelta
from typing import Any

import numpy as np
import pandas as pd
from stdnum.pl import regon

Offer = dict[str, Any]
Part = tuple[Any, int, bool, bool]  # an employer, some of its places, and their two outcomes
_UNKNOWN_REGON = "99500000" + regon.calc_check_digit("99500000")  # above every stem in the frame
_TITLES = ("Sprzedawca", "Magazynier", "Kierowca C+E", "Spawacz", "Kucharz", "Księgowa")
_CONTRACTS = ("Umowa o pracę na czas określony", "Umowa o pracę na czas nieokreślony")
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


def make_offers(
    advertisers: pd.DataFrame, day: date, rng: np.random.Generator
) -> list[tuple[str, Offer]]:
    """Offers with their regions. Cleaning and linking them gives back `advertisers` exactly."""
    parts = [part for employer in advertisers.itertuples() for part in _split(employer)]
    offers = [(part[0].region, _offer(part, day, rng)) for part in parts]
    total = len(parts) / (1 - sum(FLAWS.values()))
    for flaw, share in FLAWS.items():
        for chosen in rng.integers(len(parts), size=round(share * total)):
            region, original = offers[chosen]
            offers.append(
                (
                    region,
                    original
                    if flaw == "duplicate"
                    else _spoil(_offer(parts[chosen], day, rng), flaw, day),
                )
            )
    return [offers[place] for place in rng.permutation(len(offers))]


def _split(employer: Any) -> Iterator[Part]:
    """One offer for each run of places that are alike in both outcomes."""
    ukrainian, single = (
        round(share * employer.vacancies) for share in (employer.ukrainian, employer.single_shift)
    )
    for first, last in itertools.pairwise(sorted({0, ukrainian, single, employer.vacancies})):
        yield employer, last - first, last <= ukrainian, last <= single


def _offer(part: Part, day: date, rng: np.random.Generator) -> Offer:
    employer, places, ukrainian, single_shift = part
    style, age = int(rng.integers(60)), int(rng.integers(45))
    regons = (None, employer.regon.lstrip("0"), employer.regon + "00000", employer.nip)
    return {
        "hash": rng.bytes(16).hex(),
        "typOferty": "OFERTA_PRACY",
        "czyWazna": True,
        "zagranicznaEures": False,
        "zgodNaTlumaczenieUA": True if ukrainian else (False, None)[style % 2],
        "pracodZainteresZatrUA": ukrainian and style % 3 == 0,
        "danePracodawcy": {
            "pracodawca": "Pracodawca syntetyczny",
            "regon": regons[style] if style < len(regons) else employer.regon,
            "nip": f"PL{employer.nip}" if style % 7 == 0 else employer.nip,
            "email": "synthetic@example.org",
        },
        "warunkiPracyIPlacy": {
            "stanowisko": _TITLES[style % len(_TITLES)],
            "rodzajZatrudnienia": _CONTRACTS[age % 2],
            "kraj": "Polska",
            "wynagrodzenieBrutto": "od 4 300 PLN",
            "zmianowosc": "jedna zmiana" if single_shift else "dwie zmiany",
        },
        "pozostaleDane": {
            "lWolnychMiejsc": places,
            "dataPrzyjZglosz": f"{day - timedelta(days=age):%d.%m.%Y}",
            "ofertaWaznaDo": f"{day + timedelta(days=style):%d.%m.%Y}",
        },
    }


def _spoil(offer: Offer, flaw: str, day: date) -> Offer:
    employer, terms, rest = (
        offer["danePracodawcy"],
        offer["warunkiPracyIPlacy"],
        offer["pozostaleDane"],
    )
    section, changes = {
        "outdated": (rest, {"ofertaWaznaDo": f"{day - timedelta(days=1):%d.%m.%Y}"}),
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
                zipfile.ZipInfo(name), member, zipfile.ZIP_DEFLATED
            )  # undated, so reproducible
    return content.getvalue()
