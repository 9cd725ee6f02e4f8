"""Rules that share columns, and all that follows from them in a row."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from mdcore.data.columns import Table
from mdcore.imputation.rules.constraints import CONSTRAINTS, Constraint, DependencyConstraint
from mdcore.imputation.rules.domains import Domain
from mdcore.imputation.rules.lookups import Lookup, Lookups
from mdcore.imputation.rules.ranges import NO_RULE, Ranges
from mdcore.imputation.rules.rule_set import TableRule
from mdcore.imputation.rules.tallies import commonest, tally_of, with_new_keys
from mdcore.numeric.arrays import Bools, Ints
from mdcore.structure.rule_forms import Condition, Dependency

Tallies = Mapping[Dependency, pl.DataFrame]
# Rules that contradict each other in a circle would narrow a range step by step, without end.
_SPARE_ROUNDS = 20


@dataclass(frozen=True)
class Background:
    """What is known beyond the rows that are being filled. For a whole table, nothing."""

    sample: Table | None = None  # It fixes each column's bounds and rounding, and gives donors.
    tallies: Tallies = field(default_factory=dict)  # The commonest values, from all rows.
    shared: Sequence[Tallies] = ()  # For each imputation, the values that open keys have taken.
    is_fitted: bool = False  # Whether the rows are new, so that the tallies do not count them.
    is_partial: bool = False  # Whether other rows are filled elsewhere, from the same keys.


class System:
    def __init__(self, rules: Sequence[TableRule], table: Table, background: Background) -> None:
        self.table, self.learnt = table, background.sample or table
        self.names = list(dict.fromkeys(name for rule in rules for name in rule.form.columns))
        tallies = {
            rule.form: _tallies(rule.form, table, background)
            for rule in rules
            if isinstance(rule.form, Dependency)
        }
        self.domains = [self._domain(name, rules, tallies, background) for name in self.names]
        places = {name: j for j, name in enumerate(self.names)}
        self.constraints: list[Constraint] = []
        for number, rule in enumerate(rules):
            columns = [places[name] for name in rule.form.columns]
            domains = [self.domains[j] for j in columns]
            self.constraints.append(CONSTRAINTS[type(rule.form)](rule, number, columns, domains))
        self.dependencies = [c for c in self.constraints if isinstance(c, DependencyConstraint)]
        self.lookups: Lookups = {
            c.number: Lookup.of(*tallies[c.rule.form], c.domains)
            for c in self.dependencies
            if isinstance(c.rule.form, Dependency)
        }
        self._exact_first = sorted(self.constraints, key=lambda c: c.tolerance)

    def _domain(
        self,
        name: str,
        rules: Sequence[TableRule],
        tallies: Mapping[Dependency, tuple[pl.DataFrame, pl.DataFrame]],
        background: Background,
    ) -> Domain:
        others = [] if self.learnt is self.table else [self.table.columns[name].observed]
        for form, (tally, _) in tallies.items():
            if name in form.columns and form in background.tallies:
                known = [tally, *(own[form] for own in background.shared if form in own)]
                others += [frame[str(form.columns.index(name))] for frame in known]
        forms = [rule.form for rule in rules if name in rule.form.columns]
        is_measured = any(not isinstance(form, Dependency | Condition) for form in forms)
        return Domain(self.learnt.columns[name], others, is_measured)

    def start(self, table: Table) -> tuple[Ints, Ranges]:
        """The rows that have a gap to fill, and what their cells can be before any rule."""
        columns = [table.columns[name] for name in self.names]
        is_gap = np.array([column.missing & column.is_filled for column in columns])
        rows = np.flatnonzero(is_gap.any(axis=0))
        is_gap = is_gap[:, rows]
        known = np.array(
            [d.known(c.take(rows)) for d, c in zip(self.domains, columns, strict=True)]
        )
        low, high = np.array([domain.bounds for domain in self.domains]).T[:, :, None]
        is_empty = np.isnan(known) & ~is_gap
        applies = np.array(
            [
                is_gap[c.columns].any(axis=0)
                & ~(is_empty[c.columns].any(axis=0) & c.needs_every_cell)
                & c.rule.applies(table)[rows]
                for c in self.constraints
            ]
        )
        rules_of: list[list[int]] = [[] for _ in self.names]
        for constraint in self.constraints:
            for j in constraint.columns:
                rules_of[j].append(constraint.number)
        return rows, Ranges(
            self.domains,
            [np.array(numbers) for numbers in rules_of],
            np.where(is_gap, low, known),
            np.where(is_gap, high, known),
            np.full(known.shape, NO_RULE),
            applies,
            np.zeros_like(applies),
            applies.copy(),
            np.zeros(len(rows), dtype=bool),
            np.full(len(rows), NO_RULE),
        )

    def propagate(self, ranges: Ranges, lookups: Lookups, is_choosy: bool = False) -> Bools:
        """Draw every conclusion, in place, and say which rows can still keep the rules.

        What happens to a row does not depend on the other rows. If `is_choosy`, a solution must
        also look like the column's observed values, in its decimals and its size.
        """
        is_unsolved = np.zeros_like(ranges.applies)
        with np.errstate(all="ignore"):
            for _ in range(_SPARE_ROUNDS + 3 * len(self.names)):
                ranges.is_due &= ranges.applies & (ranges.failed == NO_RULE)
                is_unsolved &= ranges.failed == NO_RULE
                if not (ranges.is_due.any() or is_unsolved.any()):
                    break
                for c in self.constraints:
                    if len(
                        rows := np.flatnonzero(ranges.is_due[c.number] & ranges.applies[c.number])
                    ):
                        ranges.is_due[c.number] = False
                        c.revise(ranges, rows, lookups)
                        is_unsolved[c.number, rows] = c.solves & ~ranges.is_loose[rows]
                self._solve(ranges, is_unsolved, is_choosy)
        is_due = ranges.is_due & ranges.applies
        for number in np.flatnonzero(is_due.any(axis=1)).tolist():
            ranges.fail(np.flatnonzero(is_due[number]), number)
        return np.asarray(ranges.failed == NO_RULE)

    def _solve(self, ranges: Ranges, is_unsolved: Bools, is_choosy: bool) -> None:
        """A rounded solution waits for exact conclusions, and then for more exact solutions."""
        is_quiet = ~(ranges.is_due & ranges.applies).any(axis=0) & (ranges.failed == NO_RULE)
        for constraint in self._exact_first:
            if len(rows := np.flatnonzero(is_unsolved[constraint.number] & is_quiet)):
                is_unsolved[constraint.number, rows] = False
                constraint.solve(ranges, rows, is_choosy)
                is_quiet[rows] = ~ranges.is_due[constraint.number, rows]

    def propagate_or_waive(
        self, ranges: Ranges, lookups: Lookups, may_loosen: bool = False
    ) -> Ranges:
        """Where a row cannot keep all the rules, give up as few as can be, the weakest first."""
        start, result = ranges.copy(), ranges.copy()
        rows = np.flatnonzero(~self.propagate(result, lookups))
        if may_loosen and len(rows) and any(c.solves for c in self.constraints):
            # Rounded rules may still hold together, a little away from their exact solutions.
            trial = start.take(rows)
            trial.is_loose[:] = True
            passes = self.propagate(trial, lookups)
            result.put(rows[passes], trial.take(np.flatnonzero(passes)))
            rows = rows[~passes]
        weakest_first = sorted(self.constraints, key=lambda c: (c.rule.strength, -c.number))
        while len(rows):
            for constraint in weakest_first:
                if len(own := rows[start.applies[constraint.number, rows]]):
                    trial = start.take(own)
                    trial.applies[constraint.number] = False
                    passed = np.flatnonzero(self.propagate(trial, lookups))
                    result.put(own[passed], trial.take(passed))
                    rows = np.setdiff1d(rows, own[passed], assume_unique=True)
            start.applies[result.failed[rows], rows] = False
            trial = start.take(rows)
            passes = self.propagate(trial, lookups)
            result.put(rows, trial)
            rows = rows[~passes]
        return result

    def extended(self, lookups: Lookups, ranges: Ranges, rows: Ints) -> Lookups:
        """With the values that these rows give to open keys. The same object if they give none."""
        grown = {
            c.number: lookups[c.number].extended(
                ranges.values(c.columns, rows[ranges.applies[c.number, rows]])
            )
            for c in self.dependencies
        }
        return lookups if all(grown[number] is lookups[number] for number in grown) else grown


def systems_of(rules: Sequence[TableRule], table: Table, background: Background) -> list[System]:
    """One for each set of rules that are linked by columns with gaps. Other rules have no work."""
    gappy = {name for name, c in table.columns.items() if c.is_filled and c.missing.any()}
    groups: list[tuple[set[str], list[int]]] = []
    for number, rule in enumerate(rules):
        # New rows are linked by any column, or a row's fills would depend on the others' gaps.
        names = set(rule.form.columns) & (set(table.columns) if background.is_fitted else gappy)
        linked = [group for group in groups if group[0] & names]
        groups = [group for group in groups if not group[0] & names]
        numbers = sorted([number, *(n for _, own in linked for n in own)])
        groups.append((names.union(*(own for own, _ in linked)), numbers))
    return [
        System([rules[number] for number in numbers], table, background)
        for names, numbers in groups
        if names & gappy
    ]


def _tallies(
    form: Dependency, table: Table, background: Background
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The values of the keys, and the combinations that a missing key may make."""
    given = background.tallies.get(form)
    if given is not None and not background.is_fitted:
        return given, given
    own = commonest(tally_of(table, form))
    return (own, own) if given is None else (with_new_keys(given, own), given)
