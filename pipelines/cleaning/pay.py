"""An offer's pay as a gross monthly amount for full time, read against the minimum wage.

Employers mark monthly amounts as hourly and the reverse, and quote full-time pay for part-time
jobs. An amount stands as stated if that is plausible. Otherwise it is recovered if it has one
plausible reading, and left out if it has none or two.
"""

from dataclasses import dataclass
from datetime import date, timedelta
from functools import cache

import numpy as np
import pandas as pd

from pipelines.cleaning.pay_texts import UNKNOWN_PERIOD, PayTexts, Quote
from pipelines.cleaning.readers import quantity, read_rows
from pipelines.countries.country import Country
from pipelines.settings.outcomes import Pay
from pipelines.settings.register import Register

KEPT = {
    "as_stated": "Plausible as stated",
    "read_as_hourly": "Not marked as hourly, but plausible only for an hour",
    "read_as_monthly": "Marked with another period, but plausible only for a month",
    "by_weekly_hours": "Plausible only for the weekly hours, not for the stated working time",
    "full_time_minimum": "The full-time minimum wage, quoted for another working time",
}
LEFT_OUT = {
    "absent": "No amount",
    "unreadable": "An amount, period or working time that cannot be parsed",
    "absurd": "No plausible reading",
    "ambiguous": "Two plausible readings",
}
TEXT_FIELDS = ("pay", "pay_with_rate", "pay_from", "pay_to")
_FIELDS = (*TEXT_FIELDS, "pay_period", "working_time", "weekly_hours")
_COLUMNS = {"decision": "category", "pay": float, "lower_bound": "boolean", "at_minimum": "boolean"}

# Limits of monthly pay for full time, in minimum wages.
_LOWEST = 0.8  # basic pay may be below the minimum, if bonuses make it up
_HIGHEST = 12
_USUAL = 3  # above this, a part-time amount may as well be the pay for full time
_HIGHEST_UNMARKED_HOURLY = 5  # above this, an amount may as well be a day's pay or a lump sum
_AT_MINIMUM = 1.01
_ANNOUNCED = timedelta(days=120)  # employers quote a new minimum wage this long before it applies
_AROUND_MEDIAN = (0.1, 20)  # the limits where no minimum wage is known
_WEEKS = 52 / 12  # in a month


@dataclass(frozen=True)
class _Reading:
    decision: str
    pay: float = np.nan
    is_hourly: bool = False


def read_pay(
    offers: pd.DataFrame,
    register: Register,
    country: Country,
    day: date,
    outcome: Pay | None = None,
) -> pd.DataFrame:
    """Return each offer's `decision`, `pay`, `lower_bound` and `at_minimum` on the reference `day`.

    `offers` has the standard fields of pay, and the date `received`. The limits of `outcome`
    replace the plausible ones.
    """
    reader = _PayReader(register, country, day, outcome)
    first_days = np.array(list(country.wages), "datetime64[D]")
    received = pd.to_datetime(offers["received"]).fillna(pd.Timestamp(day)).to_numpy()
    era = np.maximum(np.searchsorted(first_days, received, "right") - 1, 0)
    read = read_rows(offers[list(_FIELDS)].assign(era=era), reader.read, _COLUMNS)
    read["decision"] = read["decision"].cat.set_categories([*KEPT, *LEFT_OUT])
    if not country.wages:
        low, high = reader.limits(*(read["pay"].median() * np.array(_AROUND_MEDIAN)))
        is_absurd = read["pay"].notna() & ~read["pay"].between(low, high)
        read = read.mask(is_absurd).assign(decision=read["decision"].mask(is_absurd, "absurd"))
    return read


