"""Hiding observed cells, and scoring how well each candidate restores them."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeVar

import numpy as np

from mdcore.data.design import Design
from mdcore.data.variables import Variable
from mdcore.imputation.context import Context
from mdcore.imputation.holdout.hiding import chances, in_runs, scattered, series_order, trial_rows
from mdcore.imputation.holdout.propensity import Propensity, predictors_of
from mdcore.imputation.holdout.scores import fair_score, marginal_score, range_coverage
from mdcore.imputation.method_choice import Candidate, Choice, Trial
from mdcore.imputation.request import incomplete
from mdcore.numeric.arrays import Floats, Ints

MOST_ROWS = 2000
DRAWS = 5
_NOMINAL = (DRAWS - 1) / (DRAWS + 1)
_MOST_INCOMPLETE_COLUMNS = 60
_ROUNDS = 4  # A round hides cells in a quarter of the rows.
_BRIEF_ROUNDS = 2
_WANTED_ROWS = 1000
_FEWEST_OBSERVED = 10
_FEWEST_CELLS = 20
_NEARLY_ALL, _FEWEST_UNUSUAL = 0.8, 5
# A column fits poorly if it misses by this much, and by this many standard errors more.
_BIAS, _UNDERCOVERAGE, _CLEAR_Z = 0.1, 0.15, 3.0

_Cells = TypeVar("_Cells", Floats, Ints)
Restored = Mapping[str, Floats]  # By column, hidden cells × draws.


@dataclass(frozen=True)
class Round:
    variables: list[Variable]
    hidden: dict[str, Ints]
    chances: dict[
        str, Floats
    ]  # For each hidden cell, how likely its row's pattern was to be drawn.


class _Scores(NamedTuple):
    """For each hidden cell of a column. A category has only the first."""

    fair: Floats
    covered: Floats
    errors: Floats


def _some_columns(variables: Sequence[Variable], rng: np.random.Generator) -> Sequence[Variable]:
    names = [variable.name for variable in incomplete(variables)]
    if len(names) <= _MOST_INCOMPLETE_COLUMNS:
        return variables
    left_out = {names[j] for j in rng.permutation(len(names))[_MOST_INCOMPLETE_COLUMNS:]}
    return [variable for variable in variables if variable.name not in left_out]


class HiddenCells:
    """Every candidate meets the same ones, so that their scores pair up.

    A cell counts by how much its row is like the rows that really miss the column.
    """

    def __init__(
        self,
        variables: Sequence[Variable],
        wanted: Sequence[str],
        context: Context | None,
        rng: np.random.Generator,
        has_every_column: bool,
        is_brief: bool = False,
    ) -> None:
        self._rng, self._context = rng, context
        self.rows = rows = trial_rows(len(variables[0].values), MOST_ROWS, context, rng)
        variables = variables if has_every_column else _some_columns(variables, rng)
        sample = (replace(v, values=v.values[rows], shares=None) for v in variables)
        self._sample = {v.name: v for v in sample if len(np.unique(v.values[v.observed])) > 1}
        targets = [v for v in incomplete(variables) if v.name in wanted and v.name in self._sample]
        parts = np.array_split(rng.permutation(len(rows)), _ROUNDS)
        parts = parts[: -(-_WANTED_ROWS * _ROUNDS // (2 * len(rows)))]
        parts = parts[:_BRIEF_ROUNDS] if is_brief else parts
        rounds = [self._hide(targets, part) for part in parts] if targets else []
        self._rounds = [played for played in rounds if played.hidden]
        self._cells = _by_column(played.hidden for played in self._rounds)
        self._weights = self._likeness()
        self._cell_baselines = baseline = _by_column(map(self._baseline_of, self._rounds))
        self._chances = _by_column(played.chances for played in self._rounds)
        means = {
            name: float(self._weights[name] @ own) / len(own) for name, own in baseline.items()
        }
        self._baseline = {
            name: mean for name, mean in means.items() if mean > 1e-9 and self._varies(name)
        }
        self.count = sum(len(self._cells[name]) for name in self._baseline)

    @property
    def are_enough(self) -> bool:
        return self.count >= _FEWEST_CELLS

    def _hide(self, targets: Sequence[Variable], rows: Ints) -> Round:
        """Each row takes the gaps of a real row. In a series, runs of rows take those of a run."""
        order = None
        if (whole := self._context) and whole.is_series:
            own = series_order(whole.take(self.rows), len(self.rows))
            order = series_order(whole, len(targets[0].values))
            rows, models = in_runs(targets, order, own, len(rows), self._rng)
        else:
            models = scattered(targets, rows, self._rng)
        variables, hidden, drawn = dict(self._sample), {}, {}
        by_row = np.zeros(len(self.rows))
        by_row[rows] = chances(targets, models, order)
        for target in targets:
            sample = self._sample[target.name]
            cells = np.sort(rows[target.mask[models] & ~sample.mask[rows]])
            values = sample.values.copy()
            values[cells] = np.nan
            left = values[~np.isnan(values)]
            if len(cells) and len(left) >= _FEWEST_OBSERVED and np.ptp(left) > 0:
                variables[target.name], hidden[target.name] = replace(sample, values=values), cells
                drawn[target.name] = by_row[cells]
        return Round(list(variables.values()), hidden, drawn)

    def _likeness(self) -> dict[str, Floats]:
        """The weights of each column's hidden cells, with mean 1."""
        if not self._cells:
            return {}
        design, weights = Design(list(self._sample.values())), {}
        matrix = design.matrix(gap=0.0)
        for name, cells in self._cells.items():
            target = self._sample[name]
            rows = predictors_of(target, design, matrix)
            found = Propensity.learnt(rows[target.observed], rows[target.missing])
            weights[name] = found.weights(rows[cells]) if found else np.ones(len(cells))
        return weights

    def _varies(self, name: str) -> bool:
        """The score of a column that is nearly all one value rests on the few cells that differ."""
        variable = self._sample[name]
        values, counts = np.unique(variable.values[variable.observed], return_counts=True)
        others = np.count_nonzero(variable.values[self._cells[name]] != values[counts.argmax()])
        return bool(counts.max() < _NEARLY_ALL * counts.sum() or others >= _FEWEST_UNUSUAL)

    def _baseline_of(self, played: Round) -> dict[str, Floats]:
        return {
            v.name: marginal_score(
                v.values[v.observed], self._sample[v.name].values[cells], v.is_category
            )
            for v in played.variables
            if (cells := played.hidden.get(v.name)) is not None
        }

    def _scored(self, restore: Callable[[Round], Restored]) -> dict[str, _Scores]:
        restored, scores = _by_column(map(restore, self._rounds)), {}
        for name in self._baseline:
            variable, draws = self._sample[name], restored[name]
            truth, nothing = variable.values[self._cells[name]], np.zeros(0)
            scores[name] = _Scores(fair_score(draws, truth, variable.is_category), nothing, nothing)
            if not variable.is_category and draws.shape[1] == DRAWS:
                covered, errors = range_coverage(draws, truth), draws.mean(axis=1) - truth
                scores[name] = scores[name]._replace(covered=covered, errors=errors)
        return scores

    def _quality(self, name: str, scores: _Scores) -> float:
        """Each real gap of the column counts alike.

        Columns with few gaps lend their patterns as often as any other. Unweighted, two empty rows
        could make every column look as if it had to be filled from nothing.
        """
        weights = self._weights[name] / self._chances[name]
        return float(1 - weights @ scores.fair / (weights @ self._cell_baselines[name]))

    def _fits_poorly(self, name: str, scores: _Scores) -> bool:
        """Whether the draws lie to one side of the truth, or too seldom around it."""
        weights = self._weights[name]
        if not len(scores.errors) or weights.sum() ** 2 < _FEWEST_CELLS * (weights @ weights):
            return False
        bias, covered = (float(weights @ own) / len(own) for own in (scores.errors, scores.covered))
        error = np.linalg.norm(weights * (scores.errors - bias)) / len(weights)
        chance = np.sqrt(_NOMINAL * (1 - _NOMINAL) * (weights @ weights)) / len(weights)
        return bool(
            abs(bias) > _BIAS * scores.errors.std() + 0.01 + _CLEAR_Z * error
            or covered < _NOMINAL - _UNDERCOVERAGE - _CLEAR_Z * chance
        )

    def trial(self, entrants: Sequence[tuple[Choice, Callable[[Round], Restored]]]) -> Trial:
        """A score is the mean over columns of score ÷ baseline."""
        played = [self._scored(restore) for _, restore in entrants]
        ratios = [
            {name: own[name].fair * self._weights[name] / self._baseline[name] for name in own}
            for own in played
        ]
        totals = [float(np.mean([cells.mean() for cells in r.values()])) for r in ratios]
        best, candidates = ratios[int(np.argmin(totals))], []
        for (entrant, _), ratio, total, own in zip(entrants, ratios, totals, played, strict=True):
            variance = sum((ratio[name] - best[name]).var() / len(best[name]) for name in best)
            inside = np.concatenate([scores.covered for scores in own.values()])
            candidates.append(
                Candidate(
                    method=entrant.method,
                    model=entrant.model,
                    uses_context=entrant.uses_context,
                    score=total,
                    error=float(np.sqrt(variance)) / len(best),
                    coverage=float(inside.mean()) if len(inside) >= 100 else None,
                    quality={name: self._quality(name, own[name]) for name in own},
                    poorly_fitted=tuple(n for n in own if self._fits_poorly(n, own[n])),
                )
            )
        return Trial(tuple(candidates), len(self.rows), self.count, _NOMINAL)


def _by_column(rounds: Iterable[Mapping[str, _Cells]]) -> dict[str, _Cells]:
    parts: dict[str, list[_Cells]] = {}
    for played in rounds:
        for name, values in played.items():
            parts.setdefault(name, []).append(values)
    return {name: np.concatenate(values) for name, values in parts.items()}
