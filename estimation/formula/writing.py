"""Writing a formula that has been read, so that terms can be left out of it."""

from collections.abc import Collection

from estimation.formula.expressions import Expression
from estimation.formula.parse import parse_terms


def text_of(factor: Expression) -> str:
    return f"`{factor.text}`" if factor.is_column else factor.text


def columns_in(covariates: str) -> list[str]:
    """The columns that a formula's right side uses.

    Args:
        covariates: Such as "region + log(x)".

    Returns:
        Their names, in order.

    Example:
        >>> columns_in("region + log(x) + I(x > 1)")
        ['region', 'x']
    """
    return parse_terms(covariates).columns


def without_columns(covariates: str, names: Collection[str]) -> str:
    """The right side of a formula, less every term that uses one of the columns `names`."""
    parsed = parse_terms(covariates)
    kept = [
        term
        for term in parsed.terms
        if not any(name in names for factor in term for name in factor.columns)
    ]
    if len(kept) == len(parsed.terms):
        return covariates
    products = (":".join(map(text_of, term)) for term in kept)
    return " + ".join(["1" if parsed.intercept else "0", *products])
