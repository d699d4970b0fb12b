"""An offer's pay, as gross PLN a month for full time."""

import re

import numpy as np
import pandas as pd

from pipelines.cleaning.readers import folded, quantity, read_each

_IN_A_MONTH = {"hour": 40 * 52 / 12, "week": 52 / 12, "month": 1.0, "year": 1 / 12}
_SYSTEMS = {"godzinow": "hour", "tygodniow": "week", "miesięczn": "month", "roczn": "year"}
_RATES = {"godz": "hour", "h": "hour", "tydz": "week", "mies": "month", "rok": "year"}
_HOURLY_BELOW = 500  # PLN, where nothing gives the period
_WIDEST_RANGE = 10  # times; a wider one mixes an hourly rate with a monthly one, or starts at 0
_MOST_POSTS = 2  # the largest believable working time
_AMOUNT = r"((?:[0-9]{1,3}(?:[.,][0-9]{3})+|[0-9]{1,12})(?:[.,][0-9]{1,2})?)(?:pln|zł\.?)?"
_RATE = rf"/({'|'.join(_RATES)})[^\W\d]*\.?"
_PAY = re.compile(rf"(?:od|do)?{_AMOUNT}(?:(?:do|[-\u2013]){_AMOUNT})?(?:brutto)?(?:{_RATE})?")


def monthly_pay(
    amount: pd.Series, with_rate: pd.Series, system: pd.Series, posts: pd.Series
) -> pd.Series:
    """From the texts of the amount, the amount with its rate, the pay system and working time."""
    pay = read_each(amount.fillna(with_rate), read_amount, float)
    period = pd.Series(np.where(pay < _HOURLY_BELOW, "hour", "month"), pay.index)
    # The later is the surer: a rate is written on the amount itself.
    for texts, reader in ((system, _system), (with_rate, _rate), (amount, _rate)):
        period = read_each(texts, reader, "str").fillna(period)
    share = read_each(posts.fillna("1"), read_working_time, float).where(period != "hour", 1)
    return pay * period.map(_IN_A_MONTH).astype(float) / share


def read_amount(text: str) -> float | None:
    """A range's midpoint, or a lone bound as it stands."""
    if not (match := _PAY.fullmatch(folded(text))):
        return None
    bounds = [_zloty(each) for each in match.group(1, 2) if each]
    return sum(bounds) / len(bounds) if max(bounds) <= _WIDEST_RANGE * min(bounds) else None


def read_working_time(text: str) -> float | None:
    """As a share of full time."""
    share = 1.0 if folded(text) in ("niedotyczy", "pełny", "pełnyetat") else quantity(text)
    return share if share and 0 < share <= _MOST_POSTS else None


def _zloty(amount: str) -> float:
    """Money has two decimals at most, so a mark before three digits separates thousands."""
    return float(re.sub(r"[.,](?=[0-9]{3})", "", amount).replace(",", "."))


def _rate(text: str) -> str | None:
    return _RATES[match[1]] if (match := re.search(f"{_RATE}$", folded(text))) else None


def _system(text: str) -> str | None:
    return next((period for word, period in _SYSTEMS.items() if word in folded(text)), None)
