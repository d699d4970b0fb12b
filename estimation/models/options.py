"""Configuration of outcome models."""

from importlib import import_module, metadata
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, PositiveFloat, field_validator, model_validator

from estimation.errors import suggest
from estimation.formula.parse import parse_terms
from estimation.models.other_families import checked_family
from estimation.options import Options

FamilyName = Annotated[Any, BeforeValidator(checked_family)]  # or a statsmodels family
LinkName = Literal["logit", "probit", "cloglog"]
Share = Annotated[float, Field(gt=0, lt=1)]


def _checked_formula(text: Any) -> Any:
    if isinstance(text, str):
        parse_terms(text)
    return text


FormulaText = Annotated[str, BeforeValidator(_checked_formula)]


class Penalty(Options):
    """Variable selection on standardised columns.

    Args:
        kind: "scad", "lasso" or "mcp".
        strength: The penalty's weight. By default it is cross-validated.
        gamma: Where the penalty flattens: by default 3.7 for SCAD and 3 for MCP.
        folds: Of the cross-validation.

    Example:
        >>> Penalty(kind="lasso", strength=0.1).folds
        10
    """

    kind: Literal["scad", "lasso", "mcp"] = "scad"
    strength: PositiveFloat | None = None
    gamma: Annotated[float, Field(gt=2)] | None = None
    folds: Annotated[int, Field(ge=2, le=100)] = 10


PenaltyOption = Annotated[
    Penalty | None, BeforeValidator(lambda v: {"kind": v.lower()} if isinstance(v, str) else v)
]


class Loess(Options):
    """Local polynomial regression on up to four numeric terms, as R's `loess` defines it.

    Args:
        span: The share of the donors in each local fit.
        degree: Of the local polynomial.
        surface: "exact" fits at every point, and "interpolate" blends fits on a grid, which
            "auto" does above 2,000 donors.

    Example:
        >>> Loess(span=0.3).degree
        2
    """

    span: Annotated[float, Field(gt=0, le=1)] = 0.2
    degree: Literal[0, 1, 2] = 2
    surface: Literal["auto", "exact", "interpolate"] = "auto"


class Regressor(Options):
    """Any object with `fit(X, y)` and `predict(X)`, or the `name` of one with its `parameters`.

    A name is looked up among scikit-learn's regressors and the entry points `wakat.regressors`,
    never imported as a path, so that a configuration file cannot run arbitrary code.

    Args:
        regressor: The object. Each fit takes a copy of it.
        name: In place of the object, the name of its class, such as "RandomForestRegressor".
        parameters: That class's arguments.

    Example:
        >>> Regressor(name="Ridge", parameters={"alpha": 2}).create()
        Ridge(alpha=2)
    """

    regressor: Any = None
    name: str | None = None
    parameters: dict[str, bool | int | float | str] = {}

    def __hash__(self) -> int:
        return hash((id(self.regressor), self.name))

    @model_validator(mode="after")
    def _check(self) -> Self:
        instance = self.create()
        if not (hasattr(instance, "fit") and hasattr(instance, "predict")):
            raise ValueError("a regressor needs the methods fit and predict")
        return self

    def create(self) -> Any:
        if self.name is None:
            return self.regressor
        try:
            return _regressor_class(self.name)(**self.parameters)
        except TypeError as error:
            raise ValueError(f"parameters: {error}") from None


def _regressor_class(name: str) -> Any:
    for entry in metadata.entry_points(group="wakat.regressors", name=name):
        return entry.load()
    try:
        known = dict(import_module("sklearn.utils").all_estimators(type_filter="regressor"))
    except ImportError:
        raise ValueError(
            f"the regressor '{name}' needs scikit-learn, which is not installed"
        ) from None
    if name not in known:
        raise ValueError(f"unknown regressor '{name}'. {suggest(name, known)}")
    return known[name]


class OutcomeOptions(Options):
    """A regression of the outcome: a GLM, unless `model` names another kind."""

    covariates: FormulaText | None = None  # instead of the main formula's
    family: FamilyName = "gaussian"
    penalty: PenaltyOption = None
    model: Any = None

    @field_validator("model")
    @classmethod
    def _read_model(cls, model: Any) -> Any:
        if model is None or isinstance(model, tuple(MODEL_KINDS.values())):
            return model
        if not isinstance(model, str | dict):
            return Regressor(regressor=model)
        options = {"kind": model} if isinstance(model, str) else dict(model)
        if (kind := str(options.pop("kind", ""))) not in MODEL_KINDS:
            raise ValueError(f"unknown kind of model '{kind}'. {suggest(kind, MODEL_KINDS)}")
        return MODEL_KINDS[kind](**options)

    @model_validator(mode="after")
    def _refuse_glm_options(self) -> Self:
        if self.model is not None and (self.penalty or self.family != "gaussian"):
            raise ValueError("family and penalty belong to the GLM, which `model` replaces")
        return self

    def outcome_options(self) -> "OutcomeOptions":
        return OutcomeOptions(**{name: getattr(self, name) for name in OutcomeOptions.model_fields})


class MultiplyRobust(Options):
    """Regress the outcome on the predictions of several working models.

    Args:
        models: Two or more. Each is the right side of a formula, or a dict of `covariates`,
            `family`, `penalty` and `model`, as `MassImputation` takes them.

    Example:
        >>> len(MultiplyRobust(models=["x", {"covariates": "log(x)", "family": "gamma"}]).models)
        2
    """

    models: Annotated[tuple[OutcomeOptions, ...], Field(min_length=2)]

    @field_validator("models", mode="before")
    @classmethod
    def _read_formulas(cls, models: Any) -> Any:
        if not isinstance(models, list | tuple):
            return models
        return [{"covariates": model} if isinstance(model, str) else model for model in models]


MODEL_KINDS: dict[str, type[Options]] = {
    "loess": Loess,
    "regressor": Regressor,
    "multiply_robust": MultiplyRobust,
}
