"""From the files and flags of `wakat estimate` to the library's donors and design."""

import re
from collections.abc import Iterable, Mapping
from functools import partial
from pathlib import Path
from types import SimpleNamespace
from typing import NamedTuple

import pandas as pd

from estimation import (
    CROSS,
    Bridged,
    Donors,
    Method,
    Parts,
    PopulationTotals,
    ReplicateWeights,
    SurveyDesign,
    make_statistic,
)
from estimation.errors import listing, suggest
from estimation.formula import Expression, expand_dot, has_dot, parse_terms, split_formula
from pipelines.cli.output import say
from pipelines.common.errors import InputError, WakatError
from pipelines.inputs import values
from pipelines.inputs.formats import header_key
from pipelines.inputs.sample_files import read_headers, read_matrix, read_samples
from pipelines.inputs.table import may_be_codes, refuse_other_spellings
from pipelines.settings.project import columns_of, model_terms, read_toml

_LEADING_ZEROS = re.compile(r"^0+(?=[0-9]+$)")


class Files(NamedTuple):
    formula: str  # with any dot written out
    donors: Donors | None
    design: SurveyDesign | PopulationTotals


def read_files(
    given: SimpleNamespace, methods: Mapping[str, Method], outcomes_in_both: bool = False
) -> Files:
    """Read the columns that the flags name. Without `--nonprob`, the survey has the outcomes."""
    replicates = _replicates(given)
    # By each file's flag, its columns that describe the sample: numbers, and groups.
    numbers = {
        "parts": _named(given.parts_weight),
        "nonprob": _named(given.case_weights, given.pseudo_weights),
        "survey": _named(given.weights, *given.fpc, given.design_weights, given.subset),
    }
    numbers["survey"] += replicates.columns if replicates else ()
    groups = {"parts": [], "nonprob": [*given.donor_clusters], "survey": [*given.clusters]}
    reserved = [name for each in (numbers, groups) for names in each.values() for name in names]
    formula = _without_dot(given, reserved)
    groups["survey"] += [*given.strata, *given.poststrata]  # these are often covariates too

    frames = _read(given, formula, methods, numbers, groups, outcomes_in_both)
    return Files(
        formula,
        _donors(given, frames) if given.nonprob else None,
        _design(given, frames["survey"], replicates) if given.survey else _totals(given.totals),
    )


def _named(*names: str | None) -> list[str]:
    return [name for name in names if name]


def _replicates(given: SimpleNamespace) -> ReplicateWeights | None:
    """A pattern is resolved here, since only the columns that are named get read."""
    scale = given.replicate_scale[0] if len(given.replicate_scale) == 1 else given.replicate_scale
    options = {
        "kind": given.replicate_kind,
        "scale": None if scale == () else scale,
        "rho": given.replicate_rho,
        "degrees": given.replicate_degrees,
    }
    options = {name: value for name, value in options.items() if value is not None}
    if not (given.replicate_weights or given.replicate_pattern):
        for name in options:
            say(f"Warning: --replicate-{name} has no effect without replicate weights.")
        return None
    named = ReplicateWeights(
        columns=given.replicate_weights, pattern=given.replicate_pattern, **options
    )
    if not named.pattern:
        return named
    headers = read_headers(given.survey, [given.weights], given.encoding)
    taken = set(map(header_key, _named(given.weights, given.design_weights)))
    if not (found := named.among(name for name in headers if name not in taken)):
        raise InputError(
            f"No column of {given.survey} matches '{named.pattern}'. --replicate-pattern is a "
            "regular expression for the whole name, such as 'rep[0-9]+'."
        )
    return ReplicateWeights(columns=tuple(found), **options)


def _without_dot(given: SimpleNamespace, design_columns: list[str]) -> str:
    outcomes, covariates = split_formula(given.formula)
    if not has_dot(covariates):
        return str(given.formula)
    named = columns_of(outcomes)
    in_survey = read_headers(given.survey, [given.weights], given.encoding) if given.survey else []
    in_donors = read_headers(given.nonprob, [*named, *in_survey], given.encoding)
    reserved = set(map(header_key, _named(*named, *design_columns, given.key)))
    # Headers may have any case, so in `. - Size` the dot must spell that column "Size".
    written = re.findall(r"`([^`]*)`|([\w.]+)", covariates)
    spelling = {header_key(name): name for name in map("".join, written)}
    reserved |= {name for key, name in spelling.items() if key in reserved}
    donors, survey = (
        pd.DataFrame(columns=headers).rename(columns=spelling) for headers in (in_donors, in_survey)
    )
    formula = expand_dot(given.formula, donors, survey if given.survey else None, reserved)
    say(f"Note: the formula is {formula}")
    return formula


