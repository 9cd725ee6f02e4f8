"""Settling the open cells of one imputation inside the rules, one column at a time.

A cell keeps its draw if the row can then still be completed, and otherwise tries donors' values.
Each value is followed through the rules, so the columns that it fixes need no draw. A row that
comes to a dead end starts again, in another order and with fewer preferences.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mdcore.imputation.rules.lookups import Lookups
from mdcore.imputation.rules.matching import hashes_of
from mdcore.imputation.rules.model_inputs import reachable
from mdcore.imputation.rules.proposals import Proposer
from mdcore.imputation.rules.ranges import NO_RULE, Ranges
from mdcore.imputation.rules.system import System
from mdcore.numeric.arrays import Bools, Floats, Ints
from mdcore.numeric.noise import Noise
from mdcore.structure.rule_forms import Dependency, Equation, Formula, Order

_MOST_TRIAL_CELLS = 1 << 21
_NARROW = 8  # Up to so many tries at once come from the best source of donors alone.


class _Attempt(NamedTuple):
    is_reversed: bool = False
    is_choosy: bool = False  # Keys make combinations that were seen; solutions keep the decimals.
    uses_draws: bool = True
    tries: tuple[int, ...] = (2, _NARROW, 32)
    gives_way: bool = False  # Whether a row may give up a rule.


_ATTEMPTS = (
    _Attempt(is_choosy=True),
    _Attempt(is_choosy=True, is_reversed=True),
    _Attempt(is_choosy=True, uses_draws=False),
    _Attempt(tries=(2, _NARROW, 32, 256)),
    _Attempt(uses_draws=False, is_reversed=True),
    _Attempt(uses_draws=False),
    _Attempt(gives_way=True),
)


def settle(
    proposer: Proposer, start: Ranges, lookups: Lookups, draws: Floats, noise: Noise
) -> tuple[Ranges, Lookups]:
    """`draws` is columns × rows. Only derived cells may be left open."""
    system, done = proposer.system, start.copy()
    order, everyone = _column_order(system), np.arange(len(start.failed))
    rows = everyone
    for attempt in _ATTEMPTS:
        work = start.take(rows)
        work.wants_seen &= attempt.is_choosy
        done.put(rows, work)
        known = system.extended(lookups, done, everyone)
        search = _Search(proposer, attempt, work, known, noise.of(rows))
        search.catch_up()
        for column in order[::-1] if attempt.is_reversed else order:
            search.settle(column, draws[column, rows])
        done.put(rows, work)
        if not len(rows := rows[work.failed != NO_RULE]):
            break
        if attempt.is_choosy:
            rows = _with_companions(system, lookups, done, rows)
    return done, search.lookups


def _with_companions(system: System, lookups: Lookups, ranges: Ranges, rows: Ints) -> Ints:
    """The rows of an open key start again together, since its value may be what is in the way."""
    everyone, found = np.arange(len(ranges.failed)), [rows]
    for c in system.dependencies:
        keys = ranges.values(c.columns[:-1], everyone)
        is_open, hashes = lookups[c.number].is_open(keys), hashes_of(keys)
        found.append(np.flatnonzero(np.isin(hashes, hashes[rows[is_open[rows]]])))
    return np.unique(np.concatenate(found))


def _column_order(system: System) -> list[int]:
    """Keys, then what depends on them, then the other free columns; and last what is computed.

    Among parts of a sum the one that varies most comes last, and so takes the remainder.
    """
    forms = [c.rule.form for c in system.constraints]
    sources: dict[str, set[str]] = {}
    for form in forms:
        if isinstance(form, Dependency):
            sources.setdefault(form.column, set()).update(form.keys)
        elif isinstance(form, Equation | Formula):
            sources.setdefault(form.target, set()).update(form.inputs)
    targets = {form.target for form in forms if isinstance(form, Equation | Formula)}
    looked_up = {name for form in forms if isinstance(form, Dependency) for name in form.columns}
    multiplied = {n for f in forms if isinstance(f, Equation) and not f.is_linear for n in f.inputs}
    orders = [form for form in forms if isinstance(form, Order)]
    between = {form.low for form in orders} & {form.high for form in orders}

    def rank(j: int) -> tuple[float, ...]:
        name = system.names[j]
        before = reachable(name, sources)
        return (
            not targets.isdisjoint({name, *before}),
            name not in looked_up and not before,
            len(before),
            name in multiplied,
            name not in between,
            system.domains[j].spread,
        )

    return sorted((j for j, d in enumerate(system.domains) if d.column.is_drawn), key=rank)


@dataclass
class _Search:
    """One attempt on some rows. A row that has failed takes no further part in it."""

    proposer: Proposer
    attempt: _Attempt
    ranges: Ranges
    lookups: Lookups
    noise: Noise

    def settle(self, column: int, draws: Floats) -> None:
        best = np.full(len(draws), np.nan)
        most_votes = np.full(len(draws), -1)
        for tries in (0,) * self.attempt.uses_draws + self.attempt.tries:
            if not len(rows := self._waiting(column)):
                return
            groups = self._groups(column, rows)
            values = _shared(self._candidates(column, rows, draws, tries), groups, self._rank(rows))
            if tries == 0 and groups.max() + 1 == len(rows):
                best[rows], most_votes[rows] = values[:, 0], 0
                self._try(column, rows, values[:, 0])
                continue
            votes = np.zeros((groups.max() + 1, values.shape[1]), dtype=np.int64)
            np.add.at(votes, groups, self._passes(column, rows, values))
            chosen, votes = (
                values[np.arange(len(rows)), votes.argmax(axis=1)[groups]],
                votes.max(axis=1)[groups],
            )
            is_better = votes > most_votes[rows]
            best[rows[is_better]], most_votes[rows[is_better]] = chosen[is_better], votes[is_better]
            is_agreed = votes == np.bincount(groups)[groups]
            self._try(column, rows[is_agreed], chosen[is_agreed])
        if self.attempt.gives_way:
            self._give_way(column, best)
        else:
            self.ranges.fail(self._waiting(column), int(self.ranges.rules_of[column][0]))

    def catch_up(self) -> None:
        """Bring every row in line with the values that open keys have taken."""
        system, before = self.proposer.system, None
        numbers = [c.number for c in system.dependencies]
        while numbers and before is not self.lookups:
            before, rows = self.lookups, np.flatnonzero(self.ranges.failed == NO_RULE)
            trial = self.ranges.take(rows)
            trial.is_due[numbers] = True
            if self.attempt.gives_way:
                trial = system.propagate_or_waive(trial, self.lookups)
            else:
                system.propagate(trial, self.lookups, self.attempt.is_choosy)
            self.ranges.failed[rows] = trial.failed
            self._keep(rows, trial)

    def _waiting(self, column: int) -> Ints:
        return np.flatnonzero(self.ranges.is_open(column) & (self.ranges.failed == NO_RULE))

    def _groups(self, column: int, rows: Ints) -> Ints:
        """Numbered from 0. The rows of an open key take one value together."""
        groups = np.arange(len(rows))
        for c in reversed(self.proposer.system.dependencies):
            if c.columns[-1] == column:
                keys = self.ranges.values(c.columns[:-1], rows)
                at = np.flatnonzero(
                    ~np.isnan(keys).any(axis=0) & self.ranges.applies[c.number, rows]
                )
                numbers = np.unique(hashes_of(keys[:, at]), return_inverse=True)[1]
                groups[at] = groups.max() + 1 + numbers
        return np.unique(groups, return_inverse=True)[1]

    def _rank(self, rows: Ints) -> Floats:
        """The rows that know most lead. The noise keeps the rows' order from having a say."""
        open_cells = (self.ranges.low[:, rows] < self.ranges.high[:, rows]).sum(axis=0)
        return np.asarray(open_cells + self.noise.of(rows).uniform())

    def _candidates(self, column: int, rows: Ints, draws: Floats, tries: int) -> Floats:
        """Rows × tries. No tries stand for the draw."""
        if not tries:
            return self.proposer.at_roots(column, self.ranges, rows, draws[rows])[:, None]
        repeated = np.repeat(rows, tries)
        noise, is_wide = self.noise.of(repeated), tries > _NARROW
        return self.proposer.propose(column, self.ranges, repeated, noise, is_wide).reshape(
            -1, tries
        )

    def _trial(self, column: int, rows: Ints, values: Floats) -> Ranges:
        trial = self.ranges.take(rows)
        trial.fix(column, np.arange(len(rows)), values, int(trial.rules_of[column][0]))
        self.proposer.system.propagate(trial, self.lookups, self.attempt.is_choosy)
        return trial

    def _passes(self, column: int, rows: Ints, values: Floats) -> Bools:
        repeated, flat = np.repeat(rows, values.shape[1]), values.ravel()
        size = max(_MOST_TRIAL_CELLS // len(self.ranges.low), 1)
        failed = [
            self._trial(column, repeated[at : at + size], flat[at : at + size]).failed
            for at in range(0, len(flat), size)
        ]
        return np.asarray(np.concatenate(failed) == NO_RULE).reshape(values.shape)

    def _try(self, column: int, rows: Ints, values: Floats) -> None:
        if len(rows):
            self._keep_and_catch_up(rows, self._trial(column, rows, values))

    def _give_way(self, column: int, best: Floats) -> None:
        domain = self.proposer.system.domains[column]
        while len(rows := self._waiting(column)):
            trial, values = self.ranges.take(rows), best[rows]
            fits = (values >= trial.low[column]) & (values <= trial.high[column])
            others = self.proposer.fallback(column, self.ranges, rows, self.noise.of(rows))
            others = np.where(domain.allows(others), others, values)
            trial.low[column] = trial.high[column] = np.where(fits, values, others)
            trial.is_due[trial.rules_of[column]] = True
            trial = self.proposer.system.propagate_or_waive(trial, self.lookups)
            self._keep_and_catch_up(rows, trial)

    def _keep_and_catch_up(self, rows: Ints, trial: Ranges) -> None:
        before = self.lookups
        self._keep(rows, trial)
        if self.lookups is not before:
            self.catch_up()

    def _keep(self, rows: Ints, trial: Ranges) -> None:
        """Of the rows that passed, those that agree with the first on each open key's value."""
        system, kept = self.proposer.system, np.flatnonzero(trial.failed == NO_RULE)
        for c in system.dependencies:
            cells = trial.values(c.columns, kept)
            is_new = self.lookups[c.number].is_open(cells[:-1]) & ~np.isnan(cells[-1])
            at = np.flatnonzero(is_new & trial.applies[c.number, kept])
            _, first, key = np.unique(
                hashes_of(cells[:-1, at]), return_index=True, return_inverse=True
            )
            kept = np.delete(kept, at[cells[-1, at] != cells[-1, at[first[key]]]])
        self.ranges.put(rows[kept], trial.take(kept))
        self.lookups = system.extended(self.lookups, trial, kept)


def _shared(values: Floats, groups: Ints, ranks: Floats) -> Floats:
    """Each try of a group is that of one of its rows, which take turns."""
    sizes = np.bincount(groups)
    if len(sizes) == len(groups):
        return values
    order, turns = np.lexsort([ranks, groups]), np.arange(values.shape[1])
    leaders = order[(np.cumsum(sizes) - sizes)[:, None] + turns % sizes[:, None]]
    return np.asarray(values[leaders, turns][groups])
