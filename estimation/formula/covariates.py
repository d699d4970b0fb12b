"""Model matrices for both samples, with identical rows collapsed into cells."""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from estimation.arrays import Bools, Floats, Ints, distinct_rows, summing_matrix
from estimation.errors import FormulaError
from estimation.formula.factors import Factor
from estimation.remembering import remembered

INTERCEPT = "(Intercept)"
MAX_COLUMNS = 1_500
_ROWS_AT_ONCE = 8_192

Term = tuple[Factor, ...]


@dataclass(frozen=True, eq=False)
class Cells:
    """One sample's model matrix, with identical rows kept once.

    Each distinct row is a cell, and `of_unit` gives each unit's. Categorical covariates make far
    fewer cells than units, so models are fitted to sums by cell.
    """

    matrix: sparse.csr_array
    of_unit: Ints
    offset: Floats | None = None  # by cell, as one column

    @cached_property
    def _summing(self) -> sparse.csr_array:
        return summing_matrix(self.of_unit, self.matrix.shape[0])

    @cached_property
    def transposed(self) -> sparse.csc_array:
        return self.matrix.T

    @cached_property
    def largest(self) -> Floats:
        """Each column's largest absolute value."""
        largest = np.zeros(self.matrix.shape[1])
        np.maximum.at(largest, self.matrix.indices, np.abs(self.matrix.data))
        return largest

    def add_up(self, unit_values: Floats) -> Floats:
        return self._summing @ unit_values

    def totals(self, unit_values: Floats) -> Floats:
        """X'v, for values given by unit."""
        return self.transposed @ self.add_up(unit_values)

    def predictor(self, coefficients: Floats) -> Floats:
        """Xb plus any offset, by cell."""
        predictor = self.matrix @ coefficients
        return predictor if self.offset is None else predictor + self.offset

    def combine(self, coefficients: Floats) -> Floats:
        """Xb, by unit."""
        return (self.matrix @ coefficients)[self.of_unit]


@dataclass(frozen=True, eq=False)
class Covariates:
    """The model matrices of one formula, for the donors and for the survey.

    They hold (x - centre) / scale, which keeps the normal equations well conditioned.
    """

    terms: list[Term]  # factors by cell, in their own units
    names: list[str]
    term_of_column: Ints  # -1 for the intercept
    centre: Floats
    scale: Floats
    donors: Cells
    survey: Cells
    offsets: tuple[Floats, Floats] | None = None  # the sum of the offset terms, by cell

    @property
    def intercept(self) -> bool:
        return self.names[:1] == [INTERCEPT]

    @property
    def factors(self) -> list[Factor]:
        return list({factor.name: factor for term in self.terms for factor in term}.values())

    @cached_property
    def with_offsets(self) -> "Covariates":
        """As a GLM sees them. To every other model, an offset is a column like any other."""
        if self.offsets is None:
            return self
        is_offset = [term[0].is_offset for term in self.terms]
        free = self.keep(np.array([at < 0 or not is_offset[at] for at in self.term_of_column]))
        if not free.names:
            raise FormulaError("The formula has neither an intercept nor a covariate.")
        return replace(
            free,
            donors=replace(free.donors, offset=self.offsets[0]),
            survey=replace(free.survey, offset=self.offsets[1]),
            offsets=None,
        )

    def keep(self, wanted: Bools) -> "Covariates":
        """The same covariates with only the `wanted` columns."""
        if wanted.all():
            return self
        kept = np.flatnonzero(wanted)
        return replace(
            self,
            names=[self.names[column] for column in kept],
            term_of_column=self.term_of_column[kept],
            centre=self.centre[kept],
            scale=self.scale[kept],
            donors=replace(self.donors, matrix=self.donors.matrix[:, kept].sorted_indices()),
            survey=replace(self.survey, matrix=self.survey.matrix[:, kept].sorted_indices()),
        )

    def to_own_units(self) -> Floats:
        """The matrix that turns fitted coefficients into those of the uncentred columns."""
        transform = np.diag(1 / self.scale)
        transform[0] -= self.centre / self.scale
        return transform


def build_covariates(
    terms: Sequence[Term],
    intercept: bool,
    sizes: tuple[int, int],
    population_means: Callable[[list[str]], Floats] | None = None,
) -> Covariates:
    """Build both matrices. With `population_means`, the survey is one row that holds them."""
    covariates = _of_units(terms, intercept, sizes)
    if not population_means:
        return covariates
    row = (population_means(covariates.names) - covariates.centre) / covariates.scale
    survey, offsets = Cells(sparse.csr_array(row[None]), np.zeros(1, np.int64)), covariates.offsets
    if offsets:
        fixed = [factor.name for factor in covariates.factors if factor.is_offset]
        offsets = offsets[0], population_means(fixed).sum(keepdims=True)[:, None]
    return replace(covariates, survey=survey, offsets=offsets)


