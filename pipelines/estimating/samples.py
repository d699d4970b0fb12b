"""A quarter's two samples in the library's terms: by employer, or by employer and occupation."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, wraps
from typing import Any, TypeVar, cast

import pandas as pd

from estimation import CROSS, Donors, Parts, PopulationTotals, SurveyDesign
from estimation.choices import MissingRule
from pipelines.cleaning.outcomes import value_column
from pipelines.common.errors import InputError
from pipelines.common.periods import Period
from pipelines.estimating.design import by_regon, survey_design
from pipelines.estimating.levels import pooled, rest_of
from pipelines.settings.outcomes import Category
from pipelines.settings.project import Settings

OCCUPATION = "occupation"  # the major group
# This is the major group as a covariate. A group that the register lacks joins the commonest.
MODELLED_GROUP = "occupation_group"
EARLIER_QUARTER = "earlier_quarter"
_ROW = ["regon", OCCUPATION]
_SHARE = "share_of_employer"
_MANY_UNITS = 120_000

Preparing = TypeVar("Preparing", bound=Callable[..., Any])


def _once(prepare: Preparing) -> Preparing:
    """Keep what a method prepares for some outcomes, since several calls and stages ask for it."""

    @wraps(prepare)
    def prepared(samples: "QuarterSamples", outcomes: Sequence[str], **options: bool) -> Any:
        kept, key = vars(samples).setdefault("_kept", {}), (prepare, *outcomes, *options.items())
        made = kept[key] if key in kept else prepare(samples, outcomes, **options)
        return made if samples.is_large else kept.setdefault(key, made)

    return cast(Preparing, prepared)


@dataclass(frozen=True, eq=False)
class QuarterSamples:
    """The tables are those of the stages. `levels` are the kept ones of each category."""

    settings: Settings
    quarter: Period
    cbop_units: pd.DataFrame
    offer_values: pd.DataFrame
    survey_units: pd.DataFrame
    survey_occupations: pd.DataFrame
    levels: Mapping[str, Sequence[str]]
    earlier_offers: pd.DataFrame = field(default_factory=pd.DataFrame)
    earlier_employers: pd.DataFrame = field(default_factory=pd.DataFrame)

    @property
    def is_large(self) -> bool:
        """Whether the samples are so large that memory matters more than speed."""
        return len(self.cbop_units) + len(self.survey_units) > _MANY_UNITS

    @cached_property
    def outcomes(self) -> list[str]:
        """The listed outcomes that some offer has a value of."""
        names = self.settings.outcome_specs
        return [name for name in names if self.offer_values[value_column(name)].notna().any()]

    @cached_property
    def whole_survey(self) -> SurveyDesign:
        return survey_design(self.settings, self.quarter, self.survey_units)

    @cached_property
    def survey(self) -> SurveyDesign:
        """The target population: employers that report a vacancy."""
        return self.whole_survey.subset(self.whole_survey.data["in_population"])

    @cached_property
    def survey_rows(self) -> SurveyDesign:
        """One row for each of those employers' major groups, weighing its share of the employer."""
        return self._split(self.survey_occupations[OCCUPATION])

    @property
    def missing(self) -> MissingRule:
        return self.settings.survey.missing

    @property
    def population_size(self) -> float | None:
        return self.settings.estimation.population_size.get(str(self.quarter))

    @cached_property
    def totals(self) -> PopulationTotals | None:
        if not (totals := self.settings.estimation.totals.get(str(self.quarter))):
            return None
        if not self.population_size:
            raise InputError(
                f"{self.settings.path}: estimation.totals needs the population_size of "
                f"{self.quarter}."
            )
        return PopulationTotals(totals, self.population_size)

    @cached_property
    def has_rows(self) -> bool:
        """Whether both sources give occupations."""
        shared = self.offer_values[OCCUPATION].isin(self.survey_occupations[OCCUPATION].unique())
        return self.totals is None and bool(shared.any())

    @property
    def unit_domains(self) -> list[str]:
        """The domains that whole employers belong to."""
        domains = self.settings.employer_domains
        if not self.settings.inputs.occupations:
            return domains
        return [name for name in domains if OCCUPATION not in name.split(CROSS)]

    def offers(self, outcomes: Sequence[str]) -> pd.DataFrame:
        """Return the linked offers that have these outcomes, with rare levels pooled."""
        return self.with_outcomes(self.offer_values, outcomes)

    def with_outcomes(self, offers: pd.DataFrame, outcomes: Sequence[str]) -> pd.DataFrame:
        offers = offers.dropna(subset=[value_column(name) for name in outcomes])
        for name in outcomes:
            if isinstance(spec := self.settings.outcome_specs[name], Category):
                values = pooled(offers[value_column(name)], self.levels[name], spec)
                offers = offers.assign(**{value_column(name): values})
        return offers

    def without_offers(self, is_left_out: pd.Series) -> "QuarterSamples":
        """Return the samples as they would be if the register lacked these linked offers."""
        offers = self.offer_values[~is_left_out]
        places = self.cbop_units["regon"].map(offers.groupby("regon")["vacancies"].sum())
        units = self.cbop_units.assign(vacancies=places).dropna(subset="vacancies")
        smaller = replace(self, offer_values=offers, cbop_units=units)
        # The survey's designs are slow to make, and stay as they are.
        kept = ("whole_survey", "survey", "survey_rows")
        vars(smaller).update({name: vars(self)[name] for name in kept if name in vars(self)})
        return smaller

    def employers_of(self, offers: pd.DataFrame) -> pd.DataFrame:
        return rows_of_employers(self._units, offers["regon"])

    @_once
    def by_employer(
        self, outcomes: Sequence[str]
    ) -> tuple[Donors, SurveyDesign | PopulationTotals]:
        offers = self.offers(outcomes)
        units = self.employers_of(offers)
        self._require_two(len(units), outcomes)
        return employer_donors(offers, units, self.missing), self.totals or self.survey

    @_once
    def by_row(self, outcomes: Sequence[str], *, weighted: bool) -> tuple[Donors, SurveyDesign]:
        """With `weighted`, a donor's row weighs its share of the employer, as a survey row does."""
        groups = self.survey_occupations[OCCUPATION]
        offers, units = self.offers(outcomes), self._units
        offers = offers[offers[OCCUPATION].isin(groups.unique())]
        self._require_two(offers["regon"].nunique(), outcomes)
        offered, surveyed = offers[OCCUPATION].unique(), self.survey_rows.data
        lacking = surveyed[~surveyed[OCCUPATION].isin(offered)]
        spec = self.settings.outcome_specs[outcomes[0]]
        if len(lacking) and isinstance(spec, Category) and spec.is_occupation:
            offers, units = _with_own_rows(offers, lacking, units, value_column(outcomes[0]), spec)
        elif len(lacking):
            groups = groups.where(groups.isin(offered), offers[OCCUPATION].mode()[0])
        donors = _row_donors(offers, units, self.missing, weighted=weighted)
        return donors, self._split(groups) if len(lacking) else self.survey_rows

    @_once
    def overlap_options(self, outcomes: Sequence[str], *, on_rows: bool) -> dict[str, Any]:
        """Return the options that give `bridged` the earlier quarters that have these outcomes.

        In a flash, `quarter` itself is among them: its donors stand in the overlap for the month's.
        """
        if not {*map(value_column, outcomes)} <= {*self.earlier_offers}:
            return {}
        offers, pairs = self.with_outcomes(self.earlier_offers, outcomes), {}
        if on_rows:
            offers = offers[offers[OCCUPATION].isin(self.survey_occupations[OCCUPATION].unique())]
        for quarter, own in offers.groupby(EARLIER_QUARTER):
            units = self.earlier_employers[self.earlier_employers[EARLIER_QUARTER] == quarter]
            units = by_regon(rows_of_employers(units, own["regon"]))
            if len(units) < 2 or not units["reported"].any():
                continue
            survey = units.assign(vacancies=units["reported"], weight=1.0)
            design = SurveyDesign(survey, "weight", key="regon", missing=self.missing)
            donors = (_row_donors if on_rows else employer_donors)(own, units, self.missing)
            pairs[quarter] = donors, design.subset(survey["vacancies"] > 0)
        base = pairs.pop(str(self.quarter), None)
        options = {"earlier": list(pairs.values()), "donors_at_survey": base and base[0]}
        return {key: value for key, value in options.items() if value}

    @cached_property
    def _units(self) -> pd.DataFrame:
        return by_regon(self.cbop_units)

    def _split(self, modelled: pd.Series) -> SurveyDesign:
        parts = self.survey_occupations.assign(**{MODELLED_GROUP: modelled})
        return self.survey.split(parts.rename(columns={"vacancies": "in_group"}), "in_group")

    def _require_two(self, employers: int, outcomes: Sequence[str]) -> None:
        if employers < 2:
            raise InputError(
                f"{employers} linked employer(s) of {self.quarter} have a value of "
                f"'{outcomes[0]}', too few to estimate."
            )


