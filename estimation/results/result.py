"""The object that `estimate` returns."""

import html
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from estimation.arrays import Floats
from estimation.errors import EstimationError, OptionError, suggest
from estimation.estimators.figures import Figures
from estimation.estimators.imputers import ObservedImputer
from estimation.estimators.matched import MatchingImputer
from estimation.results.diagnostics import Diagnostics, donor_weights
from estimation.results.table import FIGURE, Key
from estimation.samples import Samples
from estimation.variance.options import Variance
from estimation.weighting.of_result import replicate_weights

_HEADLINE = ["estimate", "se", "cv", "ci_low", "ci_high", "caveats"]
MAX_PAIRS = 20_000_000


class Result:
    """What `estimate` returns: the figures, and what is behind them.

    Programs do not build one themselves.

    Attributes:
        warnings: Every warning of the call.
        failures: With `failures="record"`, a table of the estimators that could not be fitted: the
            `term` at fault, its figures `in_donors` and `in_survey`, and the `message`.
        diagnostics: Tables such as `balance`, `overlap` and `coefficients`.
        variance, confidence, seed: The call's.

    Example:
        The examples of the methods go on from this one.

        >>> survey = pd.DataFrame({"g": ["a", "a", "a", "b"] * 10, "weight": 10})
        >>> donors = pd.DataFrame({"g": ["a", "b"] * 20, "y": [0, 1, 1, 1] * 10})
        >>> design = SurveyDesign(survey, "weight")
        >>> result = estimate("y ~ g", donors, design, method="nn", by="g", variance="bootstrap")
        >>> result.failures.empty
        True
    """

    def __init__(
        self,
        samples: Samples,
        fitted: dict[Key, list[Figures]],
        table: pd.DataFrame,
        deviations: Floats | None,
        k_tables: dict[Key, pd.DataFrame],
        failures: dict[Key, EstimationError],
        variance: Variance,
        confidence: float,
    ) -> None:
        self._samples, self._fitted, self._deviations = samples, fitted, deviations
        # Categories and thresholds share their weights and matches, so any one shows those.
        self._estimators = {key: _main(own).estimator for key, own in fitted.items()}
        self._table = table if table["category"].notna().any() else table.drop(columns="category")
        self.variance, self.confidence, self.seed = variance, confidence, samples.seed
        observed = all(isinstance(e.imputer, ObservedImputer) for e in self._estimators.values())
        self.keyed = bool(
            (samples.donors.key or samples.donors.clusters or observed)
            and (samples.totals or samples.design.key)
        )
        self.warnings = tuple(samples.warnings)
        self._failures = [
            (*key, error.term, error.in_donors, error.in_survey, str(error))
            for key, error in failures.items()
        ]
        self.diagnostics = Diagnostics(samples, self._estimators, self._table, k_tables)

    @cached_property
    def failures(self) -> pd.DataFrame:
        names = ["outcome", "estimator", "term", "in_donors", "in_survey", "message"]
        table = pd.DataFrame(self._failures, columns=names)
        return table.astype({"term": "str", "in_donors": float, "in_survey": float})

    def to_frame(self, *, overall: bool = False) -> pd.DataFrame:
        """The figures.

        Args:
            overall: With `by=`, add the whole population, whose `domain` and `level` are empty.

        Returns:
            A table with one row for each figure: its labels, `estimate`, `se`, the limits `ci_low`
            and `ci_high`, the parts of its variance, `df`, and `caveats`.

        Example:
            >>> result.to_frame(overall=True)["estimate"].round(3).tolist()
            [0.625, 0.5, 1.0]
        """
        table = self._table
        if table["domain"].isna().all():
            return table.copy() if overall else table.drop(columns=["domain", "level"])
        return table[table["domain"].notna() | overall].reset_index(drop=True)

    def deviations(self) -> Floats:
        """The bootstrap's replicates, which `change` compares between periods.

        Returns:
            For each row of `to_frame(overall=True)`, how far each replicate lies from the centre,
            scaled so that the squares add up to the variance. NaN marks one that failed.

        Example:
            >>> result.deviations().shape
            (3, 500)
        """
        if self._deviations is None:
            raise OptionError("Only variance='bootstrap' keeps replicates.")
        return self._deviations.copy()

    def imputed(self) -> pd.DataFrame:
        """Each survey unit's imputed value.

        Returns:
            A table of `outcome`, `estimator` and `imputed`, indexed as the survey is. For DR these
            are the outcome model's values, before the correction by the residuals. A categorical
            outcome has a row for each `category`, with the unit's share of it. A call that asks
            only for quantiles imputes no values.

        Example:
            >>> result.imputed()["imputed"][:4].round(3).tolist()
            [0.5, 0.5, 0.5, 1.0]
        """
        tables = []
        for key, own in self._fitted.items():
            for category in dict.fromkeys(each.category for each in own):
                estimator = _main([each for each in own if each.category == category]).estimator
                is_value = estimator.samples.responses[estimator.outcome].kind != "threshold"
                if is_value and (imputed := estimator.full_fit.imputed) is not None:
                    table = _by_unit({key: imputed[:, 0]}, self._samples.survey.index, "imputed")
                    tables.append(table.assign(category=category) if category else table)
        return pd.concat(tables) if tables else _by_unit({}, pd.Index([]), "imputed")

    def donor_weights(self) -> pd.DataFrame:
        """How many population units each donor stands for, by weighting or by being matched.

        Returns:
            A table of `outcome`, `estimator` and `weight`, indexed as the donors are.

        Example:
            >>> result.donor_weights()["weight"][:2].round(3).tolist()
            [15.0, 5.0]
        """
        donors = self._samples.donors
        weights = {key: donor_weights(each) for key, each in self._estimators.items()}
        values = {
            key: np.bincount(donors.row_of_case, each, len(donors.index)).astype(float)
            for key, each in weights.items()
            if each is not None
        }
        return _by_unit(values, donors.index, "weight")

    def replicate_weights(
        self, estimator: str | None = None, statistic: str | None = None
    ) -> pd.DataFrame:
        """Positive weights that reproduce the survey's margins and the estimates, with replicates.

        They give any other question about the donors an answer and a standard error. A variable
        that is neither an outcome nor a covariate keeps some of its selection bias.

        Args:
            estimator: Whose overall means the weights reproduce, if the call had several.
            statistic: Which mean, by default the first. With "ratio:COLUMN" the weights add up
                to that column's total.

        Returns:
            A table of `weight`, `replicate_1` and so on, indexed as the donors are, or as their
            `Parts` if they have any. The replicates are the call's, or else 200. A variance is
            `attrs["scale"]` times the sum of the replicates' squared deviations from the estimate,
            as in Fay's method with `attrs["rho"]`. `attrs["relaxed"]` lists any target not met.

        Example:
            >>> weights = result.replicate_weights()
            >>> (donors["y"] @ weights / weights.sum()).round(3)[["weight"]].tolist()
            [0.625]
        """
        return replicate_weights(self._samples, self._fitted, self.variance, estimator, statistic)

    def donors(self, estimator: str | None = None, outcome: str | None = None) -> pd.DataFrame:
        """Every survey unit and donor that NN or PMM paired.

        Args:
            estimator, outcome: Keep to one of each. By default all are listed.

        Returns:
            A table of `outcome`, `estimator`, the index of the `unit` and of the `donor`, and the
            donor's `share` of the unit's value.

        Example:
            >>> result.donors("nn").query("unit == 0")["share"].round(3).unique().tolist()
            [0.05]
        """
        matched = {
            key: each.imputer.matches
            for key, each in self._estimators.items()
            if isinstance(each.imputer, MatchingImputer)
            and outcome in (None, key[0])
            and estimator in (None, key[1])
        }
        if not matched:
            raise OptionError("donors() needs a matching estimator (NN or PMM) that was fitted.")
        if (pairs := sum(matches.pair_count() for matches in matched.values())) > MAX_PAIRS:
            raise OptionError(
                f"Ties make {pairs:,} pairs, above the limit of {MAX_PAIRS:,}. Ask for one "
                "estimator and outcome, or use ties='random', which gives k donors a unit."
            )
        donors, tables = self._samples.donors, []
        for (name, label), matches in matched.items():
            found = matches.pairs()
            table = pd.DataFrame(
                {
                    "unit": self._samples.survey.index[found.row],
                    "donor": donors.index[donors.row_of_case[found.col]],
                    "share": found.data,
                }
            )
            tables.append(
                table.assign(outcome=name, estimator=label)[["outcome", "estimator", *table]]
            )
        return pd.concat(tables, ignore_index=True)

    def summary(self) -> str:
        """The result, to be printed.

        Returns:
            The figures, the main diagnostics and the warnings.

        Example:
            >>> result.summary().splitlines()[0]
            '40 donors and 40 survey units; bootstrap variance; 95% intervals'
        """
        sections = [self._heading(), _text(self._headline())]
        for name in (
            "variance_components",
            "effective_sample_size",
            "donor_reuse",
            "match_distances",
        ):
            if not (table := getattr(self.diagnostics, name)).empty:
                sections.append(f"{name.replace('_', ' ').capitalize()}\n{_text(table)}")
        return "\n\n".join([*sections, *(f"Warning: {warning}" for warning in self.warnings)])

    def plot(self, kind: str = "estimates") -> Any:
        """Draw the whole population's estimates, or a diagnostic.

        Args:
            kind: "estimates", "balance", "overlap", "variance" or "k_sensitivity".

        Returns:
            A matplotlib figure, which pyplot does not hold.

        Example:
            >>> result.plot("balance").axes[0].get_title(loc="left")
            'y, nn'
        """
        from estimation.results import plots  # matplotlib is slow to import

        if kind == "estimates":
            table = self._table
            return plots.estimates(
                table[table["domain"].isna() & (table["statistic"] == table["statistic"][0])]
            )
        if kind not in plots.DIAGNOSTIC_PLOTS:
            raise OptionError(
                f"Unknown plot '{kind}'. {suggest(kind, ['estimates', *plots.DIAGNOSTIC_PLOTS])}"
            )
        name, draw = plots.DIAGNOSTIC_PLOTS[kind]
        if (table := getattr(self.diagnostics, name)).empty:
            raise OptionError(f"None of these estimators has a table of {name}.")
        return draw(table)

    def __repr__(self) -> str:
        return "\n".join(
            [self._heading(), _text(self._headline()), *(f"Warning: {w}" for w in self.warnings)]
        )

    def _repr_html_(self) -> str:
        notes = "".join(f"<p>Warning: {html.escape(str(warning))}</p>" for warning in self.warnings)
        table = self._headline().to_html(index=False, float_format="{:.4g}".format, na_rep="")
        return f"<p>{html.escape(self._heading())}</p>{table}{notes}"

    def _heading(self) -> str:
        samples = self._samples
        source = "population totals" if samples.totals else f"{len(samples.survey):,} survey units"
        return (
            f"{len(samples.donors):,} donors and {source}; "
            f"{type(self.variance).__name__.lower()} variance; {self.confidence * 100:g}% intervals"
        )

    def _headline(self) -> pd.DataFrame:
        table = self._table.reindex(columns=[*FIGURE, *_HEADLINE]).dropna(axis=1, how="all")
        return table.drop(columns=[] if table["caveats"].any() else "caveats")


def _main(figures: list[Figures]) -> Figures:
    """Those of the outcome's own value, if there are any."""
    responses = figures[0].targets.samples.responses
    return next((f for f in figures if responses[f.estimator.outcome].kind == "value"), figures[0])


def _by_unit(values: dict[Key, Floats], index: pd.Index, name: str) -> pd.DataFrame:
    tables = [
        pd.DataFrame({"outcome": outcome, "estimator": label, name: column}, index=index)
        for (outcome, label), column in values.items()
    ]
    return pd.concat(tables) if tables else pd.DataFrame(columns=["outcome", "estimator", name])


def _text(table: pd.DataFrame) -> str:
    return str(table.to_string(index=False, float_format="{:.4g}".format, na_rep=""))
