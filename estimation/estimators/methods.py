"""Configuration objects that `method=` accepts in place of a name."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import Field, InstanceOf, PositiveFloat, field_validator, model_validator

from estimation.design.donors import Donors
from estimation.design.survey import SurveyDesign
from estimation.errors import OptionError, suggest
from estimation.models.options import (
    MODEL_KINDS,
    FamilyName,
    FormulaText,
    Loess,
    OutcomeOptions,
    PenaltyOption,
)
from estimation.models.propensity_options import PropensityOptions
from estimation.options import OneOrMore, Options

Count = Annotated[int, Field(ge=1, strict=True)]
DECILES = tuple(tenth / 10 for tenth in range(1, 10))


class Method(Options):
    """The base of every estimator's configuration object.

    Example:
        >>> isinstance(DR(), Method)
        True
    """

    @property
    def name(self) -> str:
        """The label of its rows in a result."""
        return type(self).__name__.lower()

    def with_defaults(self, **defaults: Any) -> Self:
        """Fill in the options that this method has and has not set."""
        fields = type(self).model_fields
        usable = {
            key: value for key, value in defaults.items() if key in fields and value is not None
        }
        if getattr(self, "model", None) is not None:
            usable.pop("family", None)
        return type(self)(**{**usable, **self.given()})


class Naive(Method):
    """The donors' own mean, with no correction for selection. It takes no options.

    Example:
        >>> Naive().name
        'naive'
    """


class Observed(Method):
    """The survey's own values, which `survey_estimate` passes in place of donors."""

    @property
    def name(self) -> str:
        return "survey"


class MassImputation(Method, OutcomeOptions):
    """The survey's mean of a model's predictions (Kim, Park, Chen and Wu 2021).

    Args:
        covariates: A formula to use in place of the main one's right side.
        family: The GLM's family, such as "gaussian", "binomial" or "gamma".
        penalty: "scad", "lasso", "mcp" or a `Penalty`, to select covariates.
        model: A `Loess`, `Regressor` or `MultiplyRobust` in place of the GLM.

    Example:
        >>> MassImputation(family="binomial").name
        'glm'
    """

    @property
    def name(self) -> str:
        if isinstance(self.model, Loess):
            return "npar"
        kinds = (kind for kind, each in MODEL_KINDS.items() if isinstance(self.model, each))
        return next(kinds, "glm")


class Matching(Method):
    """The options that `NN` and `PMM` share, and that their help explains."""

    k: Count | Literal["auto"] = 5
    max_k: Count = 30
    sensitivity: bool = False
    ties: Literal["average", "random"] = "average"
    distance_weights: bool = False
    scale: bool = False

    @field_validator("k", "max_k", mode="before")
    @classmethod
    def _accept_numpy_integers(cls, k: Any) -> Any:
        return k.item() if hasattr(k, "item") else k


class NN(Matching):
    """The mean outcome of the k donors with the nearest covariates.

    Args:
        k: The number of donors, or "auto" for the k of least variance up to `max_k`.
        max_k: The largest k that is tried.
        sensitivity: Tabulate every k up to `max_k`, even if k is fixed.
        ties: "average" shares the last places among tied donors; "random" draws among them.
        distance_weights: Weigh the k donors by the inverse of their distance.
        scale: Standardise numeric terms first, so that no unit of measurement dominates.
        covariates: A formula to use in place of the main one's right side.
        penalty: Match only on the terms that a GLM with this penalty keeps.
        family: The family of that GLM.

    Example:
        >>> NN(k=3, scale=True).name
        'nn'
    """

    covariates: FormulaText | None = None
    penalty: PenaltyOption = None
    family: FamilyName = "gaussian"


class PMM(Matching, OutcomeOptions):
    """Predictive mean matching. With p a prediction, the distance from recipient i to donor j is:

    a: |p_i - p_j|; b: |p_i - y_j|; mixed: |p_i - y_j| / mixing + |p_i - p_j|;
    blend: |(p_i - y_j) / mixing + p_i - p_j|.

    Args:
        distance: "a", "b", "mixed" or "blend", as above.
        mixing: The divisor above. By default it is the log of the number of donors.
        joint: Use one set of donors for all numeric outcomes.
        scale: With `joint`, standardise the outcomes first.
        k, max_k, sensitivity, ties, distance_weights: As for `NN`.
        covariates, family, penalty, model: The prediction's model, as for `MassImputation`.

    Example:
        >>> PMM(distance="a", k=3).name
        'pmm_a'
    """

    distance: Literal["a", "b", "mixed", "blend"] = "a"
    mixing: PositiveFloat | None = None
    joint: bool = False

    @property
    def name(self) -> str:
        return f"pmm_{self.distance}"

    @model_validator(mode="after")
    def _refuse_contradictions(self) -> Self:
        if self.mixing and self.distance in ("a", "b"):
            raise ValueError("mixing belongs to the distances 'mixed' and 'blend'")
        if self.joint and self.distance not in ("a", "b"):
            raise ValueError("the mixed distances are defined for one outcome, so not for joint")
        if self.joint and self.k == "auto":
            raise ValueError("joint matching needs one k for all outcomes, so k cannot be 'auto'")
        if self.scale and not self.joint:
            raise ValueError("scale changes nothing unless outcomes are matched jointly")
        return self


