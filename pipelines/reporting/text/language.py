"""A language's sentences, numbers and dates. English is the source, and locale/ has the Polish."""

import gettext
import io
from collections.abc import Iterable
from datetime import date
from functools import cache
from importlib import resources

from babel import Locale
from babel.dates import format_date
from babel.messages.mofile import write_mo
from babel.messages.pofile import read_po
from babel.numbers import get_decimal_symbol, get_group_symbol
from markupsafe import Markup, escape

from pipelines.common.periods import Month, Period

SOURCE_LANGUAGE = "en"
OWN_NAMES = {"pl": "Polski", "en": "English"}
_LOCALES = {"pl": "pl_PL", "en": "en_GB"}


def translatable(message: str) -> str:
    """Mark a message for the catalogue. It is translated later, when the language is known."""
    return message


_ORDINALS = (
    translatable("first"),
    translatable("second"),
    translatable("third"),
    translatable("fourth"),
)

_NUMERALS = (translatable("1"), translatable("2"), translatable("3"), translatable("4"))


@cache
def _catalogue(code: str) -> gettext.NullTranslations:
    """Compile a catalogue in memory, so that an edit of the .po file needs no further step."""
    if code == SOURCE_LANGUAGE:
        return gettext.NullTranslations()
    with (resources.files("pipelines.reporting") / "locale" / f"{code}.po").open("rb") as file:
        compiled = io.BytesIO()
        write_mo(compiled, read_po(file))
    return gettext.GNUTranslations(io.BytesIO(compiled.getvalue()))


class Language:
    """Translates messages and fills their {named} fields. HTML in a field escapes the rest."""

    def __init__(self, code: str) -> None:
        self.code = code
        self._locale = Locale.parse(_LOCALES[code])
        self._catalogue = _catalogue(code)
        self._filled: dict[str, str] = {}  # a table repeats a few words thousands of times
        group, point = get_group_symbol(self._locale), get_decimal_symbol(self._locale)
        self._symbols = str.maketrans({",": group, ".": point, "-": "\N{MINUS SIGN}"})

    def gettext(self, message: str, /, **values: object) -> str:
        if values:
            return self.fill(self._catalogue.gettext(message), **values)
        if message not in self._filled:
            self._filled[message] = self.fill(self._catalogue.gettext(message))
        return self._filled[message]

    def ngettext(self, singular: str, plural: str, count: float, /, **values: object) -> str:
        return self.fill(self._catalogue.ngettext(singular, plural, abs(round(count))), **values)

    def number(self, value: float, decimals: int = 0, *, signed: bool = False) -> str:
        """Write a number. Negative `decimals` round to tens, hundreds and so on."""
        rounded = round(value, decimals) or 0.0  # never a negative zero
        sign = "+" if signed and rounded > 0 else ""
        return sign + f"{rounded:,.{max(decimals, 0)}f}".translate(self._symbols)

    def date(self, day: date) -> str:
        return self.gettext("{date}", date=format_date(day, "long", self._locale))

    def quarter(self, quarter: Period) -> dict[str, str]:
        """Return the fields {nth} and {year}. Sentences have the rest, which Polish declines."""
        return {"nth": self.gettext(_ORDINALS[quarter.number - 1]), "year": str(quarter.year)}

    def short_quarter(self, quarter: Period) -> str:
        return f"{self.quarter_of_year(quarter)} {quarter.year}"

    def quarter_of_year(self, quarter: Period) -> str:
        return self.gettext("Q{number}", number=self.quarter_number(quarter))

    def quarter_number(self, quarter: Period) -> str:
        return self.gettext(_NUMERALS[quarter.number - 1])

    def period(self, period: Period) -> str:
        """Name a quarter or a month in full, as a heading."""
        if isinstance(period, Month):
            name = self.gettext("{month}: provisional flash estimate", month=self.month(period))
        else:
            name = self.gettext("{nth} quarter of {year}", **self.quarter(period))
        return name[0].upper() + name[1:]

    def month(self, month: Period) -> str:
        return self.gettext("{date}", date=format_date(month.last_day, "LLLL y", self._locale))

    def short_month(self, month: Period) -> str:
        return format_date(month.last_day, "LLL", self._locale)

    def short_period(self, period: Period) -> str:
        return self.month(period) if isinstance(period, Month) else self.short_quarter(period)

    def quoted(self, name: str) -> str:
        return self.gettext("“{name}”", name=name)

    def join(self, items: Iterable[str]) -> str:
        """Join items as in "a, b and c"."""
        *most, last = items
        if not most:
            return last
        comma = Markup(", ") if any(isinstance(each, Markup) for each in most) else ", "
        return self.gettext("{most} and {last}", most=comma.join(most), last=last)

    def fill(self, text: str, /, **values: object) -> str:
        is_html = any(isinstance(value, Markup) for value in values.values())
        return (escape(text) if is_html else text).format(**values)
