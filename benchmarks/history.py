"""What a flash and a quarter cost when the warehouse already holds years of them.

    python -m benchmarks.history [--quarters 4 12 40] [--employers N]

The data is the demo's, which is synthetic, with offers' weights, small areas and three flashes to a
quarter. One quarter and one flash are estimated, and the history is made of copies of their
releases under earlier periods. Then two flashes and the next quarter are run, each in a process of
its own, and the last two are measured. Forty quarters need about 5 GB of temporary disk.
"""

import argparse
import resource
import shutil
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import pyarrow as pa
import pyarrow.parquet

from benchmarks.measuring import isolated
from pipelines.common.periods import Month, Period, Quarter
from pipelines.demo import population
from pipelines.demo.project import prepare_demo
from pipelines.publishing.decisions import refresh
from pipelines.publishing.publish import publish
from pipelines.releases.checksums import record_checksums
from pipelines.releases.release import (
    MANIFEST,
    Release,
    all_releases,
    release_folder,
    report_folder,
    write_record,
)
from pipelines.settings.project import load_settings
from pipelines.stages.checking import check_stage
from pipelines.stages.lists import period_build

_DEMO_SETTINGS = Path(population.__file__).with_name("wakat.toml")
_BASE, _QUARTER = Quarter(2022, 1), Quarter(2022, 2)
_APRIL, _MAY, _JUNE = Month(2022, 4).through(Month(2022, 6))


class Cost(NamedTuple):
    whole: float  # seconds, without starting Python
    publishing: float
    publishing_cpu: float
    added: float  # MB
    written: float


def _size(folder: Path) -> int:
    return sum(path.stat().st_size for path in folder.rglob("*") if path.is_file())


def _run(config: Path, period: Period) -> Cost:
    settings = load_settings(config)
    size, start = _size(settings.root), time.perf_counter()
    build = period_build(settings, period)
    for stage in build.stages:
        build.folder(stage)
        check_stage(build, stage)
    built, cpu = time.perf_counter(), time.process_time()
    if held := publish(build).held:
        raise SystemExit(f"{period} was held as a draft: {held[0]}")
    end, cpu = time.perf_counter(), time.process_time() - cpu
    written = resource.getrusage(resource.RUSAGE_SELF).ru_oublock * 512
    return Cost(end - start, end - built, cpu, (_size(settings.root) - size) / 1e6, written / 1e6)


def _copy(release: Release, warehouse: Path, period: Period) -> None:
    """Put a release and its report into a warehouse as those of another period."""
    folder = release_folder(warehouse, period, 1)
    folder.mkdir(parents=True)
    stamps = {period.column: period.value, "base_quarter": str(Quarter.of(period.last_day) - 1)}
    for path in release.folder.glob("*.parquet"):
        table = pyarrow.parquet.read_table(path)
        for name in stamps.keys() & table.column_names:
            stamp = pa.repeat(stamps[name], len(table))
            table = table.set_column(table.column_names.index(name), name, stamp)
        pyarrow.parquet.write_table(table, folder / path.name)
    write_record(folder / MANIFEST, release.manifest.model_copy(update={"period": str(period)}))
    record_checksums(folder)
    # With no record of what it was made from, a report is taken to show the period's release.
    report = report_folder(release.folder.parents[2], release.period)
    shutil.copytree(report, report_folder(warehouse, period), ignore=shutil.ignore_patterns(".*"))


def _with_history(template: Path, folder: Path, quarters: int) -> Path:
    """Make a project in which the next quarter is the `quarters`th, and return its wakat.toml."""
    left_out = shutil.ignore_patterns("releases", "reports", "stages", "wakat.duckdb")
    config = shutil.copytree(template, folder, ignore=left_out) / "wakat.toml"
    first = _QUARTER - (quarters - 1)
    config.write_text(config.read_text().replace(f'"{_BASE}"', f'"{first}"'))
    settings, (quarter, flash) = load_settings(config), all_releases(template / "warehouse")
    for period in first.through(_BASE):
        _copy(quarter, settings.root, period)
    for month in Month.of((first + 1).first_day).through(_APRIL):
        _copy(flash, settings.root, month)
    refresh(settings, _MAY)
    return config


def _template(folder: Path, employers: int) -> None:
    folder.mkdir()
    config = folder / "wakat.toml"
    config.write_text(_DEMO_SETTINGS.read_text().replace("2022Q4", str(_QUARTER)))
    prepare_demo(folder, lambda _: None, employers)
    for period in (_BASE, _APRIL):
        _run(config, period)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quarters", type=int, nargs="+", default=[4, 12, 40])
    parser.add_argument("--employers", type=int, default=population.EMPLOYERS)
    given = parser.parse_args()
    print("| | whole run, s | publishing, s | its CPU, s | MB added | MB written | peak MB |")
    print("|---|--:|--:|--:|--:|--:|--:|")
    with tempfile.TemporaryDirectory() as scratch:
        template, folder = Path(scratch, "template"), Path(scratch, "project")
        isolated(_template, template, given.employers)
        for quarters in given.quarters:
            config, _ = isolated(_with_history, template, folder, quarters)
            isolated(_run, config, _MAY)
            for name, period in (("its last flash", _JUNE), ("the quarter", _QUARTER)):
                cost, peak = isolated(_run, config, period)
                cells = " | ".join(f"{each:,.1f}" for each in cost)
                print(f"| quarter {quarters}: {name} | {cells} | {peak:,.0f} |", flush=True)
            shutil.rmtree(folder)


if __name__ == "__main__":
    main()
