"""Small synthetic quarters, in which a test places the employers that it wants to protect."""

import json
from types import SimpleNamespace

import numpy as np
import pandas as pd
from stdnum.pl import regon

from pipelines.cleaning.occupations import no_occupations
from pipelines.common.periods import Quarter
from pipelines.disclosure.suppression import Suppression
from pipelines.estimating.samples import QuarterSamples
from pipelines.estimating.survey import survey_figures
from pipelines.releases.release import settings_text
from pipelines.settings.project import load_settings

QUARTER = Quarter.parse("2022Q2")
_SETTINGS = """\
synthetic = true
[cleaning]
absent_fields = ["nip"]
[inputs]
offers = "offers_2022_06_30.json"
frame = "frame.csv"
survey = "survey.csv"
[survey]
strata = {strata}
[estimation]
outcomes = {outcomes}
estimators = ["glm"]
covariates = "size"
replicates = 10
domains = {domains}
[plausibility]
max_vacancies_change = 9
[publication]
languages = ["en"]
{rules}
"""


def write_settings(folder, strata=("size",), domains=("region",), outcomes=(), rules=""):
    lists = {"strata": strata, "domains": domains, "outcomes": ["single_shift", *outcomes]}
    text = _SETTINGS.format(rules=rules, **{key: json.dumps(each) for key, each in lists.items()})
    (folder / "wakat.toml").write_text(text)
    return load_settings(folder / "wakat.toml")


def number(company, branch=None):
    """A valid REGON: a company's, or that of one of its local units."""
    digits = f"{20_000_000 + company}"
    digits += regon.calc_check_digit(digits)
    if branch is None:
        return digits
    digits += f"{branch + 1:04}"
    return digits + regon.calc_check_digit(digits)


def ordinary(count=360):
    """Employers of three regions, none of which stands out."""
    place = np.arange(count)
    size = np.array(["S", "L"])[place % 2]
    return pd.DataFrame(
        {
            "regon": map(number, place),
            "region": np.array(["02", "04", "06"])[place % 3],
            "size": size,
            "weight": np.where(size == "S", 20.0, 1.0),
            "vacancies": np.array([1, 0, 2, 3, 5])[place % 5],
        }
    )


def joined(units, region, vacancies, *, one_company=False):
    """With further large employers, which stand for themselves alone."""
    places = range(len(vacancies))
    numbers = [number(len(units), n) if one_company else number(len(units) + n) for n in places]
    more = {"regon": numbers, "region": region, "size": "L", "weight": 1.0, "vacancies": vacancies}
    return pd.concat([units, pd.DataFrame(more)], ignore_index=True)


def samples_of(units, settings, levels=None):
    """Unless `surveyed` or `in_cbop` say otherwise, an employer with a vacancy is in both sources.

    It has one offer there, which takes the employer's columns.
    """
    hiring = units["vacancies"] > 0
    units = units.assign(in_population=hiring, in_cbop=units.get("in_cbop", hiring))
    listed = units[units["in_cbop"]]
    offers = listed.assign(occupation=None, value_single_shift=1.0)
    surveyed = units[units["surveyed"]] if "surveyed" in units else units
    return QuarterSamples(
        settings, QUARTER, listed, offers, surveyed, no_occupations(), levels or {}
    )


def release_of(units, settings, earlier=()):
    """The survey's flagged figures, as a release would hold them but without a project's files."""
    samples = samples_of(units, settings)
    suppression = Suppression(samples, earlier)
    figures = survey_figures(samples).assign(suppressed=suppression.of_survey)
    totals = figures[figures["outcome"] == "vacancies"]
    totals = totals.set_index(totals["level"].fillna("all").to_numpy())
    return SimpleNamespace(
        number=len(earlier) + 1,
        manifest=SimpleNamespace(settings=settings_text(settings)),
        table=lambda name: figures if name == "survey_estimates" else pd.DataFrame(),
        totals=totals,
        withheld=set(totals.index[totals["suppressed"]]),
        exposed=suppression.exposed,
    )


def write_inputs(folder, units):
    units[["regon", "region", "size"]].assign(nip=None).to_csv(folder / "frame.csv", index=False)
    units[["regon", "weight", "vacancies"]].to_csv(folder / "survey.csv", index=False)
    offers = [
        {
            "hash": unit.regon,
            "typOferty": "OFERTA_PRACY",
            "czyWazna": True,
            "zagranicznaEures": False,
            "danePracodawcy": {"regon": unit.regon},
            "pozostaleDane": {
                "lWolnychMiejsc": int(unit.vacancies),
                "dataPrzyjZglosz": "20.06.2022",
                "ofertaWaznaDo": "20.07.2022",
            },
            "warunkiPracyIPlacy": {
                "rodzajZatrudnienia": "Umowa o pracę",
                "zmianowosc": "dwie zmiany" if unit.Index % 4 else "jedna zmiana",
                "stanowisko": "Spawacz",
                "wynagrodzenieBrutto": "4200 PLN",
                "kraj": "Polska",
            },
        }
        for unit in units[units["vacancies"] > 0].itertuples()
    ]
    (folder / "offers_2022_06_30.json").write_text(json.dumps(offers))
