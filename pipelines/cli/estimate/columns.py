"""Which columns of each file the flags name, and what type each is read as."""

import re
from collections.abc import Iterable, Mapping
from types import SimpleNamespace
from typing import Any

import pandas as pd

from estimation import CROSS, Bridged, Method, ReplicateWeights, make_statistic
from estimation.errors import listing, suggest
from estimation.formula import Expression, expand_dot, has_dot, parse_terms, split_formula
from pipelines.cli.output import say, warn
from pipelines.common.errors import WakatError
from pipelines.inputs import values
from pipelines.inputs.meanings import DATES, may_be_codes, refuse_other_spellings
from pipelines.inputs.raw import header_key
from pipelines.inputs.sample_files import Sample, read_headers, read_samples
from pipelines.settings.methods import columns_of, model_terms

_LEADING_ZEROS = re.compile(r"^0+(?=[0-9]+$)")


def named(*names: str | None) -> list[str]:
    """Return the columns of those flags that were given."""
    return [name for name in names if name]


def _without_dot(given: SimpleNamespace, design_columns: list[str]) -> str:
    outcomes, covariates = split_formula(given.formula)
    if not has_dot(covariates):
        return str(given.formula)
    observed = columns_of(outcomes)
    in_survey = read_headers(given.survey, [given.weights], given.encoding) if given.survey else []
    in_donors = read_headers(given.nonprob, [*observed, *in_survey], given.encoding)
    reserved = set(map(header_key, named(*observed, *design_columns, given.key)))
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


def read_columns(
    given: SimpleNamespace,
    methods: Mapping[str, Method],
    replicates: ReplicateWeights | None,
    outcomes_in_both: bool = False,
) -> tuple[str, dict[str, Sample]]:
    """Return the formula with any dot written out, and each file that was given, by its flag."""
    # Under each file's flag stand its columns that describe the sample, as numbers or as groups.
    numbers = {
        "parts": named(given.parts_weight),
        "nonprob": named(given.case_weights, given.pseudo_weights),
        "survey": named(given.weights, *given.fpc, given.design_weights, given.subset),
    }
    numbers["survey"] += replicates.columns if replicates else ()
    groups = {"parts": [], "nonprob": [*given.donor_clusters], "survey": [*given.clusters]}
    reserved = [name for each in (numbers, groups) for names in each.values() for name in names]
    formula = _without_dot(given, reserved)
    # Strata are often covariates too, so the dot may stand for them.
    groups["survey"] += [*given.strata, *given.stage_strata, *given.poststrata]

    outcomes, covariates = split_formula(formula)
    terms = model_terms(covariates, methods)
    calibration = parse_terms(given.calibrated_on).factors if given.calibrated_on else []
    modelled, observed = columns_of(terms), columns_of(outcomes)
    domains = [name for domain in given.by for name in domain.split(CROSS)]
    statistics = map(make_statistic, given.statistic)
    sizes = named(*(name for each in statistics for name in (each.times, each.over)))
    keys = _keys(given, methods)

    grouping = [*groups["nonprob"], *groups["survey"], *domains]
    measured = [*modelled, *sizes, *observed]
    in_use = [*measured, *grouping, *columns_of(calibration)]
    as_categories = _in_use("--categories", given.categories, in_use)
    as_numbers = _in_use("--numbers", given.numbers, in_use)
    flags = [flag for flag in ("parts", "nonprob", "survey") if getattr(given, flag)]
    own = {**groups, "survey": groups["survey"] + columns_of(calibration)}
    own[flags[0]] = own[flags[0]] + observed + (keys if given.parts else [])
    samples = read_samples(
        [getattr(given, flag) for flag in flags],
        list(dict.fromkeys(modelled + domains + sizes + keys + observed * outcomes_in_both)),
        [numbers[flag] for flag in flags],
        [own[flag] for flag in flags],
        as_categories=[*as_categories, *(name for name in grouping if name not in measured)],
        as_numbers=as_numbers,
        identifiers=keys,
        allow_gaps=given.missing != "error" or given.show == "columns",
        unused_if_zero=named(given.weights, given.subset),
        **_how(given, [*in_use, *reserved, *keys]),
    )
    expressions = [*terms, *calibration]
    plain = columns_of(
        each for each in [*outcomes, *expressions] if each.is_column or each.is_category
    )
    for sample in samples:
        _convert_dates(sample, unless=[*plain, *grouping, *as_categories])
        for note in dict.fromkeys(sample.file.notes):
            say(f"Note: {sample.file.path}: {note}.")
    columns = {name: column.values for _, frame in samples for name, column in frame.items()}
    refuse_other_spellings([*outcomes, *expressions], columns)
    settled = [*as_categories, *as_numbers]
    _report_types(expressions, outcomes, {k: v for k, v in columns.items() if k not in settled})
    for sample in samples if given.earlier else ():
        _drop_leading_zeros(sample.frame, keys)
    return formula, dict(zip(flags, samples, strict=True))


def _keys(given: SimpleNamespace, methods: Mapping[str, Method]) -> list[str]:
    """Return the columns that identify a unit. For `bridged`, the donors' cluster may do that."""
    bridges = [each for each in methods.values() if isinstance(each, Bridged)]
    keys = named(given.key, *(name for each in bridges for name in each.key))
    return list(given.donor_clusters) if bridges and not keys else keys


def _drop_leading_zeros(frame: pd.DataFrame, keys: list[str]) -> None:
    """Let keys pair between two periods, though one period's files may have lost the zeros."""
    for key in frame.columns.intersection(keys):
        bare = frame[key].cat.categories.str.replace(_LEADING_ZEROS, "", regex=True)
        if bare.is_unique:
            frame[key] = frame[key].cat.rename_categories(bare)


def _how(given: SimpleNamespace, used: list[str]) -> dict[str, Any]:
    """Return the arguments of `InputFile` that the flags give."""
    missing_codes: dict[str, list[str]] = {}
    for setting in given.missing_codes:
        name, equals, code = setting.partition("=")
        if not equals:
            raise WakatError(f"--missing-codes takes COL=CODE, such as pay=-9, not '{setting}'.")
        missing_codes.setdefault(_in_use("--missing-codes", [name], used)[0], []).append(code)
    return {
        "encoding": given.encoding,
        "decimal": given.decimal,
        "missing_codes": missing_codes,
        "as_written": _in_use("--as-written", given.as_written, used),
    }


def _convert_dates(sample: Sample, unless: list[str]) -> None:
    """Let terms compute with dates. As a term or a group of its own, each date is a category."""
    for name, reading in sample.file.readings.items():
        if reading.kind == DATES and name not in unless:
            sample.frame[name] = pd.to_datetime(sample.frame[name].astype("str"))


def _in_use(flag: str, names: Iterable[str], used: list[str]) -> list[str]:
    """Return the names as they are spelt where they are used."""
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
            warn(
                f"'{name}' is fitted as a number. If it is a code, write C({name}) or "
                f"pass --categories {name}."
            )


def _look_ordered(levels: Iterable[str]) -> bool:
    """Tell whether another program might have read them as numbers or as dates."""
    return all(values.is_number(level) or values.is_date(level) for level in levels)
