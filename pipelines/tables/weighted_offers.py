"""The linked offers with their weights, on which analysts ask their own questions."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet

from estimation import CalibratedWeights
from estimation.errors import listing
from pipelines.cleaning.outcomes import value_column
from pipelines.cleaning.values import analysis_column
from pipelines.common.errors import SettingsError
from pipelines.estimating.comparison import sources_disagree
from pipelines.estimating.offer_domains import offer_domain_figures
from pipelines.estimating.quality import judged
from pipelines.estimating.samples import QuarterSamples
from pipelines.estimating.weighted_offers import (
    described_offers,
    headline_figures,
    means_over_vacancies,
    weigh_offers,
)
from pipelines.tables.columns import FIGURE_COLUMNS
from pipelines.tables.samples import SAMPLES, quarter_samples
from pipelines.tables.stage import Build, Check, Facts, Finding, Stage, not_checked, write_tables
from pipelines.tables.table import Column, Table, count, flag, number, text

QUALITIES = ("good", "caution", "unreliable", "bias_risk")  # from the best to the worst
_NOTABLE_MISS = 0.001  # absolute for a share, and relative for a mean above 1

WEIGHTED_OFFERS = Table(
    "weighted_offers",
    "Microdata: every linked offer, with a column for each covariate, each outcome (1 or 0 for a "
    "condition) and each of analysis.fields. Ask it with svy_mean, svy_total, svy_quantile and "
    "svy_diff. The weights know only what weight_targets lists. A variable that is no outcome, "
    "such as one of analysis.fields, can keep most of the register's selection bias, which "
    "neither se nor quality shows: 3 points on average for a share in the demo's population, "
    "against under 1 for an outcome. Where a published figure answers the same question, that "
    "one is official.",
    {
        "offer": text("The register's key of the offer."),
        "employer": text("Its employer, which the other tables call regon."),
        "legal_unit": text("The company that the employer is part of, for the disclosure rule."),
        "occupation": text("The whole occupation code."),
        "work_region": text("The region of the place of work. A covariate region is the seat's."),
        "work_county": text("The county of the place of work."),
        "places": count("The vacancies that the offer states."),
        "weight": number("The vacancies that it stands for. Always positive."),
        "replicates": Column(
            "FLOAT[]",
            "Its weight in each of R replicates, by Fay's method with a factor of 0.5: a variance "
            "is 4 / R times the sum of the replicates' squared deviations from the estimate.",
        ),
        "resampling": text(
            "The seed and the numbers of replicates. Quarters with the same text can be compared."
        ),
        "headline_quality": text(
            "The best quality of the headline figures that the weights follow. No macro rates a "
            "figure higher. It is caution at best if they follow no domain, such as size."
        ),
        "release": FIGURE_COLUMNS["release"],
    },
    key=("offer",),
)
WEIGHT_TARGETS = Table(
    "weight_targets",
    "What the weights of weighted_offers were calibrated to, and whether they meet it.",
    {
        "source": text("survey, for one of its margins, or headline, for one of its figures."),
        "variable": text("A term of the covariates, the major occupation group, or an outcome."),
        "level": text("The category, or a threshold of a number. Otherwise NULL."),
        "within": text(
            "NULL for the whole country, or a level of a domain that has at most six, such as "
            "size S. Such a target is followed closely, and not exactly."
        ),
        "wanted": number("The share of vacancies, or the mean over them, that the source gives."),
        "achieved": number("The same by the weights, among the offers that have a value."),
        "relaxed": flag("True if no positive and moderate weights meet it."),
        "relaxed_replicates": count("The replicates in which it is not met."),
    },
    key=("source", "variable", "level", "within"),
)


def _weighted_offers(build: Build, folder: Path) -> Facts:
    settings, samples = build.settings, quarter_samples(build)
    if not settings.analysis.replicates:
        if settings.offer_domains:
            raise SettingsError(
                f"{settings.path}: estimation.domains: {listing(settings.offer_domains)} rests on "
                "the offers' weights, so analysis.replicates cannot be 0."
            )
        return {}
    fits = build.table("fits")
    headline = headline_figures(samples, fits)
    national = headline[headline["domain"].isna()]
    disagree = sources_disagree(
        build.table("source_agreement"), settings.estimation.max_differing_counts
    )
    found = weigh_offers(samples, headline, sources_disagree=disagree)
    qualities = judged(means_over_vacancies(national), settings, disagree)["quality"]
    if found.targets["within"].isna().all():  # national targets alone leave breakdowns biased
        qualities = qualities.replace("good", "caution")
    supplied = settings.survey.replicate_columns(samples.survey_units.columns)
    draws = settings.estimation.seed, settings.estimation.replicates, len(supplied)
    rows = _offer_rows(samples).assign(
        weight=found.weights,
        resampling="/".join(map(str, (*draws, found.replicates.shape[1]))),
        # With population totals, the headline has no figure of vacancies for weights to follow.
        headline_quality=min(qualities, key=QUALITIES.index, default="bias_risk"),
    )
    _write_with_replicates(rows, found, folder / "weighted_offers.parquet")
    tables = {"weight_targets": found.targets}
    if settings.offer_domains and len(figures := offer_domain_figures(samples, found, national)):
        tables["figures"] = figures[figures.columns.intersection(fits.columns)]
    return write_tables(tables, folder)


def _offer_rows(samples: QuarterSamples) -> pd.DataFrame:
    """Return the offers under the names that analysts see."""
    offers = samples.offer_values
    columns = {
        "offer": offers["key"],
        "employer": offers["regon"],
        "legal_unit": samples.settings.country.legal_units(offers["regon"]),
        "occupation": offers["occupation_code"],
        "work_region": offers["work_region"],
        "work_county": offers["work_county"],
        "places": offers["vacancies"],
    }
    taken = set(WEIGHTED_OFFERS.columns)
    for kind, name, values in _users_columns(samples):
        while name.lower() in taken:  # DuckDB ignores the case of a name
            name = f"{kind}_{name}"
        taken.add(name.lower())
        columns[name] = values.astype("str") if values.dtype == "category" else values
    return pd.DataFrame(columns)


def _users_columns(samples: QuarterSamples) -> Iterator[tuple[str, str, pd.Series]]:
    """Yield the kind, name and values of each covariate, outcome and field."""
    settings, offers = samples.settings, described_offers(samples)
    for name in settings.unit_columns:
        yield "frame", name, offers[name]
    for name in samples.outcomes:
        # A built-in outcome of one of these names only coarsens the column that has its name.
        has_column = name in ("occupation", "work_region", "work_county")
        built_in = settings.built_in_outcomes.get(name)
        if not (has_column and built_in and built_in.field == settings.outcome_specs[name].field):
            yield "outcome", name, offers[value_column(name)]
    for name in settings.analysis.fields:
        yield "field", name, offers[analysis_column(name)]


def _write_with_replicates(rows: pd.DataFrame, found: CalibratedWeights, path: Path) -> None:
    """Write the replicates straight from their array, since pandas would make a list of each."""
    weights, width = found.replicates.ravel(), found.replicates.shape[1]
    lists = pa.ListArray.from_arrays(np.arange(0, len(weights) + 1, width, dtype=np.int32), weights)
    table = pa.Table.from_pandas(rows, preserve_index=False).append_column("replicates", lists)
    pyarrow.parquet.write_table(table, path, use_dictionary=list(rows.columns))


def weights_meet_targets(build: Build) -> Finding:
    """The offers' weights reproduce the survey's margins and the headline's national figures."""
    if not build.path("weighted_offers", "weight_targets").exists():
        return not_checked("analysis.replicates is 0, so the offers have no weights.")
    targets = build.table("weighted_offers", "weight_targets")
    gaps = (targets["achieved"].fillna(0) - targets["wanted"]).abs()
    misses = gaps / targets["wanted"].abs().clip(lower=1)
    misses = misses[targets["relaxed"] & targets["within"].isna()]
    worst = max(misses, default=0.0)
    missed = targets.loc[misses[misses > _NOTABLE_MISS].sort_values(ascending=False).index]
    message = f"{targets['relaxed'].sum()} of {len(targets)} targets had to be relaxed."
    if len(missed):
        names = missed["variable"] + (" " + missed["level"]).fillna("")
        message += f" The weights miss {listing(names)} by up to {worst:.1%}; see weight_targets."
    return Finding(missed.empty, worst, message, _NOTABLE_MISS)


STAGES = (
    Stage(
        "weighted_offers",
        "The linked offers, weighted to the survey and the headline, with replicate weights.",
        _weighted_offers,
        upstream=(*SAMPLES, "fits", "source_agreement"),
        tables=(WEIGHTED_OFFERS, WEIGHT_TARGETS),
        checks=(Check(weights_meet_targets, affects_headline=False),),
    ),
)
