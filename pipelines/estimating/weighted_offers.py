"""Weights for a quarter's linked offers, calibrated to the survey and to the headline."""

import contextlib
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from estimation import (
    CalibratedWeights,
    Donors,
    EstimationError,
    Statistic,
    SurveyDesign,
    calibrated_weights,
    estimate,
)
from pipelines.cleaning.outcomes import value_column
from pipelines.common.replicates import unpacked
from pipelines.estimating.calls import QUANTILES, headline_alone, planned_calls, variance_of
from pipelines.estimating.fitting import figures_of, fit_quarter
from pipelines.estimating.samples import OCCUPATION, QuarterSamples
from pipelines.settings.project import Settings

# A very large quarter gets fewer replicates, so that its weights fit in memory.
_MOST_WEIGHTS, _FEWEST_REPLICATES = 100_000_000, 20


def headline_figures(samples: QuarterSamples, fits: pd.DataFrame) -> pd.DataFrame:
    """Return the headline's figures. If they have no replicates, fit them again with some."""
    if "deviations" not in fits:
        fits = fit_quarter(replace(samples, settings=_with_replicates(samples.settings)))["figures"]
    return fits[fits["estimator"] == samples.settings.headline]


def means_over_vacancies(figures: pd.DataFrame) -> pd.DataFrame:
    return figures[figures["statistic"].isin(("vacancy_share", "vacancy_mean"))]


def described_offers(samples: QuarterSamples) -> pd.DataFrame:
    """Return each linked offer with its employer's columns, and with categories as published."""
    offers, units = samples.offer_values, samples.cbop_units.set_index("regon")
    pooled = {
        value_column(name): samples.offers([name])[value_column(name)]
        for name in samples.outcomes
        if samples.settings.outcome_specs[name].kind == "category"
    }
    of_frame = {name: offers["regon"].map(units[name]) for name in samples.settings.unit_columns}
    return offers.assign(**pooled, **of_frame)


def weigh_offers(
    samples: QuarterSamples, headline: pd.DataFrame, *, sources_disagree: bool
) -> CalibratedWeights:
    """Weigh the rows of `described_offers` to the survey's vacancies and the headline's figures."""
    settings, offers = samples.settings, described_offers(samples)
    chosen = settings.estimation
    # The register's count is taken out, or it would pass for the survey's in a margin or a domain.
    start = offers.pop("vacancies").astype(float)
    if sources_disagree:
        # Four times the places then mean about twice the vacancies: among 688 real employers in
        # both sources, the exponent was 0.43, with a standard error of 0.07.
        start /= np.sqrt(start.groupby(offers["regon"]).transform("sum"))
    fitting = max(_MOST_WEIGHTS // len(offers), _FEWEST_REPLICATES)
    figures = pd.concat([means_over_vacancies(headline), *_distributions(samples, headline)])
    figures = figures.dropna(subset="se")  # it would pass for a figure with no error
    # Population totals leave no figure to follow, but the number of replicates still counts.
    deviations = _deviations(figures) if len(figures) else _deviations(headline[:1])[:0]
    found = calibrated_weights(
        chosen.covariates + f" + {OCCUPATION}" * samples.has_rows,
        Donors(offers, key="regon", clusters="regon", pseudo_weights=start),
        _survey(samples),
        (figures.assign(outcome=figures["outcome"].map(value_column)), deviations),
        method=settings.methods[settings.headline],
        per="vacancies",
        replicates=min(settings.analysis.replicates, chosen.replicates, fitting),
        seed=chosen.seed,
    )
    outcome_of = {value_column(name): name for name in samples.outcomes}
    targets = found.targets.replace({"variable": outcome_of, "source": {"estimate": "headline"}})
    return found._replace(targets=targets)


def _survey(samples: QuarterSamples) -> SurveyDesign:
    """Return the survey as the headline has it, without any rows that it dropped."""
    survey = samples.survey_rows if samples.has_rows else samples.survey
    if survey.missing != "drop":
        return survey
    is_complete = survey.data.filter(samples.settings.unit_columns).notna().all(axis=1)
    return survey.keeping(is_complete.to_numpy())


def _distributions(samples: QuarterSamples, figures: pd.DataFrame) -> Iterator[pd.DataFrame]:
    """Yield the headline's shares of vacancies at or below each of a number's quantiles.

    Weights that knew only the mean would reach it through the few highest values, and leave the
    median where the register has it.
    """
    headline = samples.settings.headline
    quantiles = figures[figures["statistic"].isin(QUANTILES) & figures["domain"].isna()]
    for call in planned_calls(samples):
        name = call.outcomes[0]
        values = quantiles["estimate"][quantiles["outcome"] == name]
        if values.empty or headline not in call.methods or call.domains_only:
            continue
        below = {str(each): float(each) for each in values}
        shares = tuple(
            Statistic(name=text, at_most=value, times="vacancies", over="vacancies")
            for text, value in below.items()
        )
        # Weights can do without these, so a failure here must not stop the quarter.
        with contextlib.suppress(EstimationError):
            result = estimate(
                **replace(call, statistics=shares).arguments(),
                method=call.methods_with_overlap()[headline],
                by=call.domains,
                variance=variance_of(_with_replicates(samples.settings)),
            )
            table = figures_of(result)
            yield table.assign(outcome=name, at_most=table["statistic"].map(below))


def _with_replicates(settings: Settings) -> Settings:
    """Return the settings of the headline alone, with the quickest bootstrap."""
    return headline_alone(settings, variance="linearised_bootstrap")


def _deviations(figures: pd.DataFrame) -> NDArray[np.float64]:
    """Unpack the replicates. They are stored without their scale, which `se` gives back."""
    deviations = np.nan_to_num(unpacked(figures["deviations"]))
    lengths = np.linalg.norm(deviations, axis=1, keepdims=True)
    return deviations * figures[["se"]].to_numpy() / np.where(lengths, lengths, 1)
