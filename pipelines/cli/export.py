"""`wakat export`: a published quarter's weighted offers, for R, Stata and other tools."""

import json
import re
import tempfile
import unicodedata
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet

from pipelines.common import files
from pipelines.common.errors import InputError, WarehouseError
from pipelines.common.periods import Quarter
from pipelines.releases.checksums import damage
from pipelines.releases.release import Release, current_releases, last_release
from pipelines.reporting.exports.csv_files import inert
from pipelines.settings.project import load_settings

_NAME = "weighted_offers"
_R = """\
# {about}
# Run it in this folder. Then, for example: svyby(~places, ~work_region, design, svymean)
library(survey)
classes <- c({classes})
offers <- read.csv(
  "weighted_offers.csv", colClasses = classes, na.strings = "", check.names = FALSE,
  encoding = "UTF-8"
)
design <- svrepdesign(
  data = offers, weights = ~weight, repweights = "^replicate_[0-9]+$",
  type = "Fay", rho = 0.5, combined.weights = TRUE, mse = TRUE
)
"""
_STATA = """\
* {about}
* Run it in this folder. Then, for example: svy, subpop(if places > 1): mean places
use weighted_offers.dta, clear
svyset [pweight = weight], brrweight(replicate_1-replicate_{replicates}) fay(0.5) vce(brr) mse
"""


def export_quarter(quarter: str, folder: Path, config: Path | None) -> None:
    settings, period = load_settings(config), Quarter.parse(quarter)
    if folder.resolve().is_relative_to(settings.root.resolve()):
        raise InputError(
            f"{folder} is inside the warehouse, whose reports are public and whose other folders "
            "wakat manages. Export to a folder outside it."
        )
    if not (release := last_release(current_releases(settings.root), period)):
        raise InputError(f"{period} is not published, so there is nothing to export.")
    if not release.path(_NAME).exists():
        raise InputError(
            f"{period} was published without weighted offers. Run it again, with "
            "analysis.replicates above 0."
        )
    if faults := damage(release):
        raise WarehouseError(f"{faults[0]} Restore it from a backup.")
    rows, replicates = _with_replicate_columns(release)
    about = (
        f"The {'SYNTHETIC ' * release.manifest.synthetic}offers of {release.label}. "
        "These are microdata, and must stay in the office."
    )
    with tempfile.TemporaryDirectory(prefix=".aside-", dir=files.make_folder(folder)) as name:
        write_offers(rows, replicates, about, Path(name))
        for path in sorted(Path(name).iterdir()):
            files.move_into_place(path, folder / path.name)
    print(
        f"Wrote {len(rows):,} offers with {replicates} replicate weights to {folder}, as "
        f"{_NAME}.parquet, .csv and .dta. design.R and design.do declare the design.\n{about}"
    )


def write_offers(rows: pd.DataFrame, replicates: int, about: str, folder: Path) -> None:
    """Write the three data files, and the two scripts that declare their design."""
    texts = list(rows.select_dtypes(["object", "string"]))
    rows.to_parquet(folder / f"{_NAME}.parquet", index=False)
    safe = rows.assign(**{name: rows[name].map(inert).astype("str") for name in texts})
    pyarrow.csv.write_csv(pa.Table.from_pandas(safe, preserve_index=False), folder / f"{_NAME}.csv")
    # Stata has no missing text, and pandas renames what is still not a valid name there.
    for_stata = rows.fillna(dict.fromkeys(texts, "")).astype(dict.fromkeys(texts, object))
    with warnings.catch_warnings(action="ignore", category=pd.errors.InvalidColumnName):
        for_stata.rename(columns=_stata_name).to_stata(
            folder / f"{_NAME}.dta", write_index=False, version=118, data_label=about[:80]
        )
    # R would guess that a code such as 02 is a number.
    classes = ", ".join(f'{json.dumps(name, ensure_ascii=False)} = "character"' for name in texts)
    (folder / "design.R").write_text(_R.format(about=about, classes=classes), "utf-8")
    (folder / "design.do").write_text(_STATA.format(about=about, replicates=replicates), "utf-8")


def _with_replicate_columns(release: Release) -> tuple[pd.DataFrame, int]:
    """Return the offers with a column for each replicate, and the number of those."""
    table = pyarrow.parquet.read_table(release.path(_NAME))
    weights = np.asarray(table["replicates"].combine_chunks().flatten()).reshape(len(table), -1)
    names = [f"replicate_{number + 1}" for number in range(weights.shape[1])]
    rows = table.drop_columns("replicates").to_pandas()
    return pd.concat([rows, pd.DataFrame(weights, columns=names)], axis=1), len(names)


def _stata_name(name: str) -> str:
    """Stata's names have at most 32 letters, digits and underscores. A path keeps its end."""
    return re.sub(r"\W", "_", unicodedata.normalize("NFC", name))[-32:]
