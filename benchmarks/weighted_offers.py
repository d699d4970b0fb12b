"""What weighted_offers costs: the stage, the database's growth, and grouped queries.

    python -m benchmarks.weighted_offers WAKAT_TOML QUARTER

The quarter must be published, with the outcomes single_shift and pay and the domains size and
region. It also shows how far the macros lie from the published cells of those domains.
"""

import argparse
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import duckdb
import pandas as pd

from pipelines.common import sql
from pipelines.common.periods import Quarter
from pipelines.settings.project import load_settings
from pipelines.stages.lists import period_build
from pipelines.warehouse.database import DATABASE

_CALLS = (
    "svy_mean(single_shift, o)",
    "svy_total(1, o)",
    "svy_quantile(pay, 0.5, o)",
    "svy_diff(pay, private = 1, o)",
)
_PUBLISHED = {
    "svy_mean(single_shift, o)": ("single_shift", "vacancy_share"),
    "svy_mean(pay, o)": ("pay", "vacancy_mean"),
    "svy_quantile(pay, 0.5, o)": ("pay", "vacancy_median"),
}
_EVERY_FIGURE = """
    SELECT outcome, statistic, domain, coalesce(level, '') AS level, estimate
    FROM (FROM domain_estimates UNION ALL BY NAME FROM estimates)
    JOIN provenance USING (quarter, release) WHERE estimator = headline AND quarter = $quarter
"""


def _cpu_seconds(task: Callable[[], object]) -> float:
    """The least of three. Processor time holds on a busy machine, and counts every thread."""
    costs = []
    for _ in range(3):
        start = time.process_time()
        task()
        costs.append(time.process_time() - start)
    return min(costs)


def _ask(database: sql.Connection, quarter: str, call: str, by: str) -> pd.DataFrame:
    query = f"SELECT {by}, {call} FROM weighted_offers o WHERE quarter = $quarter GROUP BY ALL"
    found = dict(database.execute(query, {"quarter": quarter}).fetchall())
    return pd.DataFrame.from_dict(found, orient="index")


def costs(config: Path, quarter: str) -> None:
    build = period_build(load_settings(config), Quarter.parse(quarter))
    rows = sql.parquet(build.path("weighted_offers"))
    with tempfile.TemporaryDirectory() as name:
        stage = _cpu_seconds(partial(build.stages["weighted_offers"].make, build, Path(name)))
        with sql.connect(Path(name), path := Path(name) / DATABASE) as alone:
            [(count,)] = alone.execute(f"CREATE TABLE offers AS FROM {rows}").fetchall()
        print(f"{count:,} offers: {stage:.1f} s to weight, {path.stat().st_size / 1e6:.0f} MB\n")
    print("| seconds | by region | by occupation |\n|---|--:|--:|")
    with duckdb.connect(build.settings.root / DATABASE, read_only=True) as database:
        for call in _CALLS:
            asking = (partial(_ask, database, quarter, call, by) for by in ("region", "occupation"))
            print(f"| `{call}` | {' | '.join(f'{_cpu_seconds(each):.2f}' for each in asking)} |")


def distances(config: Path, quarter: str) -> None:
    print("\n| largest gap from the published cell | nationally | by size | by region |")
    print("|---|--:|--:|--:|")
    with duckdb.connect(load_settings(config).root / DATABASE, read_only=True) as database:
        published = database.execute(_EVERY_FIGURE, {"quarter": quarter}).df().set_index("level")
        for call, (outcome, statistic) in _PUBLISHED.items():
            own = published[published["outcome"] == outcome]
            own, cells = own[own["statistic"] == statistic], []
            for domain in ("", "size", "region"):
                official = own[own["domain"].fillna("") == domain]["estimate"]
                gaps = (_ask(database, quarter, call, domain or "''")["estimate"] - official).abs()
                points, relative = (
                    f"{100 * gaps.max():.1f} points",
                    f"{(gaps / official).max():.1%}",
                )
                cells.append(points if statistic == "vacancy_share" else relative)
            print(f"| `{call}` | {' | '.join(cells)} |")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("config", type=Path)
    parser.add_argument("quarter")
    given = parser.parse_args()
    costs(given.config, given.quarter)
    distances(given.config, given.quarter)
