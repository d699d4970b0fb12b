"""Named errors and warnings. Every message names the column or option and the cause."""

import difflib
from collections.abc import Iterable

# What messages call the two samples, so that a program can put its files' names in their place.
DONORS = "the non-probability sample"
SURVEY = "the survey"


class EstimationError(ValueError):
    """Base of every error that the library raises for bad input.

    Where one model term is the cause, `term` names it, and `in_donors` and `in_survey` say how
    much of it each sample has.

    Example:
        >>> EstimationError("No donor is large.", term="size[L]", in_donors=0, in_survey=12).term
        'size[L]'
    """

    def __init__(
        self,
        *args: object,
        term: str | None = None,
        in_donors: float | None = None,
        in_survey: float | None = None,
    ) -> None:
        super().__init__(*args)
        self.term, self.in_donors, self.in_survey = term, in_donors, in_survey


class DataError(EstimationError):
    """A column is missing, incomplete or of the wrong type."""


class FormulaError(EstimationError):
    """A formula cannot be read, is too large, or uses something that is not allowed."""


class DesignError(EstimationError):
    """The survey design or the population totals are inconsistent."""


class OptionError(EstimationError):
    """An option is unknown, out of range, or makes no sense with another."""


class OverlapError(EstimationError):
    """One sample has a category, or a pattern of covariates, that the other lacks."""


class ConvergenceError(EstimationError):
    """A model's equations could not be solved."""


class EstimationWarning(UserWarning):
    """Base of every warning kept on a result."""


class CollinearityWarning(EstimationWarning):
    """Terms that add nothing to the others were left out."""


class SeparationWarning(EstimationWarning):
    """A model predicts some units with certainty."""


class OverlapWarning(EstimationWarning):
    """Some survey units have no comparable donor."""


class ClassificationWarning(EstimationWarning):
    """Matching on observed values rounds predictions to the few that the outcome takes."""


class SingleUnitStrataWarning(EstimationWarning):
    """The rule for strata with one sampling unit was used."""


class ReplicateWarning(EstimationWarning):
    """Some replicates failed or lost a category."""


class DomainWarning(EstimationWarning):
    """A figure is undefined, or a share lies outside 0 to 1."""


class PopulationSizeWarning(EstimationWarning):
    """The given population size is far from the sum of the survey weights."""


class CaveatWarning(EstimationWarning):
    """Some figures have caveats."""


class FailureWarning(EstimationWarning):
    """One method of several failed, and the others went on."""


class DesignWarning(EstimationWarning):
    """The design leaves something unsaid that the variance depends on."""


class MissingValuesWarning(EstimationWarning):
    """Rows with missing values were dropped, or the missing values became a category."""


def suggest(name: str, known: Iterable[object]) -> str:
    """The end of an "unknown name" message: the nearest known name, or the choices."""
    choices = [str(choice) for choice in known]
    if nearest := difflib.get_close_matches(str(name), choices, n=1):
        return f"Did you mean '{nearest[0]}'?"
    return f"Choose from {listing(choices, 20)}."


def listing(items: Iterable[object], most: int = 5) -> str:
    """Quote a few items and count the rest."""
    quoted = [f"'{str(item)[:80]}'" for item in items]
    rest = f" and {len(quoted) - most} more" if len(quoted) > most else ""
    return ", ".join(quoted[:most]) + rest
