"""Tables that show whether an estimate's assumptions hold. Each is computed when first read."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
import pandas as pd

from estimation.arrays import Floats
from estimation.estimators.bridged import BridgedImputer
from estimation.estimators.estimator import Estimator
from estimation.estimators.matched import MatchingImputer
from estimation.formula.factors import Factor
from estimation.models.outcome import OutcomeModel
from estimation.results.table import Key
from estimation.samples import Samples

_QUANTILES = {"min": 0, "p05": 0.05, "p25": 0.25, "median": 0.5, "p75": 0.75, "p95": 0.95, "max": 1}
DIAGNOSTICS = (
    "coefficients",
    "balance",
    "overlap",
    "effective_sample_size",
    "match_distances",
    "donor_reuse",
    "variance_components",
    "k_sensitivity",
    "pooling",
)


def donor_weights(estimator: Estimator) -> Floats | None:
    """How many population units each donor stands for, by weighting or by being matched."""
    if (weights := estimator.full_fit.donor_weights) is not None:
        return weights[:, 0]
    if isinstance(estimator.imputer, MatchingImputer):
        return estimator.imputer.matches.spread(estimator.samples.block.survey_weights)[:, 0]
    return None


class Diagnostics:
    """A result's `diagnostics`. Each table is empty if none of the estimators has it."""

    def __init__(
        self,
        samples: Samples,
        estimators: dict[Key, Estimator],
        table: pd.DataFrame,
        k_tables: dict[Key, pd.DataFrame],
    ) -> None:
        self._samples, self._estimators = samples, estimators
        self._table, self._k_tables = table, k_tables

    def tables(self) -> dict[str, pd.DataFrame]:
        """Every table that applies to these estimators."""
        return {name: table for name in DIAGNOSTICS if not (table := getattr(self, name)).empty}

    @cached_property
    def coefficients(self) -> pd.DataFrame:
        """Of the outcome and propensity models, with sandwich standard errors."""

        def rows(estimator: Estimator) -> pd.DataFrame | None:
            models = {"outcome": self._model_of(estimator), "propensity": estimator.propensity}
            tables = {name: model.coefficient_table() for name, model in models.items() if model}
            found = [
                t.assign(model=name)[["model", *t.columns]]
                for name, t in tables.items()
                if t is not None
            ]
            return pd.concat(found) if found else None

        return self._for_each(rows)

    @cached_property
    def balance(self) -> pd.DataFrame:
        """Covariate means before and after weighting or matching; gaps are in donor SDs."""

        def rows(estimator: Estimator) -> pd.DataFrame | None:
            if (weights := donor_weights(estimator)) is None:
                return None
            tables = [self._balance(f, weights) for f in self._samples.covariates(None).factors]
            return pd.concat(tables) if tables else None

        return self._for_each(rows)

    @cached_property
    def overlap(self) -> pd.DataFrame:
        """Quantiles of the propensity or the prediction in each sample, the survey's weighted."""

        def rows(estimator: Estimator) -> pd.DataFrame | None:
            model, whole = self._model_of(estimator), self._samples.block
            if self._samples.totals:
                return None
            if propensity := estimator.propensity:
                score, cells = "propensity", propensity.covariates
                donors, survey = map(propensity.probabilities, (cells.donors, cells.survey))
            elif model:
                score, cells, whole = "prediction", model.covariates, model.samples.block
                donors = model.predict(whole).donors[cells.donors.of_unit, 0]
                survey = model.predict(whole).survey[cells.survey.of_unit, 0]
            else:
                return None
            spreads = {
                "donors": _spread(donors, whole.donor_weights[:, 0], survey),
                "survey": _spread(survey, whole.survey_weights[:, 0], donors),
            }
            return pd.DataFrame({"score": score, "sample": s, **own} for s, own in spreads.items())

        return self._for_each(rows)

    @cached_property
    def effective_sample_size(self) -> pd.DataFrame:
        """Kish's: how many equally weighted donors would be as precise."""

        def rows(estimator: Estimator) -> pd.DataFrame | None:
            if (weights := donor_weights(estimator)) is None:
                return None
            row = {
                "donors": len(weights),
                "effective_donors": weights.sum() ** 2 / np.sum(weights**2),
                "largest_weight": weights.max(),
            }
            return pd.DataFrame([row])

        return self._for_each(rows)

    @cached_property
    def match_distances(self) -> pd.DataFrame:
        """Quantiles, over survey units, of the mean distance to their donors."""

        def rows(estimator: Estimator) -> pd.DataFrame | None:
            if not isinstance(imputer := estimator.imputer, MatchingImputer):
                return None
            distances = imputer.matches.mean_distances()
            quantiles = {name: np.quantile(distances, share) for name, share in _QUANTILES.items()}
            return pd.DataFrame(
                [{"k": imputer.k, "exact_share": np.mean(distances < 1e-9), **quantiles}]
            )

        return self._for_each(rows)

    @cached_property
    def donor_reuse(self) -> pd.DataFrame:
        """The paper's condition B3: the sum of the donors' squared shares should be near zero."""

        def rows(estimator: Estimator) -> pd.DataFrame | None:
            if not isinstance(imputer := estimator.imputer, MatchingImputer):
                return None
            weights = self._samples.block.survey_weights
            shares = imputer.matches.spread(weights / weights.sum())[:, 0]
            row = {
                "donors_used": np.sum(shares > 0),
                "largest_share": shares.max(),
                "sum_of_squared_shares": shares @ shares,
            }
            return pd.DataFrame([row])

        return self._for_each(rows)

    @cached_property
    def variance_components(self) -> pd.DataFrame:
        """V1 (from the survey) against V2 (from the donors), for the whole population."""
        whole = self._table[self._table["domain"].isna()].reset_index(drop=True)
        table = whole.filter(["outcome", "estimator", "category", "statistic", "v1", "v2"])
        return table.assign(v2_share=table["v2"] / (table["v1"] + table["v2"]))

    @cached_property
    def k_sensitivity(self) -> pd.DataFrame:
        """The mean and its analytic standard error by k, with `k="auto"` or `sensitivity=True`."""
        return _stacked(self._k_tables)

    @cached_property
    def pooling(self) -> pd.DataFrame:
        """For `bridged`, each category's units in both samples, and how far it is pooled."""

        def rows(estimator: Estimator) -> pd.DataFrame | None:
            imputer = estimator.imputer
            if isinstance(imputer, BridgedImputer) and imputer.is_corrected:
                return imputer.bridge.groups
            return None

        return self._for_each(rows)

    def _model_of(self, estimator: Estimator) -> OutcomeModel | None:
        """The model of the outcome itself; those of its categories or thresholds are too many."""
        model = estimator.imputer.model if estimator.imputer else None
        return model if model and model.samples.responses[model.outcome].kind == "value" else None

    def _for_each(self, rows: Callable[[Estimator], pd.DataFrame | None]) -> pd.DataFrame:
        tables = {key: rows(estimator) for key, estimator in self._estimators.items()}
        return _stacked({key: table for key, table in tables.items() if table is not None})

    def _balance(self, factor: Factor, weights: Floats) -> pd.DataFrame:
        samples, covariates = self._samples, self._samples.covariates(None)

        def means(values: np.ndarray, cell_weights: Floats) -> Floats:
            if factor.levels is None:
                return np.array([np.average(values, weights=cell_weights)])
            return np.bincount(values, cell_weights, len(factor.levels)) / cell_weights.sum()

        terms = (
            [factor.name]
            if factor.levels is None
            else [f"{factor.name}[{level}]" for level in factor.levels]
        )
        own = covariates.donors.add_up(samples.donors.weights)
        before, after = (
            means(factor.donors, own),
            means(factor.donors, covariates.donors.add_up(weights)),
        )
        if samples.totals:
            population = samples.totals.known_means(terms)
        else:
            population = means(factor.survey, covariates.survey.add_up(samples.design.weights))
        variance = (
            before * (1 - before) if factor.levels else means((factor.donors - before) ** 2, own)
        )
        spread = np.sqrt(np.where(variance > 0, variance, 1))
        return pd.DataFrame(
            {
                "term": terms,
                "population": population,
                "before": before,
                "after": after,
                "gap_before": (before - population) / spread,
                "gap_after": (after - population) / spread,
            }
        )


def _spread(values: Floats, weights: Floats, others: Floats) -> dict[str, float]:
    quantiles = np.quantile(
        values, list(_QUANTILES.values()), weights=weights, method="inverted_cdf"
    )
    outside = (values < others.min() - 1e-10) | (values > others.max() + 1e-10)
    return {
        **dict(zip(_QUANTILES, quantiles, strict=True)),
        "outside_share": float(np.average(outside, weights=weights)),
    }


def _stacked(tables: dict[Key, pd.DataFrame]) -> pd.DataFrame:
    if not tables:
        return pd.DataFrame()
    return (
        pd.concat(tables, names=["outcome", "estimator"])
        .reset_index(["outcome", "estimator"])
        .reset_index(drop=True)
    )
