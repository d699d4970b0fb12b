"""An outcome as the donors have it: numbers or categories, one value each or several."""

import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from estimation import columns
from estimation.arrays import Floats, Ints
from estimation.design.donors import PARTS, Donors
from estimation.errors import DataError, listing
from estimation.formula.expressions import Expression

MAX_CATEGORIES = 1_000


@dataclass(frozen=True, eq=False)
class Outcome:
    """One outcome of the formula, as a list of values.

    Each value belongs to a `donor` and makes up a `share` of it. Without `Parts`, every donor has
    one value, whose share is 1.
    """

    name: str
    values: Floats  # numbers, or positions in `levels`
    donor: Ints
    share: Floats
    levels: list[str] | None = None
    aligned: Floats | None = None  # with earlier periods' values moved to the present one's scale

    @property
    def ranked(self) -> Floats:
        """The values that distributions are made of."""
        return self.values if self.aligned is None else self.aligned

    def by_donor(self, values: Floats) -> Floats:
        """Each donor's mean of something given for every value."""
        means = np.bincount(self.donor, self.share * values)
        return np.clip(means, values.min(), values.max())  # shares may add up to 1 plus rounding

    @cached_property
    def distinct(self) -> Floats:
        return np.unique(self.ranked)

    @cached_property
    def by_distinct(self) -> sparse.csr_array:
        """Each donor's share of each distinct value (values by donors)."""
        place = np.searchsorted(self.distinct, self.ranked)
        return sparse.csr_array((self.share, (place, self.donor)))


def read_outcome(expression: Expression, donors: Donors) -> Outcome:
    """From the donors' own table, or else from their parts."""
    frame, source = donors.data, columns.DONORS
    donor, part, share = np.arange(len(donors)), None, np.ones(len(donors))
    if in_parts(expression, donors):
        assert donors.parts
        donor, part, share = donors.parts.of(donors.data)
        if (bare := np.bincount(donor, minlength=len(donors)) == 0).any():
            raise DataError(
                f"{bare.sum()} donor(s) have no part, and so no '{expression.text}'; the first is "
                f"row {frame.index[bare][0]}. Remove them, or pass missing='drop'."
            )
        frame, source = donors.parts.data.filter(expression.columns).iloc[part], PARTS
    values = expression.evaluate(frame, source)
    if columns.is_numeric(values):
        return Outcome(expression.text, values.to_numpy(dtype=float), donor, share)

    distinct = pd.Series(values.unique()).astype(str)
    as_numbers = pd.to_numeric(distinct.str.replace(",", "."), errors="coerce").notna()
    if expression.is_column and as_numbers.mean() >= 0.5:
        example = distinct[pd.to_numeric(distinct, errors="coerce").isna()]
        raise DataError(
            f"Column '{expression.text}' of {source} must be numeric, but holds text such as "
            f"{listing((example if len(example) else distinct)[:2])}. If these are codes of "
            f"categories, write C({expression.text})."
        )
    # A declared category that no donor has is estimated too, as 0.
    declared = (
        values.cat.categories if isinstance(values.dtype, pd.CategoricalDtype) else values[:0]
    )
    levels, (codes, _) = columns.shared_codes(values, declared)
    if len(levels) > MAX_CATEGORIES:
        raise DataError(
            f"The outcome '{expression.text}' has {len(levels)} categories, above the limit of "
            f"{MAX_CATEGORIES}. Is it an identifier?"
        )
    is_wrapped = re.fullmatch(r"(C|factor)\(\s*(`[^`]*`|[\w.]+)\s*\)", expression.text)
    name = expression.columns[0] if is_wrapped else expression.text
    return Outcome(name, codes.astype(float), donor, share, levels)


def in_parts(expression: Expression, donors: Donors) -> bool:
    lacking = [name for name in expression.columns if name not in donors.data.columns]
    return bool(donors.parts and lacking and lacking[0] in donors.parts.data.columns)
