"""Local polynomial regression with tricube weights (Cleveland and Devlin 1988).

Polynomials are fitted at anchors: every point for an exact surface, or the corners of a grid,
whose polynomials are then blended. Either way the predictions are linear in the outcome.
"""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from estimation.arrays import Floats, compiled
from estimation.errors import OptionError, listing
from estimation.formula.covariates import Covariates
from estimation.models.options import Loess
from estimation.models.outcome import OutcomeModel, Predictions
from estimation.samples import Block, Samples

_EXACT_UP_TO = 2_000  # donors
_KNOTS = {1: 40, 2: 10, 3: 6, 4: 4}  # quantiles, and as many even steps, on each axis
_ELEMENTS_AT_ONCE = 1_000_000


class LocalRegression(OutcomeModel):
    """LOESS: each prediction comes from a polynomial fitted to the nearest donors."""

    def __init__(
        self, samples: Samples, outcome: str, covariates: Covariates, options: Loess
    ) -> None:
        super().__init__(samples, outcome, covariates)
        self._surface = samples.shared((covariates, options), lambda: _Surface(covariates, options))
        fitted = self.predict(samples.block)
        if not (np.isfinite(fitted.survey).all() and np.isfinite(fitted.donors).all()):
            raise OptionError(
                f"LOESS: span={options.span} takes in too few distinct covariate values for a "
                f"local fit of degree {options.degree}. Raise the span or lower the degree."
            )

    def _predict(self, block: Block) -> Predictions:
        surface, samples = self._surface, self.samples
        # One pass smooths every outcome of the formula.
        names = [name for each in samples.in_formula for name in samples.names_of(each)]
        names = names if self.outcome in names else [self.outcome]

        def smooth_all() -> Floats:
            y, prior = np.column_stack([samples.outcomes[n] for n in names]), samples.donors.weights
            drawn = (np.repeat(np.arange(len(y)), c.astype(int)) for c in block.donor_counts.T)
            return np.stack([surface.smooth(rows, prior, y) for rows in drawn], axis=2)

        fitted = block.shared((surface, *names), smooth_all)[:, names.index(self.outcome)]
        survey_cells = self.covariates.survey.matrix.shape[0]
        return Predictions(fitted[:survey_cells], fitted[survey_cells:])

    def derivative(self, on_survey: Floats, on_donors: Floats | None = None) -> Floats:
        if on_donors is None:
            on_donors = np.zeros((len(self.y), on_survey.shape[1]))
        survey, donors = self.covariates.survey, self.covariates.donors
        on_cells = np.vstack([survey.add_up(on_survey), donors.add_up(on_donors)])
        return self._surface.transpose(self.samples.donors.weights, on_cells)


@dataclass(frozen=True)
class _Neighbourhood:
    rows: np.ndarray  # anchors by neighbours
    weighted_basis: Floats  # anchors by basis by neighbours
    inverse: Floats  # of the local normal equations, scaled back to the predictors' units


