"""The library's donors and design, from the files and the flags."""

from collections.abc import Mapping
from pathlib import Path
from types import SimpleNamespace

import pandas as pd

from estimation import Donors, Method, Parts, PopulationTotals, ReplicateWeights, SurveyDesign
from pipelines.cli.estimate.columns import named, read_columns
from pipelines.cli.output import warn
from pipelines.common.errors import InputError
from pipelines.inputs.raw import header_key
from pipelines.inputs.sample_files import how_read, read_headers, read_matrix
from pipelines.settings.toml_file import read_toml


def read_files(
    given: SimpleNamespace, methods: Mapping[str, Method], outcomes_in_both: bool = False
) -> tuple[str, Donors | None, SurveyDesign | PopulationTotals]:
    """Return the formula with any dot written out, the donors if there are any, and the design."""
    replicates = _replicates(given)
    formula, samples = read_columns(given, methods, replicates, outcomes_in_both)
    frames = {flag: sample.frame for flag, sample in samples.items()}
    return (
        formula,
        _donors(given, frames) if given.nonprob else None,
        _design(given, frames["survey"], replicates) if given.survey else _totals(given.totals),
    )


def columns_read(given: SimpleNamespace, methods: Mapping[str, Method]) -> pd.DataFrame:
    """Return the table of `--show columns`."""
    return how_read(list(read_columns(given, methods, _replicates(given))[1].values()))


def _replicates(given: SimpleNamespace) -> ReplicateWeights | None:
    """Describe the replicates. A pattern is resolved here, since only named columns are read."""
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
            warn(f"--replicate-{name} has no effect without replicate weights.")
        return None
    described = ReplicateWeights(
        columns=given.replicate_weights, pattern=given.replicate_pattern, **options
    )
    if not described.pattern:
        return described
    headers = read_headers(given.survey, [given.weights], given.encoding)
    taken = set(map(header_key, named(given.weights, given.design_weights)))
    if not (found := described.among(name for name in headers if name not in taken)):
        raise InputError(
            f"No column of {given.survey} matches '{described.pattern}'. --replicate-pattern is a "
            "regular expression for the whole name, such as 'rep[0-9]+'."
        )
    return ReplicateWeights(columns=tuple(found), **options)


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
        stage_strata=given.stage_strata,
        probabilities=given.probabilities,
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
