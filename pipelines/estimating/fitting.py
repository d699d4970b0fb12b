"""Making a quarter's calls to the library, and gathering their tables."""

import gc
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import pandas as pd

from estimation import CAVEATS, EstimationError, Result, estimate
from estimation.errors import FailureWarning
from pipelines.cleaning.outcomes import value_column
from pipelines.common.errors import InputError
from pipelines.common.replicates import packed
from pipelines.estimating.calls import Call, planned_calls
from pipelines.estimating.samples import QuarterSamples
from pipelines.estimating.stand_ins import stand_ins

Tables = dict[str, pd.DataFrame]
FIGURE = ["outcome", "estimator", "category", "statistic", "domain", "level"]
_CALLS_BETWEEN_COLLECTIONS = 4
# These are told once for the whole quarter, from its tables.
_SUMMARISED = {FailureWarning, *(caveat.warning for caveat in CAVEATS.values())}


def fit_quarter(samples: QuarterSamples) -> Tables:
    """Return `figures`, `estimator_failures`, `warnings`, microdata and diagnostics, by name."""
    chosen, is_large = samples.settings.estimation, samples.is_large
    pool = ThreadPoolExecutor(1 if chosen.scheduler or is_large else min(chosen.workers or 2, 2))
    gc.freeze()  # so that a collection searches only what the calls have made
    try:
        parts = []
        for done, part in enumerate(pool.map(_with_stand_ins, planned_calls(samples)), 1):
            parts += part
            if is_large or done % _CALLS_BETWEEN_COLLECTIONS == 0:
                gc.collect()  # a result's arrays lie in cycles, which Python is slow to notice
    finally:
        gc.unfreeze()
        pool.shutdown(cancel_futures=True)
    names = dict.fromkeys(name for part in parts for name in part)
    tables = {name: stacked(part[name] for part in parts if name in part) for name in names}
    tables["warnings"] = tables["warnings"].drop_duplicates()
    return {name: table for name, table in tables.items() if not table.empty}


def figures_of(result: Result) -> pd.DataFrame:
    """Return a result's rows with the warehouse's columns, and any replicates."""
    figures = result.to_frame(overall=True).drop(columns=["v1", "v2"])
    figures = figures.reindex(
        columns=list(dict.fromkeys([*FIGURE, *figures, "se_with_v2", "se_refit"]))
    ).astype({"category": "str"})
    if hasattr(result.variance, "replicates"):
        figures["deviations"] = packed(result.deviations())
    return figures


def stacked(tables: Iterable[pd.DataFrame]) -> pd.DataFrame:
    filled = [table for table in tables if not table.empty]
    return pd.concat(filled, ignore_index=True) if filled else pd.DataFrame()


def _with_stand_ins(call: Call) -> list[Tables]:
    """Make a call and, for any weighting estimator that it could not fit, its entropy form's."""
    tables = _tables_of(call)
    failed = set(tables["estimator_failures"]["estimator"])
    methods = {label: method for label, method in call.methods.items() if label in failed}
    others = stand_ins(methods, call.samples.settings.methods)
    return [tables, _tables_of(replace(call, methods=others))] if others else [tables]


def _tables_of(call: Call) -> Tables:
    settings, arguments = call.samples.settings, call.arguments()
    outcome_of = {value_column(name): name for name in call.outcomes}
    try:
        result = estimate(
            **arguments,
            method=call.methods_with_overlap(),
            by=call.domains,
            variance=call.variance,
            confidence=settings.estimation.confidence,
            failures="record",
        )
    except EstimationError as error:  # every one of them failed
        facts = error.term, error.in_donors, error.in_survey, str(error)
        failures = pd.DataFrame(
            [(name, label, *facts) for name in outcome_of for label in call.methods],
            columns=["outcome", "estimator", "term", "in_donors", "in_survey", "message"],
        ).astype({"term": "str", "in_donors": float, "in_survey": float})
        tables = {"estimator_failures": failures, "warnings": pd.DataFrame()}
    else:
        tables = _result_tables(call, result, pd.Series(arguments["design"].weights))
    for name, table in tables.items():
        if "outcome" in table:
            codes, columns = pd.factorize(table["outcome"])
            table["outcome"] = pd.array([outcome_of.get(each) for each in columns], "str")[codes]
        if "message" in table and len(table):
            for column, outcome in outcome_of.items():
                table["message"] = table["message"].str.replace(f"'{column}", f"'{outcome}")
        tables[name] = table.rename(columns={"in_donors": "in_cbop"})
    for failure in tables["estimator_failures"].itertuples():
        if failure.estimator == settings.headline:
            raise InputError(
                f"{call.samples.quarter} is not published: its headline, {failure.estimator}, "
                f"cannot be fitted for '{failure.outcome}'. {failure.message}"
            )
    return tables


def _result_tables(call: Call, result: Result, survey_weights: pd.Series) -> Tables:
    figures = figures_of(result)
    notes = [(type(w).__name__, str(w)) for w in result.warnings if type(w) not in _SUMMARISED]
    tables = {
        "figures": figures.dropna(subset="domain") if call.domains_only else figures,
        "estimator_failures": result.failures.copy(),
        "warnings": pd.DataFrame(notes, columns=["kind", "message"]),
    }
    if call.kind == "category" or call.domains_only:
        return tables
    imputed = result.imputed().rename_axis("regon").reset_index()
    if call.on_rows and len(imputed):
        # An employer's value is the mean of its rows', each weighing its share of the vacancies.
        weights = survey_weights.to_numpy()[imputed.index % len(survey_weights)]
        sums = imputed.assign(imputed=imputed["imputed"] * weights, weight=weights)
        sums = sums.groupby(["regon", "outcome", "estimator"], sort=False, as_index=False).sum()
        imputed = sums.assign(imputed=sums["imputed"] / sums.pop("weight"))
    tables["imputed_values"] = imputed
    tables["donor_weights"] = result.donor_weights().rename_axis("regon").reset_index()
    fitted = set(figures["estimator"])
    if links := [name for name in call.samples.settings.estimation.donor_links if name in fitted]:
        tables["donor_links"] = pd.concat(map(result.donors, links)).rename(
            columns={"unit": "regon", "donor": "donor_regon"}
        )
    return tables | result.diagnostics.tables()
