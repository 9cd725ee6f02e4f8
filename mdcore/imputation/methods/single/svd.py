"""Imputation by a low-rank approximation of the standardised table."""

from collections.abc import Sequence

import numpy as np

from mdcore.data.design import Design
from mdcore.data.variables import Variable
from mdcore.estimation.em_algorithm import run_em
from mdcore.imputation.best_values import from_predictions
from mdcore.imputation.imputer import Outcome, Request
from mdcore.numeric.arrays import Bools, Floats
from mdcore.numeric.pattern_index import index_patterns

_EXPLAINED = 0.8


def low_rank(variables: Sequence[Variable], request: Request) -> Outcome:
    """Hastie and others (1999).

    1. Find the first J right singular vectors of the centred complete rows.
    2. Regress each row's observed part on them, and fill its gaps with the fitted values.

    The iterative form refits a rank-J approximation of all rows until the fills settle.
    """
    design, options = Design(variables), request.options
    values = design.matrix()[:, 1:]
    gaps = np.isnan(values)
    complete, filled = values[~gaps.any(axis=1)], np.nan_to_num(values)
    rank = _rank(filled, request)
    converged = True
    if not options.iterative and len(complete) > rank + 1:
        _regress(filled, gaps, *_components(complete, rank))
    else:
        if not options.iterative:
            message = f"{len(complete):,} complete rows are too few, so the SVD was iterated."
            request.events.note("few_complete_rows", message)
        converged = _iterate(filled, gaps, rank, request)
    draws = from_predictions(design, filled, request.events)
    return Outcome([draws], dict.fromkeys(draws, "svd"), converged, settings={"rank": rank})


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


def _regress(filled: Floats, gaps: Bools, mean: Floats, vectors: Floats) -> None:
    index = index_patterns(list(gaps.T))
    for pattern, missing in enumerate(index.missing):
        if missing.any():
            rows, seen = index.rows_of(pattern), ~missing
            scores = (filled[np.ix_(rows, seen)] - mean[seen]) @ np.linalg.pinv(
                vectors[seen], 1e-8
            ).T
            filled[np.ix_(rows, missing)] = mean[missing] + scores @ vectors[missing].T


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
