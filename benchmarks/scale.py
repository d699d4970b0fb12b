"""Time and memory at 1, 10 and 100 times the usual size, on synthetic data.

python -m benchmarks.scale [ingestion|estimation]
"""

import itertools
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv

from benchmarks.measuring import isolated, seconds
from benchmarks.replicates import run
from benchmarks.synthetic import QUARTER, drawn, synthetic_units, write_offers
from estimation import Bootstrap
from pipelines.demo import population
from pipelines.demo.offers import make_offers
from pipelines.demo.project import FRAME_COLUMNS
from pipelines.settings.project import load_settings
from pipelines.stages.lists import period_build

_INGESTION = ((25_000, 50_000), (250_000, 500_000), (2_500_000, 5_000_000))
_MODELS = {name: name for name in ("pmm_a", "glm", "ipw_mle", "dr")}


def _write_project(folder: Path, offers: int, units: int) -> None:
    """The demo's offers, repeated with new hashes and employers until there are enough."""
    rng = np.random.default_rng(0)
    frame = population.make_frame(rng, units)
    stems = np.arange(units) + 10**7
    check = sum(
        stems // 10 ** (7 - place) % 10 * weight
        for place, weight in enumerate((8, 9, 2, 3, 4, 5, 6, 7))
    )
    frame = frame.assign(regon=rng.permutation(10 * stems + check % 11 % 10), nip=10**9 + stems)
    pyarrow.csv.write_csv(pa.Table.from_pandas(frame[FRAME_COLUMNS]), folder / "frame.csv")

    examples = [offer for _, offer in make_offers(drawn()[1], QUARTER.last_day, rng)]
    regons = frame["regon"].to_numpy()[rng.integers(units, size=offers)]
    write_offers(
        folder / f"{QUARTER}.zip",
        (
            example | {"hash": f"{number:032x}", "danePracodawcy": {"regon": str(regon)}}
            for number, (regon, example) in enumerate(zip(regons, itertools.cycle(examples)))
        ),
    )
    (folder / "wakat.toml").write_text(
        'synthetic = true\n[inputs]\noffers = "{quarter}.zip"\nframe = "frame.csv"\n'
    )


def _ingest(folder: Path) -> tuple[float, int]:
    build = period_build(load_settings(folder / "wakat.toml"), QUARTER)
    return seconds(lambda: build.folder("cbop_units")), len(build.table("cbop_units"))


def ingestion() -> None:
    print("| offers | frame units | linked units | seconds | peak MB |\n|--:|--:|--:|--:|--:|")
    for offers, units in _INGESTION:
        with tempfile.TemporaryDirectory() as name:
            isolated(_write_project, Path(name), offers, units)
            (cost, linked), peak = isolated(_ingest, Path(name))
        print(f"| {offers:,} | {units:,} | {linked:,} | {cost:.1f} | {peak:.0f} |", flush=True)


def _write_units(path: Path, scale: int) -> tuple[int, int]:
    """Both samples grow. Employees are jittered, so that no two rows collapse into one."""
    rng, (donors, survey) = np.random.default_rng(0), synthetic_units()
    samples = (donors, 10_000 * scale), (survey.query("vacancies > 0"), 7_000 * scale)
    grown = [
        frame.sample(size, replace=True, random_state=0, ignore_index=True)
        for frame, size in samples
    ]
    pd.to_pickle(
        [each.assign(employees=each["employees"] + rng.random(len(each))) for each in grown], path
    )
    return len(grown[0]), len(grown[1])


def _estimate(path: Path, methods: dict[str, Any], variance: Any) -> float:
    units = pd.read_pickle(path)
    run((units[0][:9_000], units[1][:7_000]), methods, "analytic")  # loads the compiled loops
    return seconds(lambda: run(units, methods, variance))


def estimation() -> None:
    cases = {
        "PMM A, GLM, IPW and DR, analytic": (_MODELS, "analytic"),
        "NN on mixed covariates, analytic": ({"nn": "nn"}, "analytic"),
        "GLM, 32 replicates": ({"glm": "glm"}, Bootstrap(replicates=32)),
    }
    print("| task | donors | survey units | seconds | peak MB |\n|---|--:|--:|--:|--:|")
    with tempfile.TemporaryDirectory() as name:
        paths = {scale: Path(name) / f"{scale}.pickle" for scale in (1, 10, 100)}
        sizes = {path: isolated(_write_units, path, scale)[0] for scale, path in paths.items()}
        for task, case in cases.items():
            for path, (donors, survey) in sizes.items():
                cost, peak = isolated(_estimate, path, *case)
                print(f"| {task} | {donors:,} | {survey:,} | {cost:.1f} | {peak:.0f} |", flush=True)


if __name__ == "__main__":
    for part in (ingestion, estimation):
        if sys.argv[1:] in ([], [part.__name__]):
            part()
            print()
