"""Laying out the demo's folder, and capturing its offers through the real client."""

import itertools
import json
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import date, datetime, time
from importlib import resources
from pathlib import Path

import numpy as np
import pandas as pd

from pipelines.common import files
from pipelines.common.errors import SettingsError
from pipelines.common.periods import Month
from pipelines.demo import counties, population
from pipelines.demo.offers import make_offers, national_zip
from pipelines.demo.server import StandIn, serving
from pipelines.demo.truth import KEYS, true_figures
from pipelines.registers.capture import capture
from pipelines.settings.project import Settings, load_settings
from pipelines.settings.service import Cbop
from pipelines.stages.build import input_files

DEFAULT_FOLDER = Path("wakat-demo")
SEED = 2022
_COUNTIES, _BOUNDARIES = "synthetic/counties.csv", "synthetic/counties.geojson"
_TRUTH = "synthetic/truth.csv"
FRAME_COLUMNS = ["regon", "nip", "region", "nace", "size", "private", "employees", "county"]
SURVEY_COLUMNS = ["regon", "weight", "vacancies", "occupied_posts", "stratum_size"]


def prepare_demo(
    folder: Path, say: Callable[[str], None], employers: int = population.EMPLOYERS
) -> Settings:
    """Fill the folder, unless it is ready. The truth is written last, and marks it so."""
    if not (path := folder / "wakat.toml").exists():
        files.make_folder(folder)
        path.write_bytes((resources.files(__package__) / "wakat.toml").read_bytes())
    settings = load_settings(path)
    if not settings.synthetic:
        raise SettingsError(f"{path} is a real project. Give the demo a folder of its own.")
    if not (folder / _TRUTH).exists():
        say(f"Generating {employers:,} synthetic employers in {folder}")
        _write(_generate(settings, employers, say), folder / _TRUTH)
    return settings


def read_truth(settings: Settings) -> pd.DataFrame:
    """Return the true figures: `quarter`, the columns that name a figure, and `truth`."""
    truth = pd.read_csv(settings.resolve(_TRUTH), dtype=str)
    return truth.reindex(columns=["quarter", *KEYS, "truth"]).astype(
        dict.fromkeys(KEYS, "str") | {"truth": float}
    )


def economies(employers: int = population.EMPLOYERS) -> Iterator[population.Economy]:
    """Yield the demo's population, quarter after quarter."""
    rng = np.random.default_rng(SEED)
    frame, luck = population.make_frame(rng, employers), population.Luck.of_economy(rng, employers)
    for step in itertools.count():
        yield population.make_economy(frame, luck, step)
        luck = luck.next_quarter(rng)


def flash_months(settings: Settings) -> list[Month]:
    """Return the months that have a flash: those of the last quarter, before its survey is in."""
    if not settings.flash.enabled or len(settings.quarters) < 2:
        return []
    last = settings.quarters[-1]
    return Month.of(last.first_day).through(Month.of(last.last_day))


def _generate(settings: Settings, count: int, say: Callable[[str], None]) -> pd.DataFrame:
    """Write every input, capture every snapshot, and return the truth."""
    rng = np.random.default_rng([SEED, 1])
    luck = population.Luck.of_sampling(rng, count)
    truths: list[pd.DataFrame] = []
    advertised: list[pd.DataFrame] = []
    _write(counties.COUNTIES, settings.resolve(_COUNTIES))
    files.write_text(settings.resolve(_BOUNDARIES), json.dumps(counties.boundaries()))
    with _capturing(settings, rng) as capture_jobs:
        for quarter, economy in zip(settings.quarters, economies(count), strict=False):
            say(f"{quarter}: drawing the survey and capturing the offers")
            if not truths:  # one frame serves every quarter
                _write(economy.employers[FRAME_COLUMNS], settings.resolve(settings.inputs.frame))
            survey = population.surveyed(economy, luck)
            occupations = population.surveyed_occupations(economy, survey)
            _write(survey[SURVEY_COLUMNS], path := input_files(settings, quarter)["survey"])
            _write(occupations, path.with_name("occupations.csv"))
            advertised.append(population.advertised(economy, luck))
            capture_jobs(advertised[-1], quarter.last_day)
            truth = true_figures(economy, ("region", "size", "occupation"))
            truths.append(truth.assign(quarter=str(quarter)))
            luck = luck.next_quarter(rng)
        # Each month, a third of the employers move on from one quarter's offers to the next's.
        for thirds, month in enumerate(flash_months(settings)[:-1], 1):
            say(f"{month}: capturing the offers")
            old, new = advertised[-2:]
            jobs = [old[old["employer"] % 3 >= thirds], new[new["employer"] % 3 < thirds]]
            capture_jobs(pd.concat(jobs), month.last_day)
    return pd.concat(truths)


@contextmanager
def _capturing(
    settings: Settings, rng: np.random.Generator
) -> Iterator[Callable[[pd.DataFrame, date], None]]:
    """Yield a function that has the stand-in serve a day's jobs, and captures them that evening."""
    service = StandIn(os.environ.get("WAKAT_CBOP_PARTNER") or "synthetic partner")
    with serving(service) as url:
        local = Cbop.model_validate({"url": url, "partner": service.partner})
        settings = settings.model_copy(update={"cbop": local})

        def capture_jobs(jobs: pd.DataFrame, day: date) -> None:
            offers = make_offers(jobs, day, rng)
            translated = [each for each in offers if each[1]["zgodNaTlumaczenieUA"]]
            service.day, service.calls = day, 0
            service.zips = {"pl": national_zip(offers), "ua": national_zip(translated)}
            evening = datetime.combine(day, time(17, 30), settings.timezone)
            capture(settings, lambda _: None, only_missing=True, clock=lambda: evening)

        yield capture_jobs


def _write(table: pd.DataFrame, path: Path) -> None:
    files.write_text(path, table.to_csv(index=False))
