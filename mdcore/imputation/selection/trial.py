"""Hiding observed cells, and scoring how well each candidate restores them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mdcore.data.variables import Variable
from mdcore.events import EventLog
from mdcore.imputation.dispatch import run_method
from mdcore.imputation.method_choice import Candidate, Choice, Trial
from mdcore.imputation.request import Request, incomplete
from mdcore.imputation.selection.hiding import in_runs, scattered, series_order, trial_rows
from mdcore.imputation.selection.scores import fair_score, marginal_score, range_coverage
from mdcore.numeric.arrays import Floats, Ints

MOST_ROWS = 2000
_MOST_INCOMPLETE_COLUMNS = 60
_DRAWS = 5
_ROUNDS = 4  # A round hides cells in a quarter of the rows.
_BRIEF_ROUNDS = 2  # Where a context is likely to win, since its models take longer to fit.
_WANTED_ROWS = 1000
_FEWEST_OBSERVED = 10


@dataclass(frozen=True)
class _Round:
    variables: list[Variable]
    hidden: dict[str, Ints]


def _some_columns(variables: Sequence[Variable], rng: np.random.Generator) -> Sequence[Variable]:
    names = [variable.name for variable in incomplete(variables)]
    if len(names) <= _MOST_INCOMPLETE_COLUMNS:
        return variables
    left_out = {names[j] for j in rng.permutation(len(names))[_MOST_INCOMPLETE_COLUMNS:]}
    return [variable for variable in variables if variable.name not in left_out]


class HoldoutTrial:
    """Every candidate meets the same hidden cells, so that their scores pair up."""

    def __init__(
        self,
        variables: Sequence[Variable],
        request: Request,
        wanted: Sequence[str],
        is_brief: bool = False,
    ) -> None:
        self._rng = rng = request.generators(1)[0]
        everything = len(variables[0].values)
        rows = trial_rows(everything, MOST_ROWS, request.context, rng)
        self._context = request.context
        self._request = replace(request.for_rows(rows), events=EventLog(), progress=lambda _: None)
        if not request.options.trial:  # If it is asked for, every column needs its quality.
            variables = _some_columns(variables, rng)
        sample = (replace(variable, values=variable.values[rows]) for variable in variables)
        self._sample = {v.name: v for v in sample if len(np.unique(v.values[v.observed])) > 1}
        self.rows = len(rows)
        targets = [v for v in incomplete(variables) if v.name in wanted and v.name in self._sample]
        parts = np.array_split(rng.permutation(len(rows)), _ROUNDS)
        parts = parts[: -(-_WANTED_ROWS * _ROUNDS // (2 * len(rows)))]
        parts = parts[:_BRIEF_ROUNDS] if is_brief else parts
        rounds = [self._hide(targets, part) for part in parts] if targets else []
        self._rounds = [played for played in rounds if played.hidden]
        self._baseline = self._by_column(
            {
                name: marginal_score(
                    v.values[v.observed], self._sample[name].values[cells], v.is_category
                )
                for v in played.variables
                if (cells := played.hidden.get(name := v.name)) is not None
            }
            for played in self._rounds
        )
        self._baseline = {name: s for name, s in self._baseline.items() if s.mean() > 1e-9}
        self.cells = sum(map(len, self._baseline.values()))

    def _hide(self, targets: Sequence[Variable], rows: Ints) -> _Round:
        """Each row takes the gaps of a real row. In a series, runs of rows take those of a run."""
        whole, own = self._context, self._request.context
        if whole and own and whole.is_series:
            orders = series_order(whole, len(targets[0].values)), series_order(own, self.rows)
            rows, models = in_runs(targets, *orders, len(rows), self._rng)
        else:
            models = scattered(targets, rows, self._rng)
        variables, hidden = dict(self._sample), {}
        for target in targets:
            sample = self._sample[target.name]
            cells = np.sort(rows[target.mask[models] & ~sample.mask[rows]])
            values = sample.values.copy()
            values[cells] = np.nan
            left = values[~np.isnan(values)]
            if len(cells) and len(left) >= _FEWEST_OBSERVED and np.ptp(left) > 0:
                variables[target.name], hidden[target.name] = replace(sample, values=values), cells
        return _Round(list(variables.values()), hidden)

    @staticmethod
    def _by_column(rounds: Iterable[dict[str, Floats]]) -> dict[str, Floats]:
        parts: dict[str, list[Floats]] = {}
        for played in rounds:
            for name, values in played.items():
                parts.setdefault(name, []).append(values)
        return {name: np.concatenate(values) for name, values in parts.items()}

    def _play(self, entrant: Choice) -> tuple[dict[str, Floats], dict[str, Floats]]:
        """Each hidden cell's score, and for numbers its coverage."""
        brief = {
            "m": _DRAWS,
            "sweeps": 3,
            "burn_in": 30,
            "thin": 10,
            "chains": 1,
            "tolerance": 1e-4,
        }
        request = replace(
            self._request,
            options=entrant.applied(self._request.options).model_copy(update=brief),
            context=self._request.context if entrant.uses_context else None,
        )
        scores: list[dict[str, Floats]] = []
        covered: list[dict[str, Floats]] = []
        for played in self._rounds:
            imputations = run_method(played.variables, request).imputations
            scores.append({})
            covered.append({})
            for variable in played.variables:
                if (cells := played.hidden.get(name := variable.name)) is not None:
                    places = np.searchsorted(variable.missing, cells)
                    draws = np.column_stack([d[name].values[places] for d in imputations])
                    truth = self._sample[name].values[cells]
                    scores[-1][name] = fair_score(draws, truth, variable.is_category)
                    if not variable.is_category and draws.shape[1] == _DRAWS:
                        covered[-1][name] = range_coverage(draws, truth)
        return self._by_column(scores), self._by_column(covered)

    def run(self, entrants: Sequence[Choice]) -> Trial:
        """Entrants come simplest first. A score is the mean over columns of score ÷ baseline."""
        played = [self._play(entrant) for entrant in entrants]
        ratios = [{n: s[n] / base.mean() for n, base in self._baseline.items()} for s, _ in played]
        totals = [float(np.mean([cells.mean() for cells in r.values()])) for r in ratios]
        best, candidates = ratios[int(np.argmin(totals))], []
        for entrant, ratio, total, (_, covered) in zip(
            entrants, ratios, totals, played, strict=True
        ):
            variance = sum((ratio[name] - best[name]).var() / len(best[name]) for name in best)
            inside = np.concatenate([np.zeros(0), *covered.values()])
            candidates.append(
                Candidate(
                    method=entrant.method,
                    model=entrant.model,
                    uses_context=entrant.uses_context,
                    score=total,
                    error=float(np.sqrt(variance)) / len(best),
                    coverage=float(inside.mean()) if len(inside) >= 100 else None,
                    quality={name: float(1 - cells.mean()) for name, cells in ratio.items()},
                )
            )
        return Trial(tuple(candidates), self.rows, self.cells, (_DRAWS - 1) / (_DRAWS + 1))
