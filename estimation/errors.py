"""Named errors and warnings. Every message names the column or option and the cause.

The examples below use these samples:

    >>> survey = pd.DataFrame({"x": range(60), "g": ["a", "b", "c"] * 20, "w": 10})
    >>> donors = survey.assign(y=[0, 1] * 30)
    >>> design = SurveyDesign(survey, "w")
"""

import difflib
from collections.abc import Iterable

# What messages call the two samples, so that a program can put its files' names in their place.
DONORS = "the non-probability sample"
SURVEY = "the survey"


class EstimationError(ValueError):
    """Base of every error that the library raises for bad input.

    Args:
        args: The message.
        term: The model term that is the cause, if one is.
        in_donors, in_survey: That term's figure in each sample: a category's count, or a mean.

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
    """A column is missing, incomplete or of the wrong type.

    Example:
        >>> estimate("y ~ z", donors, design)
        Traceback (most recent call last):
        estimation.errors.DataError: Column 'z' is not in the non-probability sample. ...
    """


class FormulaError(EstimationError):
    """A formula cannot be read, is too large, or uses something that is not allowed.

    Example:
        >>> estimate("y ~ open(x)", donors, design)
        Traceback (most recent call last):
        estimation.errors.FormulaError: The term 'open(x)' is not allowed. ...
    """


class DesignError(EstimationError):
    """The survey design or the population totals are inconsistent.

    Example:
        >>> SurveyDesign(survey, "w", strata="g", poisson=True)
        Traceback (most recent call last):
        estimation.errors.DesignError: Give strata, clusters or fpc or poisson, not both: ...
    """


class OptionError(EstimationError):
    """An option is unknown, out of range, or makes no sense with another.

    Example:
        >>> estimate("y ~ x", donors, design, method="glmm")
        Traceback (most recent call last):
        estimation.errors.OptionError: Unknown method 'glmm'. Did you mean 'glm'?
    """


class OverlapError(EstimationError):
    """One sample has a category, or a pattern of covariates, that the other lacks.

    Example:
        >>> estimate("y ~ g", donors.query("g != 'c'"), design)
        Traceback (most recent call last):
        estimation.errors.OverlapError: Column 'g' has 'c' in the survey ...
    """


class ConvergenceError(EstimationError):
    """A model's equations could not be solved.

    Example:
        >>> estimate("y ~ x", donors, SurveyDesign(survey.assign(w=0.5), "w"))
        Traceback (most recent call last):
        estimation.errors.ConvergenceError: The propensity model (mle, logit) did not converge. ...
    """


class EstimationWarning(UserWarning):
    """Base of the library's warnings. Each is issued, and also kept in `Result.warnings`.

    Example:
        >>> result = estimate("y ~ x", donors[:5], design, method="glm")
        >>> any(isinstance(each, EstimationWarning) for each in result.warnings)
        True
    """


class CollinearityWarning(EstimationWarning):
    """Terms that add nothing to the others were left out.

    Example:
        >>> result = estimate("y ~ x + I(2 * x)", donors, design)
        >>> any(isinstance(each, CollinearityWarning) for each in result.warnings)
        True
    """


class SeparationWarning(EstimationWarning):
    """A model predicts some units with certainty.

    Example:
        >>> always_in_a = donors.assign(y=donors["y"].mask(donors["g"] == "a", 1))
        >>> result = estimate("y ~ g", always_in_a, design, family="binomial")
        >>> any(isinstance(each, SeparationWarning) for each in result.warnings)
        True
    """


class OverlapWarning(EstimationWarning):
    """Some survey units have no comparable donor.

    Example:
        >>> result = estimate("y ~ g", donors.query("g != 'c'"), design, method="nn")
        >>> any(isinstance(each, OverlapWarning) for each in result.warnings)
        True
    """


class ClassificationWarning(EstimationWarning):
    """Matching on observed values rounds predictions to the few that the outcome takes.

    Example:
        >>> result = estimate("y ~ x", donors, design, method="pmm_b")
        >>> any(isinstance(each, ClassificationWarning) for each in result.warnings)
        True
    """


class SingleUnitStrataWarning(EstimationWarning):
    """The rule for strata with one sampling unit was used.

    Example:
        >>> result = estimate("y ~ x", donors, SurveyDesign(survey, "w", strata=survey["x"] == 0))
        >>> any(isinstance(each, SingleUnitStrataWarning) for each in result.warnings)
        True
    """


class ReplicateWarning(EstimationWarning):
    """Some replicates failed or lost a category.

    Example:
        >>> one_in_c = donors.query("g != 'c' or x == 2")
        >>> result = estimate("y ~ g", one_in_c, design, method="glm", variance="bootstrap")
        >>> any(isinstance(each, ReplicateWarning) for each in result.warnings)
        True
    """


class CalibrationWarning(EstimationWarning):
    """No positive weights meet some target, so it was relaxed.

    Example:
        >>> import warnings
        >>> result = estimate("y ~ x", donors.assign(x=donors["x"] + 1000), design, method="naive")
        >>> with warnings.catch_warnings(record=True, action="always") as issued:
        ...     weights = result.replicate_weights()
        >>> issued[0].category.__name__
        'CalibrationWarning'
    """


class DomainWarning(EstimationWarning):
    """A figure or its standard error is undefined, or the figure is impossible.

    Example:
        >>> result = estimate("y ~ g", donors, design, by="x")
        >>> any(isinstance(each, DomainWarning) for each in result.warnings)
        True
    """


class PopulationSizeWarning(EstimationWarning):
    """The given population size is far from the sum of the survey weights.

    Example:
        >>> result = estimate("y ~ x", donors, design, population_size=5_000)
        >>> any(isinstance(each, PopulationSizeWarning) for each in result.warnings)
        True
    """


class CaveatWarning(EstimationWarning):
    """Some figures have a caveat. There is one warning for each kind.

    Example:
        >>> result = estimate("y ~ x", donors, design, method="glm", by="g")
        >>> any(isinstance(each, CaveatWarning) for each in result.warnings)
        True
    """


class FailureWarning(EstimationWarning):
    """One method of several failed, and the others went on.

    Example:
        >>> methods = {"good": "dr", "bad": NN(k=100)}
        >>> result = estimate("y ~ x", donors, design, method=methods, failures="record")
        >>> any(isinstance(each, FailureWarning) for each in result.warnings)
        True
    """


class DesignWarning(EstimationWarning):
    """The design leaves something unsaid that the variance depends on.

    Example:
        >>> result = estimate("y ~ x", Donors(donors.assign(n=2), case_weights="n"), design)
        >>> any(isinstance(each, DesignWarning) for each in result.warnings)
        True
    """


class MissingValuesWarning(EstimationWarning):
    """Rows with missing values were dropped, or the missing values became a category.

    Example:
        >>> gappy = Donors(donors.assign(y=donors["y"][1:]), missing="drop")
        >>> result = estimate("y ~ x", gappy, design)
        >>> any(isinstance(each, MissingValuesWarning) for each in result.warnings)
        True
    """


def suggest(name: str, known: Iterable[object]) -> str:
    """The end of a message about an unknown name.

    Args:
        name: What was written.
        known: The names that exist.

    Returns:
        A sentence with the nearest known name, or with all of them if none is near.

    Example:
        >>> suggest("wieght", ["size", "weight"])
        "Did you mean 'weight'?"
    """
    choices = [str(choice) for choice in known]
    if nearest := difflib.get_close_matches(str(name), choices, n=1):
        return f"Did you mean '{nearest[0]}'?"
    return f"Choose from {listing(choices, 20)}."


def listing(items: Iterable[object], most: int = 5) -> str:
    """Some items, for a message.

    Args:
        items: Anything that can be written as text.
        most: How many to show.

    Returns:
        The first items in quotes, and a count of the rest.

    Example:
        >>> listing(range(4), most=2)
        "'0', '1' and 2 more"
    """
    quoted = [f"'{str(item)[:80]}'" for item in items]
    rest = f" and {len(quoted) - most} more" if len(quoted) > most else ""
    return ", ".join(quoted[:most]) + rest
