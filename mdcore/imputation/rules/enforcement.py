"""Bringing each imputation's draws inside the rules, whatever method made them."""

import zlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mdcore.data.columns import Table
from mdcore.events import EventLog
from mdcore.imputation.result import Fills, with_cells
from mdcore.imputation.rules.constraints import EquationConstraint, FormulaConstraint
from mdcore.imputation.rules.lookups import Lookups, encoded
from mdcore.imputation.rules.proposals import Proposer
from mdcore.imputation.rules.ranges import Ranges
from mdcore.imputation.rules.search import settle
from mdcore.imputation.rules.splits import Splitter
from mdcore.imputation.rules.steering import steer
from mdcore.imputation.rules.system import Background, System, Tallies
from mdcore.numeric.arrays import Bools, Floats, Ints
from mdcore.numeric.noise import Hashes, RowNoise
from mdcore.structure.rule_forms import Dependency, Equation


@dataclass(frozen=True)
class Enforcer:
    table: Table  # With its deduced cells.
    background: Background
    row_hashes: Callable[[Ints], Hashes]  # A row's random numbers follow from this, and the seed.
    seed: int
    m: int
    is_best_value: bool
    events: EventLog

    def enforce(
        self, system: System, lookups: Lookups, fills: Mapping[str, Fills]
    ) -> tuple[dict[str, Fills], list[Lookups]]:
        """The fills of the system's drawn columns, and each imputation's values of the keys."""
        rows, start = system.start(self.table)
        shared = self.background.shared or [{}] * self.m
        if not len(rows):
            return {}, [self._with_shared(system, lookups, own) for own in shared]
        proposer = Proposer(system, system.learnt if self.background.is_fitted else self.table)
        places = {
            j: np.searchsorted(rows, fills[name].rows)
            for j, name in enumerate(system.names)
            if name in fills
        }
        hashes, salt = self.row_hashes(rows), zlib.crc32(ascii(system.names[0]).encode())
        revised = {j: _Revision(system, j, fills[system.names[j]]) for j in places}
        found, opening = [], None
        with np.errstate(all="ignore"):
            splitters = _splitters(proposer)
            for k, own in enumerate(shared):
                if opening is None or own:
                    given = self._with_shared(system, lookups, own)
                    proposer.use(given)
                    opening = _opening(proposer, start, given)
                noise = RowNoise.seeded(hashes, np.random.SeedSequence([self.seed, k, salt]))
                draws = np.full(start.low.shape, np.nan)
                for j, at in places.items():
                    draws[j, at] = revised[j].draws(k)
                for c in system.dependencies:
                    # A draw would be blind to what an open key's own rows say about it.
                    is_stray = opening.applies[c.number] & ~opening.wants_seen[c.number]
                    draws[np.ix_(c.columns[:-1], is_stray)] = np.nan
                for constraint in system.constraints:
                    if isinstance(constraint, FormulaConstraint):
                        steer(constraint, opening, draws, noise, self.is_best_value)
                for splitter in splitters:
                    splitter.adjust(opening, draws, noise)
                settled, known = settle(proposer, opening, given, draws, noise)
                found.append(known)
                for j, at in places.items():
                    revised[j].add(settled.values([j], at)[0])
        drawn = [own for own in revised.values() if own.domain.column.is_drawn]
        return {own.domain.column.name: own.result(self.events) for own in drawn}, found

    def _with_shared(self, system: System, lookups: Lookups, shared: Tallies) -> Lookups:
        if self.background.is_fitted and not self.background.shared:
            return lookups  # What one new row shows must not attract another.
        known = dict(lookups)
        for c in system.dependencies:
            if isinstance(form := c.rule.form, Dependency) and form in shared:
                known[c.number] = known[c.number].extended(encoded(shared[form], c.domains))
        return {number: lookup.as_if_seen() for number, lookup in known.items()}


def _opening(proposer: Proposer, start: Ranges, lookups: Lookups) -> Ranges:
    """What is known before any draw, without the rules that a row cannot keep."""
    system = proposer.system
    ranges = system.propagate_or_waive(start, lookups, may_loosen=True)
    for c in system.dependencies:
        rows, has_match = proposer.keys.has_match(c, ranges)
        is_seen = lookups[c.number].seen.has(ranges.values(c.columns, rows))
        ranges.wants_seen[c.number, rows] = has_match & is_seen
    return ranges


def _splitters(proposer: Proposer) -> list[Splitter]:
    return [
        Splitter(c, np.array([proposer.donor_cells(j) for j in c.columns]))
        for c in proposer.system.constraints
        if isinstance(c, EquationConstraint) and isinstance(form := c.rule.form, Equation)
        if form.is_linear and len(form.inputs) > 1
    ]


class _Revision:
    """One column's fills, as the imputations are settled in turn."""

    def __init__(self, system: System, column: int, fills: Fills) -> None:
        self.domain, self._fills = system.domains[column], fills
        self._settled: list[Floats] = []
        # A sum of rounded columns comes out right only if its drawn parts are rounded too.
        self._is_rounded = any(
            c.solves and not c.rule.derives and column in c.columns for c in system.constraints
        )

    def draws(self, k: int) -> Floats:
        values = self.domain.encode(self._fills.values[k])
        return (
            self.domain.storable(self.domain.shown.nearest(values)) if self._is_rounded else values
        )

    def add(self, settled: Floats) -> None:
        self._settled.append(settled)

    def result(self, events: EventLog) -> Fills:
        fills, domain, name = self._fills, self.domain, self.domain.column.name
        values, changes, count = [], [], 0
        for k, (drawn, settled) in enumerate(zip(fills.values, self._settled, strict=True)):
            is_changed: Bools = (settled != domain.encode(drawn)) & ~np.isnan(settled)
            at = np.flatnonzero(is_changed)
            values.append(with_cells(drawn, at, domain.decode(settled[at])))
            changes.append(is_changed)
            count += int(np.sum(is_changed & (settled != self.draws(k))))
        if count:
            events.note(
                "drawn_inside_rules",
                f"{count:,} of the {len(values) * len(fills.rows):,} draws of {name} gave way to "
                "values that keep the rules.",
                name,
            )
        if count and (domain.column.options.shift, domain.column.options.scale) != (0, 1):
            warn_of_overruled_shift(name, events)
        return replace(fills, values=tuple(values), donors=_without(fills.donors, changes))


def _without(donors: Sequence[Ints] | None, changes: Sequence[Bools]) -> tuple[Ints, ...] | None:
    if donors is None:
        return None
    return tuple(np.where(changed, -1, own) for own, changed in zip(donors, changes, strict=True))


def warn_of_overruled_shift(name: str, events: EventLog) -> None:
    events.warn(
        "shift_overruled",
        f"A rule decides some fills of {name}, so they lack its `shift` and `scale`. To move them "
        "too, shift the columns that they follow from, or leave the rule out.",
        name,
    )
