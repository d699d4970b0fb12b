"""Configuration of the weights on the donors."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from estimation.models.options import FormulaText, LinkName, PenaltyOption, Share
from estimation.options import Options


class PropensityOptions(Options):
    """A model of the probability of being a donor.

    `equations="gee"` solves sum(h) over donors = sum(d p h) over the survey. With `h="x/p"` that
    calibrates the weighted donors to the survey's totals. `equations="entropy"` calibrates too,
    with weights exp(x'b). They are no inverse probabilities, so they may be below 1.
    """

    selection: FormulaText | None = None  # instead of the main formula's covariates
    link: LinkName = "logit"
    equations: Literal["mle", "gee", "entropy"] = "mle"
    h: Literal["x/p", "x"] = "x/p"
    selection_penalty: PenaltyOption = None
    quantiles: tuple[Share, ...] = ()  # of each numeric term, balanced beside its total
    trim: Annotated[float, Field(gt=0.5, lt=1)] | None = None  # cap weights at this quantile
    max_weight: Annotated[float, Field(gt=1)] | None = None

    @model_validator(mode="after")
    def _refuse_h_without_gee(self) -> Self:
        if self.h != "x/p" and self.equations != "gee":
            raise ValueError("h is the weighting function of equations='gee'; the MLE has none")
        if self.equations == "entropy" and self.selection_penalty:
            raise ValueError("selection_penalty is tuned on a likelihood, which entropy lacks")
        return self

    @property
    def calibrates(self) -> bool:
        return self.equations != "mle" and self.h == "x/p"

    def propensity_options(self) -> "PropensityOptions":
        fields = PropensityOptions.model_fields
        return PropensityOptions(**{name: getattr(self, name) for name in fields})
