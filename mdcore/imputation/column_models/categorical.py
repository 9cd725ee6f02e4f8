"""Logistic and multinomial regression."""

from dataclasses import dataclass, field

import numpy as np

from mdcore.data.variables import Draw, Variable
from mdcore.estimation.multinomial import (
    Mode,
    draw_levels,
    fit_multinomial,
    information,
    likelihood,
    mode_of_quadratic,
    probabilities,
)
from mdcore.imputation.column_models.column_model import (
    CompletedPartition,
    Donors,
    FittedColumn,
    MergingModel,
    OnlyLevel,
    Recipients,
    Statistics,
    TrainingRows,
)
from mdcore.imputation.column_models.visit import Visit
from mdcore.imputation.storable import NOT_STORED
from mdcore.imputation.traits import ModelTraits
from mdcore.numeric.arrays import Floats, Ints
from mdcore.options import ImputeOptions

# Multiplications to spend on one curvature matrix.
_CURVATURE_WORK = 1_000_000_000
_FEWEST_SAMPLED_ROWS = 8_000
_MOST_SAMPLED_ROWS = 100_000
_ROWS_PER_PARAMETER = 8


_CURVATURE_ROWS = 20_000  # In each partition.


@dataclass(frozen=True)
class FittedMultinomial(FittedColumn, tag="multinomial"):
    levels: Ints  # The first is the baseline, and each other has a row of coefficients.
    drawn: Floats
    mode: Mode | None = field(default=None, metadata=NOT_STORED)  # Where the next fit starts.

    def draw(self, recipients: Recipients, donors: Donors) -> Draw:
        shares = probabilities(recipients.rows.take(self.predictors, axis=1), self.drawn)
        return Draw(self.levels[draw_levels(recipients.noise, shares)].astype(np.float64))

    def expected(self, recipients: Recipients, donors: Donors) -> Floats:
        rows = recipients.rows.take(self.predictors, axis=1)
        shares = np.zeros((len(rows), donors.variable.levels))
        shares[:, self.levels] = probabilities(rows, self.drawn).T
        return shares


class Multinomial(MergingModel):
    """van Buuren (2018); with two levels this is logistic regression.

    1. Find the posterior mode under a weak prior, from the rows that observe the column.
    2. Draw the coefficients from the normal approximation there.
    3. Draw each fill from the probabilities that they give.

    On a large table, early sweeps and the curvature use a sample stratified by level.
    """

    traits = ModelTraits(selects_predictors=True)
    takes_numbers = False
    is_iterative = True

    def __init__(self, most_levels: int) -> None:
        self.most_levels = most_levels

    def fit(self, rows: TrainingRows) -> FittedColumn:
        present, predictors = by_frequency(rows.variable), rows.visit.predictors
        if len(present) == 1:
            return OnlyLevel(predictors, int(present[0]))
        mode = _posterior(rows, present)
        return FittedMultinomial(predictors, present, mode.draw(rows.rng), mode)

    def merges(self, visit: Visit) -> bool:
        return len(by_frequency(visit.variable)) > 1

    def statistics(
        self,
        visit: Visit,
        partition: CompletedPartition,
        current: FittedColumn | None,
        rng: np.random.Generator,
    ) -> Statistics:
        """The log-likelihood as a quadratic around some β: its information I, and Iβ + score."""
        variable, present = visit.variable, by_frequency(visit.variable)
        rows = variable.observed[variable.observed < len(partition.matrix)]
        design = partition.matrix[rows][:, visit.predictors]
        codes = _renumbered(variable, present)[: len(rows)]
        among, weights = stratified_sample(rng, codes, _CURVATURE_ROWS)
        # The first pass uses the partition's own mode, since a step from afar can overshoot.
        mode = _mode_of(current) or fit_multinomial(
            design[among], codes[among], len(present), weights=weights
        )
        curvature = information(design[among], weights, mode.parameters)
        score = likelihood(design, codes, np.ones(len(design)), mode.parameters)[1]
        return curvature, curvature @ mode.parameters.ravel() + score.ravel()

    def from_statistics(
        self, visit: Visit, totals: Statistics, options: ImputeOptions, rng: np.random.Generator
    ) -> FittedMultinomial:
        mode = mode_of_quadratic(totals[0], totals[1], len(visit.predictors))
        levels = by_frequency(visit.variable)
        return FittedMultinomial(visit.predictors, levels, mode.draw(rng), mode)


def _mode_of(fitted: FittedColumn | None) -> Mode | None:
    return fitted.mode if isinstance(fitted, FittedMultinomial) else None


def _renumbered(variable: Variable, present: Ints) -> Ints:
    """Each observed row's level, as its place in `present`."""
    places = np.zeros(variable.levels, dtype=np.int64)
    places[present] = np.arange(len(present))
    return places[variable.codes]


def by_frequency(variable: Variable) -> Ints:
    """The levels that occur, the commonest first."""
    shares = variable.level_shares
    return np.argsort(-shares, kind="stable")[: np.count_nonzero(shares)]


def _posterior(training: TrainingRows, present: Ints) -> Mode:
    codes, previous = _renumbered(training.variable, present), _mode_of(training.previous)

    parameters = (len(present) - 1) * len(training.visit.predictors)
    affordable = np.clip(_CURVATURE_WORK // parameters**2, _FEWEST_SAMPLED_ROWS, _MOST_SAMPLED_ROWS)
    if not training.is_final:
        affordable = max(affordable // 4, _ROWS_PER_PARAMETER * parameters)
    among, weights = stratified_sample(training.rng, codes, int(affordable))
    sample = training.observed_predictors(among)
    start = previous.parameters if previous else None
    is_sampled = len(among) < len(codes)
    if start is None or not (is_sampled and training.is_final):
        root = previous.root if previous and not training.is_final else None
        mode = fit_multinomial(
            sample, codes[among], len(present), weights=weights, start=start, rough_root=root
        )
        start = mode.parameters
    if is_sampled and training.is_final:
        mode = fit_multinomial(
            training.observed_predictors(),
            codes,
            len(present),
            start=start,
            curvature_from=(sample, weights),
        )
    return mode


def stratified_sample(rng: np.random.Generator, codes: Ints, size: int) -> tuple[Ints, Floats]:
    """About `size` rows, and their weights. A rare level keeps all of its rows."""
    if len(codes) <= size:
        return np.arange(len(codes)), np.ones(len(codes))
    counts = np.maximum(np.bincount(codes), 1)
    rates = np.minimum(size / 2 * (1 / len(codes) + 1 / (len(counts) * counts)), 1)[codes]
    among = np.flatnonzero(rng.random(len(codes)) < rates)
    return among, 1 / rates[among]
