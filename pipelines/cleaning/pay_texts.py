"""What an offer says about its pay, before anyone asks whether that can be true."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

from pipelines.cleaning.readers import folded, lowered, quantity
from pipelines.countries.country import Country
from pipelines.settings.register import Vocabulary

UNKNOWN_PERIOD = "unknown"
_WIDEST_RANGE = 10  # times; a wider one mixes an hourly rate with a monthly one, or starts at 0
_MOST_POSTS = 2  # the largest believable working time
_NUMBER = r"(?:[0-9]{1,3}(?:[.,][0-9]{3})+|[0-9]{1,12})(?:[.,][0-9]{1,2})?"


@dataclass(frozen=True)
class Quote:
    """The bounds of an amount, of which one may be missing, and the period written on it."""

    low: float | None
    high: float | None
    period: str | None = None

    @property
    def amount(self) -> float:
        """A range's midpoint, or a lone bound as it stands."""
        bounds = [each for each in (self.low, self.high) if each is not None]
        return sum(bounds) / len(bounds)


class PayTexts:
    """Reads amounts, periods and working times in a register's words and a country's currency."""

    def __init__(self, words: Vocabulary, country: Country) -> None:
        self._words = words
        periods = {"hour": words.hour, "week": words.week, "month": words.month, "year": words.year}
        # A word of one letter, as in "20/h", must stand alone. A longer one may go on.
        self._periods = {
            period: re.compile(
                "|".join(
                    rf"(?<![^\W\d_]){re.escape(lowered(x))}" + r"\b" * (len(x) == 1) for x in starts
                )
            )
            for period, starts in periods.items()
            if starts
        }
        sign = rf"(?:{_either(country.currency_signs)}\.?)?"
        at_least, at_most = _either(words.at_least), _either(words.at_most)
        self._quote = re.compile(
            rf"(?:(?P<at_least>{at_least})|(?P<at_most>{at_most}))?"
            rf"{sign}(?P<first>{_NUMBER}){sign}"
            rf"(?:(?:{at_most}|[-\u2013]){sign}(?P<second>{_NUMBER}){sign})?"
            rf"{_either(words.gross)}?(?:/(?P<rate>[^\W\d]+)\.?)?"
        )

    def quote(self, text: str) -> Quote | None:
        """Read a text such as "from 2 100 EUR" or "15 - 18 EUR/h"."""
        if not (match := self._quote.fullmatch(folded(text))):
            return None
        if (period := match["rate"] and self.period(match["rate"])) == UNKNOWN_PERIOD:
            return None
        first = _money(match["first"])
        if match["second"]:
            return _range(first, _money(match["second"]), period)
        return Quote(
            None if match["at_most"] else first, None if match["at_least"] else first, period
        )

    def bounds(self, low: str | None, high: str | None) -> Quote | None:
        """Read two fields of one amount each. A register may write 0 for no bound."""
        least, most = (self._amount(text) if text else 0.0 for text in (low, high))
        if least is None or most is None:
            return None
        if least and most:
            return _range(least, most, None)
        return Quote(None, most) if most else Quote(least, None)

    def period(self, text: str) -> str:
        """Return the period that a text names: hour, week, month, year or UNKNOWN_PERIOD."""
        named = (period for period, words in self._periods.items() if words.search(lowered(text)))
        return next(named, UNKNOWN_PERIOD)

    def working_time(self, text: str) -> float | None:
        """Read a share of full time."""
        is_full = folded(text) in map(folded, self._words.full_time)
        share = 1.0 if is_full else quantity(text, self._words.units)
        return share if share and 0 < share <= _MOST_POSTS else None

    def _amount(self, text: str) -> float | None:
        if re.fullmatch(r"[0-9]+\.[0-9]{4,}|[0-9]{4,}\.[0-9]{3}", text):  # a computed number
            return float(text)
        return quote.amount if (quote := self.quote(text)) else None


def _range(first: float, second: float, period: str | None) -> Quote | None:
    low, high = sorted((first, second))
    return Quote(low, high, period) if high <= _WIDEST_RANGE * low else None


def _money(amount: str) -> float:
    """Money has two decimals at most, so a mark before three digits separates thousands."""
    return float(re.sub(r"[.,](?=[0-9]{3})", "", amount).replace(",", "."))


def _either(words: Iterable[str]) -> str:
    return f"(?:{'|'.join(re.escape(folded(word)) for word in words) or '(?!)'})"