class IPW(Method, PropensityOptions):
    """The donors' mean, weighted by their inverse propensities.

    Args:
        equations: "mle", "gee" (calibrated propensities) or "entropy" (entropy balancing).
        selection: A formula to use in place of the main one's right side.
        link: "logit", "probit" or "cloglog". Entropy weights have none.
        h: For "gee", the weighting function: "x/p" or "x".
        selection_penalty: "scad", "lasso", "mcp" or a `Penalty`, to select covariates.
        quantiles: Shares at which each numeric term's distribution is balanced too.
        trim: Cap the weights at this quantile of them.
        max_weight: Cap the weights at this value.

    Example:
        >>> IPW(equations="entropy").name
        'ipw_entropy'
    """

    @property
    def name(self) -> str:
        return "ipw_quantile" if self.quantiles else f"ipw_{self.equations}"


class DR(Method, OutcomeOptions, PropensityOptions):
    """Mass imputation, plus the propensity-weighted mean of the donors' residuals.

    It is right if either model is.

    Args:
        covariates, family, penalty, model: The outcome's model, as for `MassImputation`.
        equations, selection, link, h, selection_penalty, quantiles, trim, max_weight: The donors'
            weights, as for `IPW`.
        matching: An `NN` or a `PMM` that imputes in place of the model's predictions.
        bias_minimising: Fit both models jointly (Kim and Haziza 2014).
        union: Refit both models on the columns that either penalty selected.

    Example:
        >>> DR(equations="entropy", family="binomial").name
        'dr_entropy'
    """

    matching: NN | PMM | None = None
    bias_minimising: bool = False
    union: bool = False

    @property
    def name(self) -> str:
        if self.bias_minimising:
            return "dr_joint"
        return "dr" if self.equations == "mle" else f"dr_{self.equations}"

    def with_defaults(self, **defaults: Any) -> Self:
        filled = super().with_defaults(**defaults)
        if self.matching is None:
            return filled
        matching = self.matching.with_defaults(k=defaults.get("k"))
        return type(self)(**{**filled.given(), "matching": matching})

    @field_validator("matching", mode="before")
    @classmethod
    def _read_matching(cls, matching: Any) -> Any:
        return make_method(matching) if isinstance(matching, str | dict) else matching

    @model_validator(mode="after")
    def _refuse_contradictions(self) -> Self:
        if self.matching and (self.model or self.penalty or self.covariates):
            raise ValueError(
                "with matching, set model, penalty and covariates on the matching method"
            )
        if self.matching and (self.matching.k == "auto" or self.matching.sensitivity):
            raise ValueError("DR needs a fixed k: choose it with the matching method alone")
        if self.union and not (self.penalty and self.selection_penalty):
            raise ValueError(
                "union joins two selections, so it needs penalty and selection_penalty"
            )
        apart = self.model or self.matching or self.quantiles or self.selection != self.covariates
        if apart and (self.union or self.bias_minimising):
            raise ValueError("union and bias_minimising need a GLM and one formula for both models")
        if self.bias_minimising:
            if self.trim or self.max_weight or self.given().keys() & {"equations", "h"}:
                raise ValueError(
                    "bias_minimising has its own equations, which trimming would break"
                )
            if (self.penalty or self.selection_penalty) and not self.union:
                raise ValueError("bias_minimising needs the same columns in both models: set union")
        return self


