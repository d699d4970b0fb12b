"""Every simulation study, the library's and the demo's, run and saved."""

from collections.abc import Callable
from pathlib import Path

import pandas as pd

from estimation.choices import Workers
from estimation.errors import OptionError, suggest
from estimation.simulation import studies
from estimation.simulation.study import Study, run_study
from pipelines.common import files
from pipelines.demo import coverage

STUDIES = studies.STUDIES | {"demo": coverage.STUDY}


def find_study(name: str) -> Study:
    if name not in STUDIES:
        raise OptionError(f"Unknown study '{name}'. {suggest(name, STUDIES)}")
    return STUDIES[name]


def simulate(
    name: str,
    folder: Path,
    runs: int | None,
    seed: int,
    workers: Workers,
    progress: Callable[[int], None] | None = None,
) -> pd.DataFrame:
    """The summary, which is also written to `folder` as NAME.csv."""
    summary = studies.beside_paper(name, run_study(find_study(name), runs, seed, workers, progress))
    files.write_text(folder / f"{name}.csv", summary.assign(synthetic=True).to_csv(index=False))
    return summary


def readable_summary(summary: pd.DataFrame) -> pd.DataFrame:
    """With Monte Carlo errors after the ± sign, and the paper's figures in brackets."""

    def column(name: str, scale: int, spec: str) -> list[str]:
        cells = []
        for row in summary.to_dict("records"):
            error, paper = row.get(f"{name}_mce"), row.get(f"paper_{name}")
            text = format(row[name] * scale, spec) + (
                "" if error is None else f" ±{error * scale:.2g}"
            )
            cells.append(text if pd.isna(paper) else f"{text} [{paper * scale:{spec}}]")
        return cells

    figures = {name: column(name, 1, ".3g") for name in ("bias", "sd", "rmse")}
    labels = summary[["scenario", "outcome", "estimator", "variance", "runs"]]
    return labels.assign(
        **figures,
        **{"SE/SD": column("se_ratio", 1, ".2f"), "coverage %": column("coverage", 100, ".1f")},
    )