class _PayReader:
    def __init__(
        self, register: Register, country: Country, day: date, outcome: Pay | None
    ) -> None:
        texts = PayTexts(register.words, country)
        self._quote, self._bounds = cache(texts.quote), texts.bounds
        self._period, self._working_time = cache(texts.period), cache(texts.working_time)
        # A register that wakat knows may also name systems of pay, such as piecework, there.
        self._periods_are_all_named = register.is_described_by_user
        self._weeks = country.full_weeks
        self._own_limits = (outcome.at_least, outcome.at_most) if outcome else (None, None)
        self._wages, self._in_force = list(country.wages.values()), country.minimum_wage(day)
        self._announced = sum(first_day <= day + _ANNOUNCED for first_day in country.wages)

    def limits(self, low: float, high: float) -> tuple[float, float]:
        """Return these limits of pay, or the user's own."""
        least, most = self._own_limits
        return low if least is None else least, high if most is None else most

    def read(self, era: int, **texts: str | None) -> tuple[str, float, bool | None, bool | None]:
        """Read one offer. `era` is the place of its date's minimum wage among the country's."""
        if not any(texts[name] for name in TEXT_FIELDS):
            return "absent", np.nan, None, None
        quotes = [self._quote(text) for text in (texts["pay"], texts["pay_with_rate"]) if text]
        if not (quote := quotes[0] if quotes else self._bounds(texts["pay_from"], texts["pay_to"])):
            return "unreadable", np.nan, None, None
        if not (quotes or quote.amount):  # both bounds are 0
            return "absent", np.nan, None, None
        # A rate that is written on the amount itself is surer than the system of pay.
        marks = [each.period for each in quotes if each and each.period]
        period = marks[0] if marks else texts["pay_period"] and self._period(texts["pay_period"])
        if period == UNKNOWN_PERIOD and self._periods_are_all_named:
            return "unreadable", np.nan, None, None
        # With no working time, an offer is for full time unless its weekly hours say otherwise.
        hours = quantity(texts["weekly_hours"] or "") or 0
        by_hours = [min(hours / week, 1) for week in self._weeks] if 1 <= hours <= 60 else []
        if texts["working_time"]:
            share = self._working_time(texts["working_time"])
        else:
            share = None if by_hours and by_hours[0] < 1 else 1.0

        if self._wages:
            reading = self._judged(quote, period, share, by_hours, era)
        elif quote.amount:
            share = share or next(iter(by_hours), None)
            reading = self._stated(quote.amount, period or "month", share) or _Reading("unreadable")
        else:
            reading = _Reading("absurd")
        if reading.decision in LEFT_OUT:
            return reading.decision, np.nan, None, None
        return reading.decision, reading.pay, quote.high is None, self._is_minimum(quote, reading)

    def _stated(self, amount: float, period: str, share: float | None) -> _Reading | None:
        if period == "hour":
            return _Reading("as_stated", amount * self._weeks[0] * _WEEKS, is_hourly=True)
        in_a_month = {"week": _WEEKS, "month": 1, "year": 1 / 12}.get(period)
        return _Reading("as_stated", amount * in_a_month / share) if in_a_month and share else None

    def _judged(
        self, quote: Quote, period: str | None, share: float | None, by_hours: list[float], era: int
    ) -> _Reading:
        """Choose among the readings of an amount, by the minimum wage of its date."""
        amount, minimum = quote.amount, self._wages[era].month
        low, high = self.limits(_LOWEST * minimum, _HIGHEST * minimum)
        period = period if period and period != UNKNOWN_PERIOD else "month"
        as_monthly = "as_stated" if period == "month" else "read_as_monthly"
        # Only by design does an amount equal a minimum wage, so that settles what it is for.
        minima = [wage.month for wage in self._wages[era : max(self._announced, era + 1)]]
        if (quote.low or amount) in minima and low <= amount <= high:
            return _Reading(as_monthly if share == 1 else "full_time_minimum", amount)
        if share and period == "week" and amount / share in minima:
            return _Reading(as_monthly, amount / share)

        reading = self._stated(amount, period, share)
        if not (reading and low <= reading.pay <= high):
            others = [_Reading("by_weekly_hours", amount / each) for each in by_hours]
            if share and low <= amount / share:  # the working time is not what is wrong
                others = [_Reading(as_monthly, amount / share)]
            hourly = amount * self._weeks[0] * _WEEKS
            if hourly <= _HIGHEST_UNMARKED_HOURLY * minimum:
                others.append(_Reading("read_as_hourly", hourly, is_hourly=True))
            plausible = {each for each in others if low <= each.pay <= high}
            if len(plausible) != 1:
                is_unread = not (share or by_hours) and amount > 0
                return _Reading(
                    "ambiguous" if plausible else "unreadable" if is_unread else "absurd"
                )
            (reading,) = plausible
        # Employers often quote full-time pay for a part-time job, which scaling would inflate.
        is_scaled_up = not reading.is_hourly and (share or 0) < 1 and reading.pay > amount
        if is_scaled_up and amount >= low and reading.pay > _USUAL * minimum:
            return _Reading("ambiguous")
        return reading

    def _is_minimum(self, quote: Quote, reading: _Reading) -> bool | None:
        if not (wage := self._in_force):
            return None
        if reading.is_hourly and wage.hour:
            return quote.amount <= _AT_MINIMUM * wage.hour
        return reading.pay <= _AT_MINIMUM * wage.month
