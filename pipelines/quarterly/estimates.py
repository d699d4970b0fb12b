"""The estimation stages: one for each family of estimators, and one that joins them."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from estimation import DR, IPW, NN, PMM, MassImputation, Naive, Result
from estimation.errors import ClassificationWarning
from estimation.estimators.methods import Method
from estimation.formula.parse import parse_terms
from pipelines.estimating.fitting import fit
from pipelines.estimating.suppression import suppressed_domains
from pipelines.quarterly.build import QuarterBuild
from pipelines.settings.project import Settings

FAMILIES: dict[str, tuple[type, str]] = {
    "naive": (Naive, "CBOP's own figures, with no correction for selection."),
    "glm": (MassImputation, "Mass imputation by a regression's predictions."),
    "nn": (NN, "Mass imputation from the donors with the nearest covariates."),
    "pmm": (PMM, "Mass imputation by predictive mean matching."),
    "ipw": (IPW, "The donors, weighted by the inverse of their propensity to be in CBOP."),
    "dr": (DR, "Doubly robust: right if either the outcome model or the propensity model is."),
}


def estimate_family(family: str, build: QuarterBuild, folder: Path) -> dict[str, Any]:
    settings = build.settings
    methods = {
        name: each
        for name, each in settings.methods.items()
        if isinstance(each, FAMILIES[family][0])
    }
    if methods:
        result = fit(
            settings, build.quarter, build.table("cbop_units"), build.table("survey_units"), methods
        )
        links = [name for name in settings.estimation.donor_links if name in methods]
        for name, table in _tables(result, links).items():
            if not table.empty:
                table.to_parquet(folder / f"{name}.parquet", index=False)
    return {"estimators": list(methods)}


def _tables(result: Result, links: list[str]) -> dict[str, pd.DataFrame]:
    figures = result.to_frame(overall=True).drop(columns=["v1", "v2"])
    if "se_with_v2" in figures:  # only the bootstrap has it
        figures["deviations"] = list(result.deviations())
    else:
        figures["se_with_v2"] = np.nan
    tables = {
        "figures": figures,
        "imputed_values": result.imputed().rename_axis("regon").reset_index(),
        "donor_weights": result.donor_weights().rename_axis("regon").reset_index(),
        "warnings": pd.DataFrame(
            [{"kind": type(w).__name__, "message": str(w)} for w in result.warnings]
        ),
        **result.diagnostics.tables(),
    }
    if links:
        tables["donor_links"] = pd.concat(map(result.donors, links)).rename(
            columns={"unit": "regon", "donor": "donor_regon"}
        )
    return tables


def combine_families(build: QuarterBuild, folder: Path) -> dict[str, Any]:
    parts: dict[str, list[pd.DataFrame]] = {}
    for family in FAMILIES:
        for path in sorted(build.folder(f"estimates_{family}").glob("*.parquet")):
            parts.setdefault(path.stem, []).append(pd.read_parquet(path))
    tables = {name: pd.concat(frames, ignore_index=True) for name, frames in parts.items()}
    classified = []
    if "warnings" in tables:
        notes = tables["warnings"] = tables["warnings"].drop_duplicates()
        classified = list(notes["message"][notes["kind"] == ClassificationWarning.__name__])

    settings, linked, surveyed = (
        build.settings,
        build.table("cbop_units"),
        build.table("survey_units"),
    )
    figures = tables.pop("figures")
    hidden = suppressed_domains(
        surveyed[surveyed["in_population"]],
        linked,
        settings.estimation.domains,
        settings.publication,
    )
    cells = zip(figures["domain"].fillna(""), figures["level"].fillna(""), strict=True)
    figures = figures.assign(
        quality=_quality(figures, settings, classified),
        suppressed=[cell in hidden for cell in cells],
    )
    figures = figures.sort_values(
        "outcome", key=lambda names: names.map(settings.estimation.outcomes.index), kind="stable"
    )
    if "deviations" in figures:
        tables["replicates"] = figures[
            ["outcome", "estimator", "statistic", "domain", "level", "estimate", "se", "deviations"]
        ]
        figures = figures.drop(columns="deviations")
    whole = figures["domain"].isna()
    tables["estimates"] = figures[whole].drop(columns=["domain", "level"])
    tables["domain_estimates"] = figures[~whole]
    for name, table in tables.items():
        table.to_parquet(folder / f"{name}.parquet", index=False)
    return {}


def _quality(figures: pd.DataFrame, settings: Settings, classified: list[str]) -> np.ndarray:
    """A small CV says nothing about bias, so estimators prone to it get their own flag."""
    rules, methods = settings.publication, settings.methods
    partial = [name for name, each in methods.items() if _ignores_covariates(each, settings)]
    classifying = [
        name for name, each in methods.items() if isinstance(each, PMM) and each.distance != "a"
    ]
    discrete = [
        name
        for name in settings.estimation.outcomes
        if any(f"'{name}'" in text for text in classified)
    ]
    biased = figures["estimator"].isin(partial) | (
        figures["estimator"].isin(classifying) & figures["outcome"].isin(discrete)
    )
    from_totals = figures["domain"].isna() & (figures["n_survey"] == 0)
    units = np.minimum(
        figures["n_nonprob"], figures["n_survey"].mask(from_totals, figures["n_nonprob"])
    )
    is_share = figures["statistic"].isin(["mean", "vacancy_share"])
    impossible = (figures["estimate"] < 0) | (is_share & (figures["estimate"] > 1))
    cv = figures["cv"].where(figures["cv"] > 1e-12, np.inf)  # no variation seen is not certainty
    return np.select(
        [
            biased,
            impossible | (cv > rules.unreliable_cv) | (units < rules.unreliable_units),
            (cv > rules.caution_cv) | (units < rules.caution_units),
        ],
        ["bias_risk", "unreliable", "caution"],
        "good",
    )


def _ignores_covariates(method: Method, settings: Settings) -> bool:
    """Whether it leaves out a column that the main formula holds to explain selection."""
    if isinstance(method, Naive):
        return True
    main = settings.estimation.covariates
    formulas = [
        getattr(method, key) or main for key in ("covariates", "selection") if hasattr(method, key)
    ]
    used = {column for formula in formulas for column in parse_terms(formula).columns}
    return not used.issuperset(parse_terms(main).columns)
