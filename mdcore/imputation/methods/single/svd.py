"""Imputation by a low-rank approximation of the standardised table."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from mdcore.data.design import Design
from mdcore.data.variables import Draw, Variable
from mdcore.estimation.em_algorithm import run_em
from mdcore.imputation.best_values import from_predictions
from mdcore.imputation.imputer import FittedImputer, Imputer, NewRows
from mdcore.imputation.request import Outcome, Request
from mdcore.imputation.traits import MethodTraits, ModelTraits
from mdcore.numeric.arrays import Bools, Floats
from mdcore.numeric.linalg import products
from mdcore.numeric.pattern_index import index_patterns

_EXPLAINED = 0.8


@dataclass(frozen=True)
class FittedLowRank(FittedImputer, tag="low rank"):
    mean: Floats
    vectors: Floats  # Columns × rank.

    def draw(self, rows: NewRows, imputation: int) -> dict[str, Draw]:
        design = Design(rows.variables)
        values = design.matrix()[:, 1:]
        _regress(values, np.isnan(values), self.mean, self.vectors, by_row=True)
        return from_predictions(design, values, rows.events)


class LowRank(Imputer):
    """Hastie and others (1999).

    1. Find the first J right singular vectors of the centred complete rows.
    2. Regress each row's observed part on them, and fill its gaps with the fitted values.

    The iterative form refits a rank-J approximation of all rows until the fills settle.
    """

    traits = MethodTraits(is_single=True, main_option="rank")
    own_models: ClassVar[Mapping[str, ModelTraits]] = {"svd": ModelTraits()}

    def impute(self, variables: Sequence[Variable], request: Request) -> Outcome:
        design = Design(variables)
        filled, _, rank, converged = _complete(design, request)
        draws = from_predictions(design, filled, request.events)
        return Outcome([draws], dict.fromkeys(draws, "svd"), converged, settings={"rank": rank})

    def fit(self, variables: Sequence[Variable], request: Request) -> FittedLowRank:
        _, learnt_from, rank, _ = _complete(Design(variables), request)
        mean, vectors = _components(learnt_from, rank)
        models = {variable.name: "svd" for variable in variables}
        return FittedLowRank(models, mean, np.ascontiguousarray(vectors))


def _complete(design: Design, request: Request) -> tuple[Floats, Floats, int, bool]:
    """The filled table, the rows that the vectors came from, the rank, and whether it settled."""
    values, options = design.matrix()[:, 1:], request.options
    gaps = np.isnan(values)
    complete, filled = values[~gaps.any(axis=1)], np.nan_to_num(values)
    rank = _rank(filled, request)
    if not gaps.any() or (not options.iterative and len(complete) > rank + 1):
        _regress(filled, gaps, *_components(complete, rank), by_row=False)
        return filled, complete, rank, True
    if not options.iterative:
        message = f"{len(complete):,} complete rows are too few, so the SVD was iterated."
        request.events.note("few_complete_rows", message)
    return filled, filled, rank, _iterate(filled, gaps, rank, request)


def _rank(filled: Floats, request: Request) -> int:
    asked, width = request.options.rank, filled.shape[1]
    if asked is None:
        explained = np.cumsum(np.linalg.eigvalsh(filled.T @ filled)[::-1])
        return min(int(np.searchsorted(explained, _EXPLAINED * explained[-1])) + 1, width // 2, 10)
    if asked >= width:
        message = f"A rank of {asked} would reproduce any fills, so {width - 1} was used."
        request.events.note("rank_lowered", message)
    return min(asked, width - 1)


def _components(rows: Floats, rank: int) -> tuple[Floats, Floats]:
    """The mean, and columns × rank singular vectors."""
    mean = rows.mean(axis=0)
    centred = rows - mean
    if len(rows) < rows.shape[1]:
        left = np.linalg.eigh(centred @ centred.T)[1][:, ::-1][:, :rank]
        return mean, np.linalg.qr(centred.T @ left)[0].astype(np.float64)
    return mean, np.linalg.eigh(centred.T @ centred)[1][:, ::-1][:, :rank]


def _regress(filled: Floats, gaps: Bools, mean: Floats, vectors: Floats, by_row: bool) -> None:
    index = index_patterns(list(gaps.T))
    for pattern, missing in enumerate(index.missing):
        if missing.any():
            rows, seen = index.rows_of(pattern), ~missing
            inverse = np.linalg.pinv(vectors[seen], 1e-8)
            scores = products(filled[np.ix_(rows, seen)] - mean[seen], inverse.T, by_row)
            fitted = products(scores, vectors[missing].T, by_row)
            filled[np.ix_(rows, missing)] = mean[missing] + fitted


def _iterate(filled: Floats, gaps: Bools, rank: int, request: Request) -> bool:
    def refit(fills: Floats) -> tuple[Floats, float]:
        filled[gaps] = fills
        mean, vectors = _components(filled, rank)
        fitted = mean + (filled - mean) @ vectors @ vectors.T
        return fitted[gaps], -float(np.square(fitted - filled)[~gaps].sum())

    options = request.options
    stopping = {"tolerance": options.tolerance, "max_iterations": options.max_iterations}
    result = run_em(refit, lambda fills: fills, filled[gaps], accelerate=True, **stopping)  # type: ignore[arg-type]
    filled[gaps] = result.parameters
    if not result.converged:
        request.events.warn(
            "not_converged",
            f"The SVD's fills had not settled after {options.max_iterations:,} iterations. "
            "Lower `rank`, or raise `max_iterations`.",
        )
    return result.converged
