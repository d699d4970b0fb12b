"""Weights for a quarter's linked offers, calibrated to the survey and to the headline."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd

from estimation import CalibratedWeights, Donors, EstimationWarning, calibrated_weights
from pipelines.cleaning.outcomes import value_column
from pipelines.common.replicates import unpacked
from pipelines.estimating.fitting import fit_quarter
from pipelines.estimating.samples import OCCUPATION, QuarterSamples

_OVER_VACANCIES = ("vacancy_share", "vacancy_mean")
# A very large quarter gets fewer replicates, so that its weights fit in memory.
_MOST_WEIGHTS, _FEWEST_REPLICATES = 100_000_000, 20
_PLACES = "places of the offer"


def national_figures(samples: QuarterSamples, fits: pd.DataFrame) -> pd.DataFrame:
    """Return the headline's national figures. If they have no replicates, fit them with some."""
    settings = samples.settings
    if "deviations" not in fits:
        alone = {"estimators": (settings.headline,), "domains": (), "donor_links": ()}
        chosen = settings.estimation.model_copy(update=alone | {"variance": "linearised_bootstrap"})
        again = replace(samples, settings=settings.model_copy(update={"estimation": chosen}))
        fits = fit_quarter(again)["figures"]
    return fits[(fits["estimator"] == settings.headline) & fits["domain"].isna()]


def followed(national: pd.DataFrame) -> pd.DataFrame:
    """Keep the figures that the weights reproduce: each outcome's shares or mean over vacancies."""
    return national[national["statistic"].isin(_OVER_VACANCIES)]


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


def weigh_offers(samples: QuarterSamples, national: pd.DataFrame) -> CalibratedWeights:
    """Weigh the rows of `described_offers` to the survey's vacancies and the `national` figures."""
    settings, chosen = samples.settings, samples.settings.estimation
    # Under the survey's name, the register's count would pass for one of the margins.
    offers = described_offers(samples).rename(columns={"vacancies": _PLACES})
    figures, deviations = followed(national), unpacked(national["deviations"])
    deviations = np.nan_to_num(deviations[national.index.isin(figures.index)])
    # Replicates are stored without their scale, which the standard error gives back.
    lengths = np.linalg.norm(deviations, axis=1)
    deviations *= (figures["se"].fillna(0) / np.where(lengths > 0, lengths, 1)).to_numpy()[:, None]
    fitting = max(_MOST_WEIGHTS // len(offers), _FEWEST_REPLICATES)
    with warnings.catch_warnings(action="ignore", category=EstimationWarning):
        found = calibrated_weights(
            chosen.covariates + f" + {OCCUPATION}" * samples.has_rows,
            Donors(offers, key="regon", clusters="regon", pseudo_weights=_PLACES),
            samples.survey_rows if samples.has_rows else samples.survey,
            (figures.assign(outcome=figures["outcome"].map(value_column)), deviations),
            method=settings.methods[settings.headline],
            per="vacancies",
            replicates=min(settings.analysis.replicates, chosen.replicates, fitting),
            seed=chosen.seed,
        )
    outcome_of = {value_column(name): name for name in samples.outcomes}
    targets = found.targets.replace({"variable": outcome_of, "source": {"estimate": "headline"}})
    return found._replace(targets=targets)