class Bridged(Method):
    """Mass imputation from all donors, corrected by the donors that are also in the survey.

    Use it when some covariates are known only from the survey, or are measured differently in the
    two samples. It imputes three times and returns A + (B - C). A uses all donors and the terms
    that both samples share. B uses the donors in the survey's target population, and adds the
    survey's own terms. C uses every donor that was surveyed, with the shared terms.

    Args:
        key: The column, or columns, that identify a unit in both samples. By default it is the
            `key` of the design or of the donors, or else the donors' cluster.
        survey_columns: Columns whose value is always taken from the survey, although the donors
            have one of that name. Columns that the donors lack need not be listed.
        base: How each imputation is made: "glm", "pmm_a" or "dr_entropy" (a regression weighted
            by entropy balancing). Categories need one set of weights, so for them "glm" means
            "dr_entropy".
        family: The regressions' family. By default it is binomial for an outcome between 0 and 1,
            which gives a fractional logit; a log link for a positive one; and else gaussian.
        covariates: A formula to use in place of the main one's right side.
        k: The number of donors, for "pmm_a".
        shrinkage: B and C are drawn towards A as if this many more donors in each category had
            agreed with it, so that a category with few donors in the survey gets little correction.
        pooling: B also learns the shared terms from the surveyed donors outside the target
            population. They have a level of their own, and may differ in other ways, but as if this
            many more donors in each category had shown that they do not. More pooling gives a
            smaller standard error and risks a larger bias, which the interval allows for. By
            default both penalties are 3 for each column of a term: 6 for three sizes.
        min_overlap: With fewer units than this behind B, there is no correction, and A is flagged.
        earlier: Pairs of the donors and the `SurveyDesign` of earlier periods, in any order. Their
            surveyed donors join B and C, with a level for each period. A unit that recurs is
            resampled as one.
        donors_at_survey: The donors of the survey's own period, if the call's donors are newer than
            the survey. B and C then use these, and only A uses the call's.

    Example:
        >>> Bridged(key="regon", survey_columns="vacancies").name
        'bridged'
    """

    key: OneOrMore[str] = ()
    survey_columns: OneOrMore[str] = ()
    base: Literal["glm", "pmm_a", "dr_entropy"] = "glm"
    family: FamilyName | None = None
    covariates: FormulaText | None = None
    k: Count = 5
    shrinkage: PositiveFloat | None = None
    pooling: PositiveFloat | None = None
    min_overlap: Annotated[int, Field(ge=2)] = 10
    earlier: tuple[tuple[InstanceOf[Donors], InstanceOf[SurveyDesign]], ...] = ()
    donors_at_survey: InstanceOf[Donors] | None = None

    @field_validator("earlier", mode="before")
    @classmethod
    def _read_pairs(cls, pairs: Any) -> Any:
        if not isinstance(pairs, list | tuple) or not all(
            isinstance(pair, list | tuple) and len(pair) == 2 and isinstance(pair[1], SurveyDesign)
            for pair in pairs
        ):
            raise ValueError("give a list of pairs: a period's donors and its SurveyDesign")
        return [(cls._read_donors(donors), design) for donors, design in pairs]

    @field_validator("donors_at_survey", mode="before")
    @classmethod
    def _read_donors(cls, donors: Any) -> Any:
        return donors if isinstance(donors, Donors | None) else Donors(donors)

    def with_defaults(self, **defaults: Any) -> Self:
        return super().with_defaults(
            **defaults | ({"k": None} if defaults.get("k") == "auto" else {})
        )


METHODS: dict[str, tuple[type[Method], dict[str, Any]]] = {
    "naive": (Naive, {}),
    "glm": (MassImputation, {}),
    "npar": (MassImputation, {"model": "loess"}),
    "nn": (NN, {}),
    "pmm_a": (PMM, {"distance": "a"}),
    "pmm_b": (PMM, {"distance": "b"}),
    "pmm_mixed": (PMM, {"distance": "mixed"}),
    "pmm_blend": (PMM, {"distance": "blend"}),
    "ipw_mle": (IPW, {"equations": "mle"}),
    "ipw_gee": (IPW, {"equations": "gee"}),
    "ipw_quantile": (IPW, {"equations": "gee", "quantiles": DECILES}),
    "ipw_entropy": (IPW, {"equations": "entropy"}),
    "dr": (DR, {}),
    "dr_gee": (DR, {"equations": "gee"}),
    "dr_joint": (DR, {"bias_minimising": True}),
    "dr_entropy": (DR, {"equations": "entropy"}),
    "bridged": (Bridged, {}),
}

MethodLike = str | Method | Mapping[str, Any]


def make_method(method: MethodLike) -> Method:
    """A method's configuration object.

    Args:
        method: A name in `METHODS`, a table of such a name and options, or the object itself.

    Returns:
        The object, with every option checked.

    Example:
        >>> make_method({"method": "pmm_a", "k": 3}).k
        3
    """
    if isinstance(method, Method):
        return method
    options = dict(method) if isinstance(method, Mapping) else {"method": method}
    if (name := str(options.pop("method", ""))) not in METHODS:
        raise OptionError(f"Unknown method '{name}'. {suggest(name, METHODS)}")
    kind, preset = METHODS[name]
    return kind(**{**preset, **options})