class _Surface:
    """The part of a LOESS fit that depends on the covariates alone, which outcomes share."""

    def __init__(self, covariates: Covariates, options: Loess) -> None:
        categorical = [factor.name for factor in covariates.factors if factor.levels is not None]
        if categorical or not 1 <= len(covariates.terms) <= 4:
            found = f"has the categorical {listing(categorical)}" if categorical else "does not"
            raise OptionError(f"LOESS takes one to four numeric terms, and the formula {found}.")
        first = int(covariates.intercept)
        cells = sparse.vstack([covariates.survey.matrix, covariates.donors.matrix]).toarray()[
            :, first:
        ]
        donors = cells[covariates.survey.matrix.shape[0] :][covariates.donors.of_unit]
        trim = int(np.ceil(0.1 * len(donors)))
        spread = np.sort(donors, axis=0)[trim:-trim].std(axis=0)
        spread = np.where(spread > 1e-12, spread, donors.std(axis=0))
        cells, self._donors = cells / spread, donors / spread
        axes = range(cells.shape[1])
        self._powers = [
            powers
            for degree in range(options.degree + 1)
            for powers in itertools.combinations_with_replacement(axes, degree)
        ]
        self._neighbours = int(len(donors) * options.span + 1e-5)
        if self._neighbours < 2 * len(self._powers):
            raise OptionError(
                f"span={options.span} leaves {self._neighbours} donors for a local fit; raise it."
            )
        exact = options.surface == "exact" or (
            options.surface == "auto" and len(donors) <= _EXACT_UP_TO
        )
        self._anchors, self._blend = self._at_points(cells) if exact else self._on_grid(cells)

    def smooth(self, drawn: np.ndarray, prior: Floats, y: Floats) -> Floats:
        """Predictions at every cell (survey, then donors) for each column of `y`.

        They are NaN where the local fit is undetermined, and so fails to reproduce a constant.
        """
        polynomials, y = [], np.column_stack([y, np.ones(len(y))])
        for anchors in self._batches(np.arange(len(self._anchors))):
            local = self._neighbourhood(anchors, drawn, prior)
            # One outcome at a time, so that its rounding does not depend on the others.
            sums = [local.weighted_basis @ column[local.rows][:, :, None] for column in y.T]
            polynomials.append(np.concatenate([local.inverse @ each for each in sums], axis=2))
        fitted = self._blend @ np.concatenate(polynomials).reshape(-1, y.shape[1])
        return np.where(np.abs(fitted[:, -1:] - 1) < 1e-4, fitted[:, :-1], np.nan)

    def transpose(self, prior: Floats, on_cells: Floats) -> Floats:
        """The weight of each donor's outcome in weighted sums of the predictions."""
        loads = (self._blend.T @ on_cells).reshape(len(self._anchors), len(self._powers), -1)
        weights = np.zeros((len(prior), on_cells.shape[1]))
        for anchors in self._batches(np.flatnonzero(loads.any(axis=(1, 2)))):
            local = self._neighbourhood(anchors, np.arange(len(prior)), prior)
            directions = local.inverse.transpose(0, 2, 1) @ loads[anchors]
            for rows, basis, direction in zip(
                local.rows, local.weighted_basis, directions, strict=True
            ):
                weights[rows] += basis.T @ direction
        return weights

    def _batches(self, anchors: np.ndarray) -> list[np.ndarray]:
        size = max(1, _ELEMENTS_AT_ONCE // 8 // len(self._donors))
        return [anchors[start : start + size] for start in range(0, len(anchors), size)]

    def _basis(self, offsets: list[Floats]) -> Floats:
        basis = np.ones((offsets[0].shape[0], len(self._powers), *offsets[0].shape[1:]))
        for place, powers in enumerate(self._powers):
            for axis in powers:
                basis[:, place] *= offsets[axis]
        return basis

    def _neighbourhood(
        self, anchors: np.ndarray, drawn: np.ndarray, prior: Floats
    ) -> _Neighbourhood:
        centres, points = self._anchors[anchors], np.ascontiguousarray(self._donors[drawn].T)
        squared = _squared_distances(centres, points)
        nearest = np.argpartition(squared, self._neighbours - 1, axis=1)[:, : self._neighbours]
        distance = np.sqrt(np.take_along_axis(squared, nearest, axis=1))
        radius = distance.max(axis=1, keepdims=True)
        if (radius == 0).any():
            raise OptionError("LOESS: more donors share one point than `span` takes in; raise it.")
        distance /= radius
        kernel = 1 - distance * distance * distance
        rows = drawn[nearest]
        basis = self._basis(
            [(axis[nearest] - centres[:, [i]]) / radius for i, axis in enumerate(points)]
        )
        weighted = basis * (kernel * kernel * kernel * prior[rows])[:, None]
        inverse = np.linalg.pinv(weighted @ basis.transpose(0, 2, 1), rcond=1e-13, hermitian=True)
        units = radius ** np.array([len(powers) for powers in self._powers])
        return _Neighbourhood(rows, weighted, inverse / units[:, :, None])

    def _at_points(self, cells: Floats) -> tuple[Floats, sparse.csr_array]:
        own, width = np.arange(len(cells)), len(self._powers)
        shape = len(cells), len(cells) * width
        return cells, sparse.csr_array((np.ones(len(cells)), (own, own * width)), shape=shape)

    def _on_grid(self, cells: Floats) -> tuple[Floats, sparse.csr_array]:
        steps = np.linspace(0, 1, _KNOTS[cells.shape[1]])
        knots = [
            np.unique(
                [*np.quantile(donors, steps), *np.linspace(axis.min(), axis.max(), len(steps))]
            )
            for axis, donors in zip(cells.T, self._donors.T, strict=True)
        ]
        below = [np.searchsorted(k[1:-1], axis) for k, axis in zip(knots, cells.T, strict=True)]
        corners, values = [], []
        for sides in itertools.product((0, 1), repeat=len(knots)):
            places = [low + side for low, side in zip(below, sides, strict=True)]
            offsets = [
                axis - k[place] for axis, k, place in zip(cells.T, knots, places, strict=True)
            ]
            gaps = [np.diff(k)[low] for k, low in zip(knots, below, strict=True)]
            share = np.prod(1 - np.abs(offsets) / np.array(gaps), axis=0)
            corners.append(np.ravel_multi_index(places, [len(k) for k in knots]))
            values.append(self._basis(offsets) * share[:, None])
        used, anchor = np.unique(np.concatenate(corners), return_inverse=True)
        used_places = np.unravel_index(used, [len(k) for k in knots])
        anchors = np.column_stack([k[place] for k, place in zip(knots, used_places, strict=True)])
        width = len(self._powers)
        rows = np.repeat(np.tile(np.arange(len(cells)), len(corners)), width)
        columns = (anchor[:, None] * width + np.arange(width)).ravel()
        shape = len(cells), len(anchors) * width
        return anchors, sparse.csr_array(
            (np.concatenate(values).ravel(), (rows, columns)), shape=shape
        )


@compiled
def _squared_distances(centres: Floats, points: Floats) -> Floats:
    squared = np.zeros((len(centres), points.shape[1]))
    for centre in range(len(centres)):
        for axis in range(len(points)):
            for point in range(points.shape[1]):
                squared[centre, point] += (points[axis, point] - centres[centre, axis]) ** 2
    return squared