def rows_of_employers(rows: pd.DataFrame, regons: pd.Series | pd.Index) -> pd.DataFrame:
    """Return the rows of these employers. On text, pandas' own `isin` is many times slower."""
    return rows[pd.Index(regons.unique()).get_indexer(rows["regon"]) >= 0]


def employer_donors(offers: pd.DataFrame, units: pd.DataFrame, missing: MissingRule) -> Donors:
    parts = Parts(offers, on="regon", weight="vacancies")
    return Donors(units, key="regon", parts=parts, missing=missing)


def _row_donors(
    offers: pd.DataFrame, units: pd.DataFrame, missing: MissingRule, *, weighted: bool = False
) -> Donors:
    rows = offers.groupby(_ROW, as_index=False)["vacancies"].sum()
    share = rows["vacancies"] / rows.groupby("regon")["vacancies"].transform("sum")
    rows = rows[_ROW].assign(**{_SHARE: share, MODELLED_GROUP: rows[OCCUPATION]})
    return Donors(
        by_regon(rows.merge(units, on="regon")),
        key="regon",
        clusters="regon",
        pseudo_weights=_SHARE if weighted else None,
        parts=Parts(offers, on=_ROW, weight="vacancies"),
        missing=missing,
    )


def _with_own_rows(
    offers: pd.DataFrame, lacking: pd.DataFrame, units: pd.DataFrame, column: str, spec: Category
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A major group with no offer cannot be divided, so its survey rows are their own donors."""
    whole_group = lacking[OCCUPATION].map(lambda group: rest_of(group, spec))
    own = lacking[_ROW].assign(vacancies=lacking["in_group"], **{column: whole_group})
    levels = pd.CategoricalDtype(sorted({*offers[column].cat.categories, *whole_group}))
    offers = pd.concat([offers.astype({column: "str"}), own], ignore_index=True)
    units = pd.concat([units, lacking[lacking.columns.intersection(units.columns)]])
    return offers.astype({column: levels}), units.drop_duplicates("regon")
