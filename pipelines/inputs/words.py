"""The words and signs, in English and Polish, that give a cell or a row a special meaning.

They are matched in lower case. To read files in another language, add its words here.
"""

YES = ("true", "tak", "yes", "prawda", "t", "y", "1")
NO = ("false", "nie", "no", "fałsz", "f", "n", "0")

# What programs and statistical offices write for a missing value.
MISSING = {"na", "n/a", "n.a.", "nan", "null", "#n/a", "#null!", "#n/d", "#n/d!", "b.d.", "b/d"}
MISSING |= {".", "..", "...", "…", ":", "-", "–", "—"}
# Among categories, these could be one more.
MISSING_AMONG_NUMBERS = {"x", "×", "#", "*", "?", "none", "nat", "<na>"}

# A value label that holds one of these stands for no answer.
NO_ANSWER = (
    *("missing", "refused", "refusal", "declined", "unknown", "don't know", "dont know"),
    *("do not know", "dk", "no answer", "no response", "nonresponse", "non-response", "no data"),
    *("not applicable", "inapplicable", "not available", "not asked", "not stated", "not known"),
    *("not answered", "not reported", "prefer not", "skipped", "n/a"),
    *("odmowa", "nie wiem", "nie wie", "trudno powiedzieć", "nie dotyczy", "brak danych"),
    *("brak odpowiedzi", "brak informacji", "nieustalone", "nieznane", "b.d."),
)

# The letters by which Eurostat and SDMX mark a figure as provisional, estimated and the like.
STATUS_LETTERS = "bcdefinprsuz"
CURRENCIES = ("pln", "zł", "eur", "usd", "gbp", "czk", "€", "$", "£")

# A row of totals starts or ends with one of these.
TOTALS = ("total", "totals", "subtotal", "sum", "razem", "ogółem", "ogolem", "suma", "łącznie")

# Columns of official codes are categories, even if they look like numbers. A width restores zeros.
CODE_WIDTHS = dict.fromkeys(("region", "woj", "wojewodztwo", "województwo", "voivodeship"), 2)
CODE_WIDTHS |= dict.fromkeys(("nace", "pkd", "teryt", "powiat", "gmina", "regon", "nip"), 0)
IN_UPPER_CASE = ("nace", "pkd", "size")
