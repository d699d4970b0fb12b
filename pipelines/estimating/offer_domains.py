"""The headline's figures for domains that describe an offer, from the offers' weights."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from estimation import (
    CAVEATS,
    CROSS,
    Bootstrap,
    CalibratedWeights,
    ReplicateWeights,
    SurveyDesign,
    label,
    survey_estimate,
    with_caveats,
)
from pipelines.cleaning.outcomes import value_column
from pipelines.cleaning.values import analysis_column
from pipelines.common.replicates import packed, unpacked
from pipelines.estimating.calls import STATISTICS
from pipelines.estimating.fitting import figures_of, stacked
from pipelines.estimating.levels import UNKNOWN
from pipelines.estimating.samples import QuarterSamples
from pipelines.estimating.weighted_offers import described_offers

_DIGITS = {f"occupation_{digits}": digits for digits in range(2, 7)}
# These describe one figure, so a domain does not take them over from the national one.
_OF_ONE_FIGURE = ("heaped", "impossible", "no_variation")
_OF_TWO_SAMPLES = ["se_analytic", "se_v1", "se_v2", "se_with_v2", "se_refit"]


def with_offer_domains(samples: QuarterSamples) -> pd.DataFrame:
    """Return the linked offers with a column of text for each part of an offer-level domain."""
    settings, offers = samples.settings, described_offers(samples)
    fields = {field.lower(): analysis_column(field) for field in settings.analysis.fields}
    parts = {}
    for name in (part for each in settings.offer_domains for part in each.split(CROSS)):
        if name in _DIGITS:
            codes = offers["occupation_code"]
            values = codes.str[: _DIGITS[name]].where(codes.str.len() >= _DIGITS[name])
        elif name == "vacancies":  # the employer's, as in every other domain
            values = offers["regon"].map(samples.cbop_units.set_index("regon")[name])
        elif name in settings.outcome_specs and name != "occupation":
            values = offers[value_column(name)].astype(object)
        else:
            values = offers[name if name in offers else fields[name]]
        texts = values.map({value: label(value) for value in values.dropna().unique()})
        parts[name] = texts.astype("str").fillna(UNKNOWN)
    return samples.offer_values.assign(**parts)


def offer_domain_figures(
    samples: QuarterSamples, found: CalibratedWeights, national: pd.DataFrame
) -> pd.DataFrame:
    """Return the figures in the shape of the fits. Their totals add up to the `national` ones."""
    figures = stacked(_figures(samples, found))
    if figures.empty:
        return figures
    whole = figures[["outcome", "category", "statistic"]].merge(national, how="left")
    codes = whole["caveats"].fillna("").str.split("; ")
    inherited = {
        code: [code in own for own in codes] for code in CAVEATS if code not in _OF_ONE_FIGURE
    }
    # Two quarters are compared in the replicates that both have, so the others count as failed.
    deviations = np.full((len(figures), unpacked(national["deviations"][:1]).shape[1]), np.nan)
    kept = found.replicates.shape[1]
    deviations[:, :kept] = unpacked(figures["deviations"])[:, :kept]
    return figures.assign(
        estimator=samples.settings.headline,
        n_survey=national["n_survey"].max(),
        caveats=with_caveats(figures["caveats"], inherited),
        deviations=packed(deviations),
        **dict.fromkeys(_OF_TWO_SAMPLES, np.nan),
    )


def _figures(samples: QuarterSamples, found: CalibratedWeights) -> Iterator[pd.DataFrame]:
    settings, offers = samples.settings, described_offers(samples)
    parts = with_offer_domains(samples)
    weights = pd.DataFrame(np.column_stack([found.weights, found.replicates]), offers.index)
    weights = weights.add_prefix("w")
    replicates = ReplicateWeights(
        columns=tuple(weights.columns[1:]), scale=found.scale, degrees=found.replicates.shape[1]
    )
    for domain in settings.offer_domains:
        first, *others = (parts[name] for name in domain.split(CROSS))
        levels = first.str.cat(others, sep=CROSS) if others else first
        for name in samples.outcomes:
            if name in domain.split(CROSS) and name != "occupation":
                continue
            # An employer's like offers are one row, so that the rows count independent units.
            keys = [offers["regon"], levels.rename("level"), offers[value_column(name)].rename("y")]
            sums = weights.groupby(keys, observed=True).sum()
            # As in the headline, offers with a value stand for those without.
            rows = (sums * (weights.sum() / sums.sum())).reset_index().assign(vacancies=1)
            kind = settings.outcome_specs[name].kind
            result = survey_estimate(
                "C(y)" if kind == "category" else "y",
                SurveyDesign(rows, "w0", replicate_weights=replicates),
                by="level",
                statistic=[each for each in STATISTICS[kind] if each.times],
                variance=Bootstrap(replicates=2, linearise="all"),  # the design has its own
                confidence=settings.estimation.confidence,
            )
            table = figures_of(result).dropna(subset="domain")
            employers = table["level"].map(rows.groupby("level")["regon"].nunique())
            yield table.assign(outcome=name, domain=domain, n_nonprob=employers)