def _read(
    given: SimpleNamespace,
    formula: str,
    methods: Mapping[str, Method],
    numbers: Mapping[str, list[str]],
    groups: Mapping[str, list[str]],
    outcomes_in_both: bool,
) -> dict[str, pd.DataFrame]:
    """The table of each file that was given, by its flag."""
    outcomes, covariates = split_formula(formula)
    terms = model_terms(covariates, methods)
    calibration = parse_terms(given.calibrated_on).factors if given.calibrated_on else []
    modelled, observed = columns_of(terms), columns_of(outcomes)
    domains = [name for domain in given.by for name in domain.split(CROSS)]
    statistics = map(make_statistic, given.statistic)
    sizes = _named(*(name for each in statistics for name in (each.times, each.over)))
    bridges = [each for each in methods.values() if isinstance(each, Bridged)]
    keys = _named(given.key, *(name for each in bridges for name in each.key))
    if bridges and not keys:  # the donors' cluster then identifies a unit in both files
        keys = list(given.donor_clusters)

    grouping = [*groups["nonprob"], *groups["survey"], *domains]
    measured = [*modelled, *sizes, *observed]
    in_use = [*measured, *grouping, *columns_of(calibration)]
    as_categories = _in_use("--categories", given.categories, in_use)
    as_numbers = _in_use("--numbers", given.numbers, in_use)
    flags = [flag for flag in ("parts", "nonprob", "survey") if getattr(given, flag)]
    own = {**groups, "survey": groups["survey"] + columns_of(calibration)}
    own[flags[0]] = own[flags[0]] + observed + (keys if given.parts else [])
    frames = read_samples(
        [getattr(given, flag) for flag in flags],
        list(dict.fromkeys(modelled + domains + sizes + keys + observed * outcomes_in_both)),
        [numbers[flag] for flag in flags],
        [own[flag] for flag in flags],
        [*as_categories, *(name for name in grouping if name not in measured)],
        given.encoding,
        given.decimal,
        as_numbers=as_numbers,
        identifiers=keys,
        allow_gaps=given.missing != "error",
        unused_if_zero=_named(given.weights, given.subset),
    )
    columns = {name: column.values for frame in frames for name, column in frame.items()}
    refuse_other_spellings([*outcomes, *terms, *calibration], columns)
    settled = [*as_categories, *as_numbers]
    _report_types(
        [*terms, *calibration], outcomes, {k: v for k, v in columns.items() if k not in settled}
    )
    for frame in frames if given.earlier else ():
        for key in frame.columns.intersection(keys):  # one period's files may have lost the zeros
            frame[key] = frame[key].cat.rename_categories(partial(_LEADING_ZEROS.sub, ""))
    return dict(zip(flags, frames, strict=True))


def _in_use(flag: str, names: Iterable[str], used: list[str]) -> list[str]:
    """The names as they are spelt where they are used."""
    keys = [header_key(name) for name in names]
    for key in keys:
        if key not in map(header_key, used):
            raise WakatError(f"{flag}: no column '{key}' is in use. {suggest(key, used)}")
    return [name for name in used if header_key(name) in keys]


def _report_types(terms: list[Expression], outcomes: list[Expression], columns: Mapping) -> None:
    """Say where the type that was inferred is one that a reader might not expect."""
    bare = columns_of(term for term in terms if term.is_column)
    for name in columns_of(term for term in [*terms, *outcomes] if not term.is_category):
        column = columns.get(name)
        if isinstance(column, pd.Categorical) and _look_ordered(levels := column.categories):
            say(
                f"Note: '{name}' is taken as {len(levels)} categories ({listing(levels, 3)}). "
                f"If it holds numbers, pass --numbers {name}."
            )
        elif name in bare and column is not None and may_be_codes(column):
            say(
                f"Warning: '{name}' is fitted as a number. If it is a code, write C({name}) or "
                f"pass --categories {name}."
            )


def _look_ordered(levels: Iterable[str]) -> bool:
    """Whether another program might have read them as numbers or as dates."""
    return all(values.is_number(level) or re.match(r"\d{4}-\d\d-\d\d", level) for level in levels)


def _donors(given: SimpleNamespace, frames: Mapping[str, pd.DataFrame]) -> Donors:
    return Donors(
        frames["nonprob"],
        case_weights=given.case_weights,
        pseudo_weights=given.pseudo_weights,
        key=given.key if given.key in frames["nonprob"] else None,
        clusters=given.donor_clusters or None,
        parts=Parts(frames["parts"], given.key, given.parts_weight) if given.parts else None,
        missing=given.missing,
    )


def _design(
    given: SimpleNamespace, survey: pd.DataFrame, replicates: ReplicateWeights | None
) -> SurveyDesign:
    joint = given.joint_probabilities
    design = SurveyDesign(
        survey,
        given.weights,
        given.strata,
        given.clusters,
        given.fpc,
        poisson=given.poisson,
        joint_probabilities=joint and read_matrix(joint, len(survey)),
        replicate_weights=replicates,
        single_unit_strata=given.single_unit_strata,
        key=given.key,
        calibrated_on=given.calibrated_on,
        poststrata=given.poststrata,
        design_weights=given.design_weights,
        missing=given.missing,
    )
    if not given.subset:
        return design
    if (flags := design.data[given.subset]).isna().any():
        raise InputError(
            f"{given.survey}, column '{given.subset}', row {flags.index[flags.isna()][0]}: the "
            "value is missing, so it is not known whether the unit is in the subset."
        )
    return design.subset(flags > 0)


def _totals(path: Path) -> PopulationTotals:
    if not path.is_file():
        raise InputError(f"{path} does not exist.")
    match read_toml(path):
        case {"size": size, "totals": dict(totals), **rest} if not rest:
            return PopulationTotals(totals, size)
        case {"size": int() | float() as size, "means": dict(means), **rest} if not rest:
            return PopulationTotals.from_means(means, size)
    raise InputError(f"{path} must hold `size`, and one table: [totals] or [means].")
