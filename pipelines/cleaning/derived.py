"""The fields that wakat derives from the standard ones: pay, and the place of work."""

from dataclasses import dataclass
from datetime import date
from functools import cached_property, reduce

import pandas as pd

from pipelines.cleaning import pay
from pipelines.cleaning.offers import Offers
from pipelines.cleaning.places import Places
from pipelines.countries.country import Country
from pipelines.settings import outcomes
from pipelines.settings.outcomes import Pay


@dataclass(frozen=True, eq=False)
class Gap:
    """The offers that lack a value for one reason, and the field at fault with its texts."""

    reason: str
    field: str
    texts: pd.Series
    offers: pd.Series


def gaps_of(field: str, texts: pd.Series, values: pd.Series) -> list[Gap]:
    """Tell the values that are absent from those that could not be read."""
    is_unread = values.isna() & texts.notna()
    return [
        Gap("absent", field, texts, values.isna() & ~is_unread),
        Gap("unreadable", field, texts, is_unread),
    ]


@dataclass(frozen=True, eq=False)
class DerivedFields:
    """Derives each field for these offers when it is first asked for, as of the reference `day`."""

    offers: Offers
    country: Country
    places: Places
    day: date

    @cached_property
    def pay(self) -> pd.DataFrame:
        return pay.read_pay(self.offers.table, self.offers.register, self.country, self.day)

    @cached_property
    def pay_texts(self) -> pd.Series:
        """Each offer's amount as it was written."""
        texts = (self.offers.table[name].astype("str") for name in pay.TEXT_FIELDS)
        return reduce(pd.Series.fillna, texts)

    @cached_property
    def work_place(self) -> pd.DataFrame:
        return self.places.read(self.offers.table["work_region"], self.offers.table["work_county"])

    def pay_within(self, outcome: Pay | None) -> pd.DataFrame:
        """Return the pay as it is read within the outcome's own limits, if it has any."""
        if outcome is None or (outcome.at_least is None and outcome.at_most is None):
            return self.pay
        table, register = self.offers.table, self.offers.register
        return pay.read_pay(table, register, self.country, self.day, outcome)

    def with_fields(self, fields: list[str]) -> Offers:
        """Return the offers with those of `fields` that are derived, as text like any other."""
        wanted = (field for field in fields if field in outcomes.DERIVED_FIELDS)
        return self.offers.with_fields({field: self._texts(field) for field in wanted})

    def gaps(self, field: str) -> list[Gap]:
        """Say why offers lack a derived field. Any other field has no gaps of this kind."""
        if field in outcomes.PAY_FIELDS:
            return self.pay_gaps(self.pay)
        if field not in outcomes.DERIVED_FIELDS:
            return []
        role = field.removeprefix("wakat.")
        source = self.offers.register.fields.mapped.get(role, field)
        return gaps_of(source, self.offers.table[role], self._texts(field))

    def why_empty(self, field: str) -> str | None:
        """Say why no offer has a derived field, if the offers are not the cause."""
        if field == outcomes.PAY_AT_MINIMUM and not self.country.minimum_wage(self.day):
            return f"the minimum wage of {self.day} is not known. Add it to country.minimum_wages"
        return None

    def _texts(self, field: str) -> pd.Series:
        if field in outcomes.PAY_FIELDS:
            values = self.pay[field.removeprefix("wakat.").removeprefix("pay_")]
            return values.astype("category").cat.rename_categories(str)
        return self.work_place[field.removeprefix("wakat.work_")]

    def pay_gaps(self, read: pd.DataFrame) -> list[Gap]:
        """Say why offers have no pay in `read`."""
        has = self.offers.register.fields
        field = has.pay or has.pay_from or has.pay_to or outcomes.PAY
        return [Gap(why, field, self.pay_texts, read["decision"] == why) for why in pay.LEFT_OUT]
