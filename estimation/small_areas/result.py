"""What `fay_herriot` returns."""

from dataclasses import dataclass

import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class SmallAreaResult:
    """A fitted area-level model, and its figure for each area.

    Args:
        variance: The model's variance between areas, on its scale.
        coefficients: The `estimate` and `se` of each term, indexed by the term.
        areas: The table that `to_frame` returns.

    Example:
        >>> table = pd.DataFrame({"y": [3.0, 9, 4, 8, 6], "v": 1.5})
        >>> result = fay_herriot("y ~ 1", table, variances="v")
        >>> round(result.variance, 2), float(result.coefficients["estimate"].round(2).iloc[0])
        (5.0, 6.0)
    """

    variance: float
    coefficients: pd.DataFrame
    areas: pd.DataFrame

    def to_frame(self) -> pd.DataFrame:
        """Return a row for each area, with the index of the table that was given.

        Beside `estimate`, `se`, `ci_low` and `ci_high` stand `direct`, its `direct_se` as the
        model used it, the regression's `prediction`, and the `model_weight` that this had.
        `se` is the root of the mean squared error.
        """
        return self.areas.copy()

    def __repr__(self) -> str:
        return (
            f"Fay-Herriot model of {len(self.areas)} areas, with a variance of "
            f"{self.variance:.4g} between them\n{self.coefficients}"
        )
