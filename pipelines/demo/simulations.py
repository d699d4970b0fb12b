"""Every simulation study, the library's and the demo's, run and saved."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd

from estimation.choices import Workers
from estimation.simulation import studies
from estimation.simulation.study import Study, run_study
from pipelines.common import files
from pipelines.demo import coverage, small_area_study
from pipelines.reporting.formats import markdown

STUDIES = studies.STUDIES | {"demo": coverage.STUDY, "small_areas": small_area_study.STUDY}
LEGEND = "Synthetic data. ± is the Monte Carlo error; [ ] is the paper's figure."
# A heading, and its column of the summary, multiplier and format.
_COLUMNS = {
    "bias": ("bias", 1, ".3g"),
    "sd": ("sd", 1, ".3g"),
    "rmse": ("rmse", 1, ".3g"),
    "SE/SD": ("se_ratio", 1, ".2f"),
    "coverage %": ("coverage", 100, ".1f"),
    "flagged %": ("flagged", 100, ".1f"),
    "mean k": ("mean_k", 1, ".1f"),
}


def find_study(name: str) -> Study:
    return studies.find_study(name, STUDIES)


def simulate(
    name: str,
    folder: Path,
    runs: int | None,
    seed: int,
    workers: Workers,
    progress: Callable[[int], None] | None = None,
) -> pd.DataFrame:
    """Run a study, and write its summary to `folder` as NAME.csv and, to be read, NAME.md."""
    study = find_study(name)
    summary = studies.beside_paper(name, run_study(study, runs, seed, workers, progress))
    files.write_text(folder / f"{name}.csv", summary.assign(synthetic=True).to_csv(index=False))
    command = f"wakat simulate {name} --runs {runs or study.runs} --seed {seed}"
    heading = f"# {study.description}\n\nWritten by `{command}`. {LEGEND}"
    files.write_text(folder / f"{name}.md", f"{heading}\n\n{markdown(readable_summary(summary))}\n")
    return summary


def readable_summary(summary: pd.DataFrame) -> pd.DataFrame:
    """Return the figures as text, in the form that `LEGEND` explains."""

    def cell(row: dict[Any, Any], name: str, scale: int, spec: str) -> str:
        if pd.isna(row[name]):
            return ""
        error, paper = row.get(f"{name}_mce"), row.get(f"paper_{name}", math.nan)
        text = format(row[name] * scale, spec) + ("" if error is None else f" ±{error * scale:.2g}")
        return text if pd.isna(paper) else f"{text} [{paper * scale:{spec}}]"

    rows = summary.to_dict("records")
    figures = {
        heading: [cell(row, name, scale, spec) for row in rows]
        for heading, (name, scale, spec) in _COLUMNS.items()
        if summary[name].notna().any()
    }
    return summary[["scenario", "outcome", "estimator", "variance", "runs"]].assign(**figures)
