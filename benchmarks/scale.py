"""Time and memory at 1, 10 and 100 times the usual size, on synthetic data.

    python -m benchmarks.scale [ingestion] [estimation] [--beside COMMIT]

With --beside, that commit's code runs on the same files after each run of this one.
"""

import argparse
import itertools
import shutil
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv

from benchmarks.measuring import called_in, isolated, seconds, versions
from benchmarks.replicates import run
from benchmarks.synthetic import QUARTER, drawn, synthetic_units, write_offers
from estimation import Bootstrap
from pipelines.demo import population
from pipelines.demo.offers import make_offers
from pipelines.demo.project import FRAME_COLUMNS
from pipelines.settings.project import load_settings
from pipelines.stages.lists import period_build

_INGESTION = ((25_000, 50_000), (250_000, 500_000), (2_500_000, 5_000_000))
MODELS = {name: name for name in ("pmm_a", "glm", "ipw_mle", "dr")}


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


def ingestion(codes: dict[str, Path]) -> None:
    print("| offers | frame units | linked units | code | seconds | peak MB |")
    print("|--:|--:|--:|---|--:|--:|")
    for offers, units in _INGESTION:
        with tempfile.TemporaryDirectory() as name:
            isolated(_write_project, folder := Path(name), offers, units)
            for version, code in codes.items():
                shutil.rmtree(folder / "warehouse", ignore_errors=True)
                (cost, linked), peak = called_in(code, "benchmarks.scale", "_ingest", folder)
                sizes = f"{offers:,} | {units:,} | {linked:,}"
                print(f"| {sizes} | {version} | {cost:.1f} | {peak:,.0f} |", flush=True)


def write_units(path: Path, scale: int) -> tuple[int, int]:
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


def estimation(codes: dict[str, Path]) -> None:
    cases = {
        "PMM A, GLM, IPW and DR, analytic": (MODELS, "analytic"),
        "NN on mixed covariates, analytic": ({"nn": "nn"}, "analytic"),
        "GLM, 32 replicates": ({"glm": "glm"}, Bootstrap(replicates=32)),
    }
    print("| task | donors | survey units | code | seconds | peak MB |\n|---|--:|--:|---|--:|--:|")
    with tempfile.TemporaryDirectory() as name:
        paths = {scale: Path(name) / f"{scale}.pickle" for scale in (1, 10, 100)}
        sizes = {path: isolated(write_units, path, scale)[0] for scale, path in paths.items()}
        for task, path, version in itertools.product(cases, sizes, codes):
            call = "benchmarks.scale", "_estimate", path, *cases[task]
            cost, peak = called_in(codes[version], *call)
            donors, survey = sizes[path]
            figures = f"{version} | {cost:.1f} | {peak:,.0f}"
            print(f"| {task} | {donors:,} | {survey:,} | {figures} |", flush=True)


def main() -> None:
    parts = {"ingestion": ingestion, "estimation": estimation}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--beside")
    given = parser.parse_args()
    with versions(given.beside) as codes:
        for name in given.parts:
            parts[name](codes)
            print()


if __name__ == "__main__":
    main()
