"""The demo's synthetic first quarter, at any scale: as two samples, or as an office's files."""

import json
import zipfile
from collections.abc import Iterable
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd

from pipelines.common.periods import Quarter
from pipelines.demo import population
from pipelines.demo.offers import Offer, make_offers
from pipelines.demo.project import FRAME_COLUMNS, SURVEY_COLUMNS, economies

QUARTER = Quarter(2022, 2)
FORTY_VALUES = "kategoria"  # a field of every offer
_OTHER_FIELDS = 50  # which brings an offer to about the 1.6 kB of a real one
Units = tuple[pd.DataFrame, pd.DataFrame]


def drawn(scale: float = 1) -> tuple[population.Economy, pd.DataFrame, pd.DataFrame]:
    """The population, its advertised jobs and its survey."""
    economy = next(economies(int(scale * population.EMPLOYERS)))
    luck = population.Luck.of_sampling(np.random.default_rng(0), len(economy.employers))
    return economy, population.advertised(economy, luck), population.surveyed(economy, luck)


def synthetic_units() -> Units:
    """CBOP's employers, and the survey's."""
    economy, jobs, survey = drawn()
    return population.in_cbop(economy, jobs), survey


def write_quarter(folder: Path, scale: float = 1) -> None:
    folder.mkdir(parents=True)
    (economy, jobs, survey), rng = drawn(scale), np.random.default_rng(1)
    economy.employers[FRAME_COLUMNS].to_csv(folder / "frame.csv", index=False)
    survey[SURVEY_COLUMNS].to_csv(folder / "survey.csv", index=False)
    population.surveyed_occupations(economy, survey).to_csv(folder / "occupations.csv", index=False)
    offers = make_offers(jobs, QUARTER.last_day, rng)
    write_offers(
        folder / "offers.zip",
        (offer | {FORTY_VALUES: f"k{rng.integers(40)}"} for _, offer in offers),
    )


def write_offers(path: Path, offers: Iterable[Offer]) -> None:
    """A thousand to a file, each with fields that nothing reads."""
    unread = {f"pole{number}": None if number % 3 else "tekst" for number in range(_OTHER_FIELDS)}
    padded = (offer | {"wymagania": unread} for offer in offers)
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        while some := list(islice(padded, 1000)):
            archive.writestr(f"oferty_{len(archive.filelist)}.json", json.dumps(some))
