"""What the value labels of an SPSS or Stata column say about its codes."""

import re
from collections.abc import Collection, Mapping

from pipelines.inputs import values, words

Labels = Mapping[str, str]  # by code
_NO_ANSWER = re.compile(rf"(?<!\w)(?:{'|'.join(map(re.escape, words.NO_ANSWER))})(?!\w)")


def tidied(labels: Labels) -> dict[str, str]:
    """Return the labels without stray spaces, or the code that some programs put before each."""
    return {
        code: re.sub(rf"^{re.escape(code)}[.:)=] ?(?=[^\W\d])", "", text)
        for code, label in labels.items()
        if (text := values.tidy(label))
    }


def is_no_answer(label: str) -> bool:
    label = label.lower().replace("’", "'")
    return label in words.MISSING or bool(_NO_ANSWER.search(label))


def answers(labels: Labels) -> dict[str, str]:
    return {code: label for code, label in labels.items() if not is_no_answer(label)}


def as_flags(labels: Labels) -> dict[str, str | None]:
    """If the labels are a yes and a no, return each code's word, or None for no answer."""
    said = {code: label.partition(",")[0] for code, label in answers(labels).items()}
    if len(said) != 2 or set(map(values.flag, said.values())) != {0, 1}:
        return {}
    return {code: said.get(code) for code in labels}


def name_categories(labels: Labels, texts: Collection[str]) -> bool:
    """Tell whether a column's values are the codes of categories, and not amounts."""
    named = answers(labels)
    answered = [text for text in texts if text in named or text not in labels]
    count = sum(text in named for text in answered)
    return 0 < count == len(answered) or (count > 2 and 2 * count > len(answered))


def order(labels: Labels) -> list[str]:
    """Return the labels in the order of their codes, if that order can have been meant.

    Programs that turn text into codes number them by the alphabet, and no answer has no rank.
    """
    if not all(map(values.is_number, labels)) or len(answers(labels)) < len(labels):
        return []
    listed = [labels[code] for code in sorted(labels, key=lambda c: values.number(c, ".") or 0)]
    return [] if listed in (sorted(listed), sorted(listed, key=str.casefold)) else listed


def doubtful_code(labels: Labels, numbers: Mapping[str, float]) -> str | None:
    """Return a labelled value that lies apart from the unlabelled ones, as -9 and 999 do."""
    plain = [number for text, number in numbers.items() if text not in labels]
    if not plain:
        return None
    least, most = min(plain), max(plain)
    for code, label in labels.items():
        if code not in numbers or code in label:  # "99 or more" is an amount
            continue
        is_nines = re.fullmatch(r"9+[6-9]", code)  # the usual codes for no answer, such as 98
        if numbers[code] < 0 <= least or numbers[code] > (most if is_nines else 1.5 * most + 1):
            return code
    return None
