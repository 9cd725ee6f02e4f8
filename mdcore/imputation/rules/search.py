"""Settling the open cells of one imputation inside the rules, one column at a time.

A cell keeps its draw if the row can then still be completed, and otherwise tries donors' values.
Each value is followed through the rules, so the columns that it fixes need no draw. A row that
comes to a dead end starts again, in another order and with fewer preferences.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mdcore.imputation.rules.column_order import ColumnOrder, column_order
from mdcore.imputation.rules.lookups import Lookups
from mdcore.imputation.rules.proposals import Proposer
from mdcore.imputation.rules.ranges import NO_RULE, Ranges
from mdcore.imputation.rules.row_matching import hashes_of
from mdcore.imputation.rules.system import System
from mdcore.numeric.arrays import Bools, Floats, Ints, united
from mdcore.numeric.noise import Noise

_MOST_TRIAL_CELLS = 1 << 21
_NARROW = 8  # Up to so many tries at once come from the best source of donors alone.


_SCOUTS = 32


class _Attempt(NamedTuple):
    order: ColumnOrder
    is_choosy: bool = False  # Keys make combinations that were seen, and solutions look usual.
    has_scouts: bool = False  # The draws give way to a completion that copies of the row find.
    tries: tuple[int, ...] = (2, _NARROW, 32)
    gives_way: bool = False  # Whether a row may give up a rule.


_ATTEMPTS = (
    _Attempt("usual", is_choosy=True),
    _Attempt("fewest values first", is_choosy=True),
    _Attempt("fewest values first", is_choosy=True, has_scouts=True, tries=(_NARROW,)),
    _Attempt("reversed", is_choosy=True, has_scouts=True, tries=(_NARROW,)),
    _Attempt("usual", tries=(2, _NARROW, 32, 256)),
    _Attempt("fewest values first", has_scouts=True, tries=(_NARROW,)),
    _Attempt("reversed", has_scouts=True, tries=(_NARROW,)),
    _Attempt("fewest values first", gives_way=True),
)


def settle(
    proposer: Proposer, start: Ranges, lookups: Lookups, draws: Floats, noise: Noise
) -> tuple[Ranges, Lookups]:
    """`draws` is columns × rows. Only derived cells may be left open."""
    system, done = proposer.system, start.copy()
    rows = everyone = np.arange(len(start.failed))
    for attempt in _ATTEMPTS:
        work = start.take(rows)
        if attempt.gives_way:  # Nothing within rounding was found, so the exact solutions stand.
            work.is_due |= work.is_loose
            work.is_loose[:] = False
        work.wants_seen &= attempt.is_choosy
        done.put(rows, work)
        known = system.extended(lookups, done, everyone)
        search = _Search(proposer, attempt, work, known, noise.of(rows))
        search.catch_up()
        search.run(search.scouted(draws[:, rows]) if attempt.has_scouts else draws[:, rows])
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
    return united(found)


@dataclass
class _Search:
    """One attempt on some rows. A row that has failed takes no further part in it."""

    proposer: Proposer
    attempt: _Attempt
    ranges: Ranges
    lookups: Lookups
    noise: Noise
    is_scouting: bool = False  # The rows are then copies, and give open keys no values.

    def run(self, draws: Floats) -> None:
        if self.attempt.has_scouts and not self.is_scouting:
            for dependency in self.proposer.system.dependencies:
                self._share_a_find(dependency.columns[-1], draws[dependency.columns[-1]])
        for column in column_order(self.proposer.system, self.attempt.order):
            self._settle(column, draws[column])

    def scouted(self, draws: Floats) -> Floats:
        """Copies of each row try at random, and the first to get through replaces its draws.

        This finds cells that fit only together, such as two keys whose price divides the total.
        """
        draws, columns = draws.copy(), range(len(draws))
        rows = np.flatnonzero(self.ranges.failed == NO_RULE)
        size = max(_MOST_TRIAL_CELLS // (len(draws) * _SCOUTS * _NARROW), 1)
        for block in (rows[at : at + size] for at in range(0, len(rows), size)):
            copies, attempt = np.repeat(block, _SCOUTS), self.attempt._replace(tries=(1, 3))
            ranges, noise = self.ranges.take(copies), self.noise.of(copies)
            scouts = _Search(self.proposer, attempt, ranges, self.lookups, noise, is_scouting=True)
            scouts.run(np.full(ranges.low.shape, np.nan))
            passed = np.flatnonzero(ranges.failed == NO_RULE)
            found, first = np.unique(copies[passed], return_index=True)
            draws[:, found] = ranges.values(columns, passed[first])
        return draws

    def _share_a_find(self, column: int, found: Floats) -> None:
        """An open key takes a value that one of its rows has found, if it suits them all."""
        if not len(rows := self._waiting(column)):
            return
        groups = self._groups(column, rows)
        sizes = np.bincount(groups)
        if sizes.max() < 2:
            return
        own = np.repeat(found[rows, None], min(sizes.max(), _SCOUTS), axis=1)
        values = _shared(own, groups, self._rank(rows, sizes[groups] > 1))
        tally = np.zeros((len(sizes), values.shape[1]), dtype=np.int64)
        np.add.at(tally, groups, self._passes(column, rows, values))
        is_agreed = ((tally.max(axis=1) == sizes) & (sizes > 1))[groups]
        chosen = values[np.arange(len(rows)), tally.argmax(axis=1)[groups]]
        self._try(column, rows[is_agreed], chosen[is_agreed])

    def _settle(self, column: int, draws: Floats) -> None:
        best = np.full(len(draws), np.nan)
        most_votes = np.full(len(draws), -1)
        for tries in (0,) * (not self.is_scouting) + self.attempt.tries:
            if not len(rows := self._waiting(column)):
                return
            groups = self._groups(column, rows)
            values = self._candidates(column, rows, draws, tries)
            if is_shared := groups.max() + 1 < len(rows):
                values = _shared(values, groups, self._rank(rows, np.bincount(groups)[groups] > 1))
            if values.shape[1] == 1 and not is_shared and not self.attempt.gives_way:
                self._try(column, rows, values[:, 0])
                continue
            tally = np.zeros((groups.max() + 1, values.shape[1]), dtype=np.int64)
            np.add.at(tally, groups, self._passes(column, rows, values))
            chosen = values[np.arange(len(rows)), tally.argmax(axis=1)[groups]]
            votes = tally.max(axis=1)[groups]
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
        while (numbers or self.ranges.is_due.any()) and before is not self.lookups:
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
            if c.columns[-1] == column and not self.is_scouting:
                keys = self.ranges.values(c.columns[:-1], rows)
                at = np.flatnonzero(
                    ~np.isnan(keys).any(axis=0) & self.ranges.applies[c.number, rows]
                )
                numbers = np.unique(hashes_of(keys[:, at]), return_inverse=True)[1]
                groups[at] = groups.max() + 1 + numbers
        return np.unique(groups, return_inverse=True)[1]

    def _rank(self, rows: Ints, has_company: Bools) -> Floats:
        """The rows that know most lead. The noise keeps the rows' order from having a say."""
        open_cells = (self.ranges.low[:, rows] < self.ranges.high[:, rows]).sum(axis=0)
        ranks: Floats = open_cells.astype(np.float64)
        ranks[has_company] += self.noise.of(rows[has_company]).uniform()
        return ranks

    def _candidates(self, column: int, rows: Ints, draws: Floats, tries: int) -> Floats:
        """Rows × tries. No tries stand for the draw."""
        if not tries:
            return self.proposer.at_roots(column, self.ranges, rows, draws[rows])[:, None]
        repeated = np.repeat(rows, tries)
        noise, is_wide = self.noise.of(repeated), tries > _NARROW
        values = self.proposer.propose(column, self.ranges, repeated, noise, is_wide)
        if self.attempt.is_choosy and (domain := self.proposer.system.domains[column]).is_number:
            values[domain.storable(domain.shown.nearest(values)) != values] = np.nan
        return values.reshape(-1, tries)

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
        if self.is_scouting:
            self.ranges.put(rows[kept], trial.take(kept))
            return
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
    order, turns = np.lexsort([ranks, groups]), np.arange(values.shape[1])
    leaders = order[(np.cumsum(sizes) - sizes)[:, None] + turns % sizes[:, None]]
    return np.asarray(values[leaders, turns][groups])
