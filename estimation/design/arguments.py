"""Reading and checking the arguments of a `SurveyDesign`."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from estimation import columns
from estimation.arrays import Floats, Ints
from estimation.columns import SURVEY
from estimation.errors import DesignError, suggest

Column = str | ArrayLike  # a name, or one value for each row
Columns = Column | Sequence[Column] | None


class SurveyTable:
    """The survey's table, which gains a column for each argument that holds values."""

    def __init__(self, data: Any) -> None:
        self.frame = columns.as_frame(data, SURVEY)
        self.named: set[str] = set()

    def name(self, value: Column, role: str) -> str:
        self.frame, name = columns.with_column(self.frame, value, role, SURVEY)
        self.named.add(name)
        return name

    def names(self, value: Any, role: str) -> list[str]:
        """Return the columns that an argument means: names or values, one or several."""
        if value is None or (isinstance(value, str) and not value):
            return []
        if isinstance(value, pd.DataFrame):
            value = [column for _, column in value.items()]
        elif isinstance(value, pd.Index | np.ndarray | set | frozenset):
            value = sorted(value, key=str) if isinstance(value, set | frozenset) else value.tolist()
        if not isinstance(value, list | tuple) or self._holds_values(value):
            value = [value]
        return [
            self.name(each, f"{role} {place + 1}" if place else role)
            for place, each in enumerate(value)
        ]

    def _holds_values(self, items: Sequence[Any]) -> bool:
        return len(items) == len(self.frame) and any(
            pd.api.types.is_scalar(item) and item not in self.frame.columns for item in items
        )


def check_rule(option: str, rule: object, rules: tuple[str, ...]) -> None:
    if not (isinstance(rule, str) and rule in rules):
        raise DesignError(f"{option}: unknown rule '{rule}'. {suggest(str(rule), rules)}")


def check_one_kind(staged: bool, poisson: object, joint: object, replicates: object) -> None:
    if not isinstance(poisson, int | np.bool_ | None):
        raise DesignError("poisson must be true or false.")
    kinds = {
        "strata, clusters or fpc": staged,
        "poisson": poisson,
        "joint_probabilities": joint is not None,
        "replicate_weights": replicates is not None,
    }
    if len(given := [kind for kind, used in kinds.items() if used]) > 1:
        raise DesignError(f"Give {given[0]} or {given[1]}, not both: each defines the variance.")


def as_probabilities(weights: Floats, name: str) -> Floats:
    if (weights < 1 - 1e-9).any():
        raise DesignError(f"Column '{name}' has weights below 1, so 1/weight is no probability.")
    return np.minimum(1 / weights, 1)


def pairwise_form(given: ArrayLike, first: Floats, weights: str, units: int, rows: Ints) -> Floats:
    """Build the matrix of the Horvitz-Thompson variance, for `rows` of the table's `units`."""
    try:
        joint = np.asarray(given, dtype=float)
    except (TypeError, ValueError):
        joint = np.empty(0)
    if joint.shape != (units, units) or not np.allclose(joint, joint.T):
        raise DesignError(f"joint_probabilities must be a symmetric {units} by {units} matrix.")
    joint = joint[np.ix_(rows, rows)]
    if not ((joint > 0) & (joint <= 1)).all():
        raise DesignError("joint_probabilities must all be above 0 and at most 1.")
    if not np.allclose(np.diag(joint), first, rtol=1e-4):
        raise DesignError(f"The diagonal of joint_probabilities is not 1 over '{weights}'.")
    return 1 - np.outer(np.diag(joint), np.diag(joint)) / joint