@remembered
def _of_units(terms: Sequence[Term], intercept: bool, sizes: tuple[int, int]) -> Covariates:
    factors = {factor.name: factor for term in terms for factor in term}
    donor_rows, donor_cell = distinct_rows([f.donors for f in factors.values()], sizes[0])
    survey_rows, survey_cell = distinct_rows([f.survey for f in factors.values()], sizes[1])
    factors = {name: factor.at(donor_rows, survey_rows) for name, factor in factors.items()}
    terms = [tuple(factors[factor.name] for factor in term) for term in terms]

    cells = len(donor_rows), len(survey_rows)
    blocks = [_Block([INTERCEPT], *_ones(sum(cells)))] * intercept
    spanned: set[frozenset[str]] = {frozenset()} if intercept else set()
    for term in terms:
        blocks.append(_code_term(term, spanned, cells, intercept))
        if sum(len(block.names) for block in blocks) > MAX_COLUMNS:
            raise _too_wide()
    if not blocks:
        raise FormulaError("The formula has neither an intercept nor a covariate.")

    widths = [len(block.names) for block in blocks]
    names = [name for block in blocks for name in block.names]
    centre = np.repeat([block.centre for block in blocks], widths)
    scale = np.repeat([block.scale for block in blocks], widths)
    donors = Cells(_assemble(blocks, slice(cells[0])), donor_cell)
    survey = Cells(_assemble(blocks, slice(cells[0], None)), survey_cell)
    term_of_column = np.repeat(np.arange(len(blocks)) - intercept, widths)
    offsets = None
    if fixed := [factor for factor in factors.values() if factor.is_offset]:
        in_donors, in_survey = (
            np.array([getattr(f, side) for f in fixed]) for side in ("donors", "survey")
        )
        offsets = in_donors.sum(axis=0)[:, None], in_survey.sum(axis=0)[:, None]
    return Covariates(terms, names, term_of_column, centre, scale, donors, survey, offsets)


@dataclass(frozen=True)
class _Block:
    """A term's columns. Each row has one entry at most; a negative `column` means none."""

    names: list[str]
    column: NDArray[np.int32]
    value: Floats
    centre: float = 0.0
    scale: float = 1.0


def _ones(rows: int) -> tuple[NDArray[np.int32], Floats]:
    """Return the entries of a column of ones, which take no memory."""
    return np.broadcast_to(np.int32(0), rows), np.broadcast_to(1.0, rows)


def _code_term(
    term: Term, spanned: set[frozenset[str]], cells: tuple[int, int], intercept: bool
) -> _Block:
    """Code a term by R's rule: drop the first level if the rest of the term is present."""
    own = frozenset(factor.name for factor in term)
    column, value = _ones(sum(cells))
    labels = []
    for factor in term:
        values = np.concatenate([factor.donors, factor.survey])
        if factor.levels is None:
            value = value * values
            labels.append([factor.name])
            continue
        dropped = int(own - {factor.name} in spanned)
        labels.append([f"{factor.name}[{level}]" for level in factor.levels[dropped:]])
        if math.prod(map(len, labels)) > MAX_COLUMNS:
            raise _too_wide()
        absent = (values < dropped) | (column < 0)
        column = np.where(absent, -1, column * len(labels[-1]) + values - dropped).astype(np.int32)
        spanned.add(own - {factor.name})
    spanned.add(own)

    centre, scale = 0.0, 1.0
    if not ((value == 0) | (value == 1)).all():
        if intercept and all(factor.levels is None for factor in term):
            constant = np.ptp(value) <= 1e-13 * np.abs(value).max()
            value = np.full_like(value, value[0]) if constant else value
            centre = float(value[0] if constant else value[: cells[0]].mean())
        scale = float(np.sqrt(np.mean((value - centre) ** 2))) or 1.0
        value = (value - centre) / scale
    names = [":".join(parts) for parts in itertools.product(*labels)]
    return _Block(names, column, value, centre, scale)


def _assemble(blocks: list[_Block], rows: slice) -> sparse.csr_array:
    """Put some rows of the blocks side by side, a run at a time so that it stays in the cache."""
    columns, values = [each.column[rows] for each in blocks], [each.value[rows] for each in blocks]
    present = [(column >= 0) & (value != 0) for column, value in zip(columns, values, strict=True)]
    firsts = np.cumsum([0, *(len(each.names) for each in blocks)], dtype=np.int32)
    starts = np.zeros(len(columns[0]) + 1, np.int32)
    np.cumsum(np.sum(present, axis=0, dtype=np.int32), out=starts[1:])
    indices, data = np.empty(starts[-1], np.int32), np.empty(starts[-1])
    for start in range(0, len(starts) - 1, _ROWS_AT_ONCE):
        run = slice(start, min(start + _ROWS_AT_ONCE, len(starts) - 1))
        column, value, kept = (
            np.column_stack([each[run] for each in part]) for part in (columns, values, present)
        )
        entries = slice(starts[run.start], starts[run.stop])
        indices[entries], data[entries] = (column + firsts[:-1])[kept], value[kept]
    return sparse.csr_array((data, indices, starts), shape=(len(starts) - 1, firsts[-1]))


def _too_wide() -> FormulaError:
    return FormulaError(f"The formula gives more than the limit of {MAX_COLUMNS} model columns.")
