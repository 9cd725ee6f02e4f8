"""What each form of rule tells about the cells of a row."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np
import polars as pl

from mdcore.imputation.derived import computed_in_type
from mdcore.imputation.rules.curves import Errors, root_from, tidied
from mdcore.imputation.rules.domains import Domain
from mdcore.imputation.rules.lookups import Lookups
from mdcore.imputation.rules.ranges import NO_RULE, Ranges
from mdcore.imputation.rules.rule_set import Computed, TableRule
from mdcore.numeric.arrays import Bools, Floats, Ints
from mdcore.structure.rule_forms import Condition, Dependency, Equation, Formula, Order, as_numbers

# If rounding leaves an input more room than this share of its deviation, the rule does not fix it.
_MOST_SLACK = 0.05
_NEARBY = 0.02  # As a share of a root.
_SLOPE_ERROR = 1.05


class Constraint(ABC):
    """A rule among some columns of a `Ranges`, of which it is rule `number`."""

    needs_every_cell = True  # Otherwise it also judges a row with cells that stay empty.
    solves = False
    tolerance = 0.0

    def __init__(
        self, rule: TableRule, number: int, columns: Sequence[int], domains: Sequence[Domain]
    ) -> None:
        self.rule, self.number, self.columns, self.domains = rule, number, columns, domains

    @abstractmethod
    def revise(self, ranges: Ranges, rows: Ints, lookups: Lookups) -> None:
        """Narrow the open cells, and fail the rows that cannot keep the rule."""

    def solve(self, ranges: Ranges, rows: Ints, is_choosy: bool) -> None:  # noqa: B027
        """Fix the cells that the rule gives up to rounding, once no rule narrows them further."""


class DependencyConstraint(Constraint):
    def revise(self, ranges: Ranges, rows: Ints, lookups: Lookups) -> None:
        lookup = lookups[self.number]
        cells = ranges.values(self.columns, rows)
        if (wants_seen := ranges.wants_seen[self.number, rows]).any():
            ranges.fail(rows[wants_seen][~lookup.seen.has(cells[:, wants_seen])], self.number)
        has_key = ~np.isnan(cells[:-1]).any(axis=0)
        rows, cells = rows[has_key], cells[:, has_key]
        values = lookup.find(cells[:-1])
        is_found, is_known = ~np.isnan(values), ~np.isnan(cells[-1])
        ranges.fail(rows[is_found & is_known & (values != cells[-1])], self.number)
        is_new = is_found & ~is_known
        ranges.fix(self.columns[-1], rows[is_new], values[is_new], self.number)
        if len(lookup.tied.weights) and (is_free := ~is_found & is_known).any():
            ranges.fail(rows[is_free][lookup.is_beside_a_tie(cells[:, is_free])], self.number)


class OrderConstraint(Constraint):
    def revise(self, ranges: Ranges, rows: Ints, lookups: Lookups) -> None:
        form = self.rule.form
        assert isinstance(form, Order)
        low, high = ranges.ends(self.columns, rows)
        least, most, is_open = low[0], high[1], low < high
        ranges.fail(rows[least >= most if form.strict else least > most], self.number)
        for side, limit, toward in ((0, most, -1), (1, least, 1)):
            own, step = is_open[side], self.domains[side].valid.step
            limit, nothing = limit[own], np.full(np.count_nonzero(own), np.nan)
            if form.strict and step:
                limit = limit + toward * max(step * 1e-3, self.domains[side].dtype.is_temporal())
            ends = (limit, nothing) if side else (nothing, limit)
            ranges.narrow(self.columns[side], rows[own], ends[0], ends[1], self.number)


class _Arithmetic(Constraint):
    """The first column is the target."""

    solves = True

    def __init__(
        self, rule: TableRule, number: int, columns: Sequence[int], domains: Sequence[Domain]
    ) -> None:
        super().__init__(rule, number, columns, domains)
        assert isinstance(rule.form, Equation | Formula)
        self.tolerance = rule.form.tolerance
        self._precision = 1e-6 if any(d.dtype == pl.Float32 for d in domains) else 1e-12

    @abstractmethod
    def errors(self, cells: Floats) -> tuple[Floats, Floats]:
        """The right side less the target, and how far from 0 that may be."""

    def holds(self, cells: Floats) -> Bools:
        errors, allowed = self.errors(cells)
        return np.asarray(np.isfinite(errors) & (np.abs(errors) <= allowed))

    def _check(self, ranges: Ranges, rows: Ints, cells: Floats) -> None:
        is_complete = ~np.isnan(cells).any(axis=0)
        if is_complete.any():
            ranges.fail(rows[is_complete][~self.holds(cells[:, is_complete])], self.number)

    def _fix(self, ranges: Ranges, rows: Ints, cells: Floats, j: int, is_choosy: bool) -> None:
        """`cells[j]` is the exact solution. Take the nearest value that the column can hold."""
        domain, exact = self.domains[j], tidied(cells[j])
        (low,), (high,) = ranges.ends([self.columns[j]], rows)
        # Another rule's rounding may rule out the exact solution. Midway then suits both best.
        is_squeezed = ((exact < low) | (exact > high)) & (low > domain.bounds[0])
        exact = np.where(is_squeezed & (high < domain.bounds[1]), (low + high) / 2, exact)
        shown, at = domain.shown, np.arange(len(rows))
        nearest = np.clip(shown.nearest(exact), shown.above(low), shown.below(high))
        if not shown.step and domain.column.is_drawn:
            # A lookup matches only the very digits that other rows hold.
            cells[j] = seen = domain.nearest_observed(exact)
            nearest = np.where(self.holds(cells) & (seen >= low) & (seen <= high), seen, nearest)
        cells[j] = domain.storable(nearest)
        for grid in () if is_choosy else domain.grids[1:]:
            if len(at := at[~self.holds(cells[:, at]) | (cells[j, at] < low[at])]):
                cells[j, at] = domain.storable(grid.nearest(exact[at]))
        if is_choosy and j:
            ranges.fail(rows[~domain.is_usual(cells[j])], self.number)
        ranges.fix(self.columns[j], rows, cells[j], self.number)

    def _is_fixed_by(self, j: int, slope: Floats) -> Bools:
        domain = self.domains[j]
        room = max(domain.shown.step, _MOST_SLACK * domain.spread) if j else np.inf
        return np.asarray((slope != 0) & (self.tolerance <= room * np.abs(slope) * (1 + 1e-9)))


class EquationConstraint(_Arithmetic):
    @cached_property
    def terms(self) -> list[tuple[float, list[int]]]:
        """Factors and columns, with the target moved over, so that they add up to 0."""
        form = self.rule.form
        assert isinstance(form, Equation)
        places = {name: j for j, name in enumerate(form.columns)}
        products = [(t.factor, [places[name] for name in t.columns]) for t in form.numeric_terms]
        return [(-1.0, [0]), *products]

    def term_values(self, cells: Floats) -> Floats:
        """Terms × rows. 0 times an unknown is 0."""
        values = np.empty((len(self.terms), cells.shape[1]))
        for t, (factor, own) in enumerate(self.terms):
            values[t] = factor * cells[own].prod(axis=0)
            if len(own) > 1:
                values[t, (cells[own] == 0).any(axis=0)] = 0
        return values

    def errors(self, cells: Floats) -> tuple[Floats, Floats]:
        values = self.term_values(cells)
        sizes = row_totals(np.abs(values[1:]))
        return row_totals(values[1:]) + values[0], self.tolerance + sizes * self._precision

    def revise(self, ranges: Ranges, rows: Ints, lookups: Lookups) -> None:
        cells = ranges.values(self.columns, rows)
        self._check(ranges, rows, cells)
        if not (has_open := np.isnan(cells).any(axis=0)).any():
            return
        rows, cells = rows[has_open], cells[:, has_open]
        low, high = ranges.ends(self.columns, rows)
        spans = np.array([_span(factor, low[own], high[own]) for factor, own in self.terms])
        room = self.tolerance + 2 * self._precision * row_totals(
            np.abs(np.nan_to_num(self.term_values(cells)))
        )
        least, most = -_others(spans[:, 1]) - room, -_others(spans[:, 0]) + room
        least, most = (ends + 1e-12 * s * np.abs(ends) for ends, s in ((least, -1), (most, 1)))
        ranges.fail(rows[(spans[0, 0] > most[0]) | (spans[0, 1] < least[0])], self.number)
        for t, (factor, own) in enumerate(self.terms):
            for j in own:
                at = np.flatnonzero(low[j] < high[j])
                if not len(at := at[ranges.is_open(self.columns[j])[rows[at]]]):
                    continue
                rest = [i for i in own if i != j]
                by = _span(factor, low[rest][:, at], high[rest][:, at])
                ends = _quotient(np.array([least[t, at], most[t, at]]), by)
                ranges.narrow(self.columns[j], rows[at], *ends, self.number)

    def solve(self, ranges: Ranges, rows: Ints, is_choosy: bool) -> None:
        cells = ranges.values(self.columns, rows)
        values = self.term_values(cells)
        # An unknown that is multiplied by 0 has no say.
        matters = np.zeros(cells.shape, dtype=bool)
        for t, (_, own) in enumerate(self.terms):
            matters[own] |= np.isnan(cells[own]) & np.isnan(values[t])
        count = matters.sum(axis=0)
        for j in np.flatnonzero((matters & (count == 1)).any(axis=1)).tolist():
            at = np.flatnonzero(matters[j] & (count == 1))
            known = np.nan_to_num(cells[:, at])
            rest = row_totals(self.term_values(known))
            known[j] = 1
            slope = row_totals(self.term_values(known)[[j in own for _, own in self.terms]])
            known[j] = -rest / slope
            fixed = self._is_fixed_by(j, slope)
            self._fix(ranges, rows[at[fixed]], known[:, fixed], j, is_choosy)
        if (several := count > 1).any():
            self._zero_the_parts(ranges, rows[several], values[:, several], matters[:, several])

    def _zero_the_parts(self, ranges: Ranges, rows: Ints, values: Floats, unknown: Bools) -> None:
        """Parts that cannot be negative, and have nothing left to share, are all 0."""
        is_open, known = np.isnan(values), np.nan_to_num(values)
        signs = np.sign([factor for factor, _ in self.terms])[:, None]
        is_part = np.array([len(own) == 1 for _, own in self.terms])[:, None]
        is_spent = np.abs(row_totals(known)) <= self._precision * row_totals(np.abs(known))
        is_spent &= np.abs((signs * is_open).sum(axis=0)) == is_open.sum(axis=0)
        is_spent &= (is_part | ~is_open).all(axis=0)
        is_spent &= ((ranges.ends(self.columns, rows)[0] == 0) | ~unknown).all(axis=0)
        for j in np.flatnonzero((unknown & is_spent).any(axis=1)).tolist():
            own = rows[unknown[j] & is_spent]
            ranges.fix(self.columns[j], own, np.zeros(len(own)), self.number)


class FormulaConstraint(_Arithmetic):
    def evaluate(self, cells: Floats) -> Floats:
        if not cells.size:
            return np.zeros(0)
        form = self.rule.form
        assert isinstance(form, Formula)
        inputs = zip(form.inputs, self.domains[1:], cells[1:], strict=True)
        return form.evaluate({name: _for_sql(domain, values) for name, domain, values in inputs})

    def errors(self, cells: Floats) -> tuple[Floats, Floats]:
        values = self.evaluate(cells)
        return values - cells[0], self.tolerance + np.abs(values) * self._precision

    def errors_by(self, j: int, cells: Floats) -> Errors:
        def errors(rows: Ints, values: Floats) -> Floats:
            own = cells[:, rows]
            own[j] = values
            return self.errors(own)[0]

        return errors

    def holds(self, cells: Floats) -> Bools:
        """A formula that has no value, as for 0 / 0, says nothing; but a `derive` needs one."""
        errors, allowed = self.errors(cells)
        is_excused = ~np.isfinite(errors) & ~np.isnan(cells).any(axis=0) & (not self.rule.derives)
        return np.asarray(is_excused | (np.isfinite(errors) & (np.abs(errors) <= allowed)))

    def is_voided(self, cells: Floats, is_fill: Bools) -> Bools:
        """Where the target was given, but fills leave the formula without a value."""
        is_voided: Bools = ~is_fill[0] & is_fill.any(axis=0) & ~np.isnan(cells).any(axis=0)
        is_voided &= ~np.isin(cells[0], self.rule.stand_ins)
        is_voided[is_voided] = ~np.isfinite(self.evaluate(cells[:, is_voided]))
        if is_voided.any():
            # The fills are not to blame for a divisor that was observed to be 0.
            usual = np.array([[_usual(domain)] for domain in self.domains])
            others = np.where(is_fill, usual, cells)[:, is_voided]
            is_voided[is_voided] = np.isfinite(self.evaluate(others))
        return is_voided

    def revise(self, ranges: Ranges, rows: Ints, lookups: Lookups) -> None:
        cells = ranges.values(self.columns, rows)
        self._check(ranges, rows, cells)
        is_fill = np.array([ranges.fixed_by[j, rows] != NO_RULE for j in self.columns])
        ranges.fail(rows[self.is_voided(cells, is_fill)], self.number)
        # A column's range matters only to its other rules, or where it is not solved for.
        is_shared = np.array([len(ranges.rules_of[j]) > 1 for j in self.columns])
        for j, at, known, slope in self._solutions(
            cells, is_shared[:, None] | ranges.is_loose[rows]
        ):
            room = _SLOPE_ERROR * (self.errors(known)[1] / np.abs(slope) + 1e-13 * np.abs(known[j]))
            # A line is a fair guide to a curve only nearby.
            room[~(room < _NEARBY * np.abs(known[j])) & (j > 0)] = np.nan
            room[~np.isfinite(room)] = np.nan
            ranges.narrow(self.columns[j], rows[at], known[j] - room, known[j] + room, self.number)

    def solve(self, ranges: Ranges, rows: Ints, is_choosy: bool) -> None:
        cells = ranges.values(self.columns, rows)
        if is_choosy or self.rule.derives:
            has_inputs = ~np.isnan(cells[1:]).any(axis=0)
            values = self.evaluate(cells[:, has_inputs])
            is_poor = ~np.isfinite(values) if self.rule.derives else np.isinf(values)
            ranges.fail(rows[has_inputs][is_poor], self.number)
        for j, at, known, slope in self._solutions(cells, np.ones(cells.shape, dtype=bool)):
            fixed = np.isfinite(known[j]) & self._is_fixed_by(j, slope)
            self._fix(ranges, rows[at[fixed]], known[:, fixed], j, is_choosy)

    def _is_root(self, cells: Floats) -> Bools:
        return super().holds(cells)

    def _solutions(
        self, cells: Floats, wanted: Bools
    ) -> Iterator[tuple[int, Ints, Floats, Floats]]:
        """By column: the rows that lack it alone, their cells with it, and the slope there."""
        is_alone = np.isnan(cells) & (np.isnan(cells).sum(axis=0) == 1) & wanted
        for j in np.flatnonzero(is_alone.any(axis=1)).tolist():
            at, known, domain = np.flatnonzero(is_alone[j]), cells[:, is_alone[j]], self.domains[j]
            if j == 0:
                known[0] = self.evaluate(known)
                yield j, at, known, np.ones(len(at))
            elif domain.dtype.is_numeric() and domain.column.name not in self.rule.turning:
                errors, everyone = self.errors_by(j, known), np.arange(len(at))
                known[j] = root_from(np.full(len(at), domain.typical), errors)
                if len(lost := np.flatnonzero(~self._is_root(known))):
                    start, again = (
                        np.full(len(lost), domain.typical),
                        self.errors_by(j, known[:, lost]),
                    )
                    known[j, lost] = root_from(start, again, keeps_sign=True)
                step = 1e-6 * np.where(known[j] == 0, domain.typical, np.abs(known[j]))
                slope = (errors(everyone, known[j] + step) - errors(everyone, known[j])) / step
                is_root = np.isfinite(slope) & self._is_root(known)
                yield j, at[is_root], known[:, is_root], slope[is_root]


class ConditionConstraint(Constraint):
    needs_every_cell = False

    def revise(self, ranges: Ranges, rows: Ints, lookups: Lookups) -> None:
        form = self.rule.form
        assert isinstance(form, Condition)
        low, high = ranges.ends(self.columns, rows)
        if not (is_settled := ~(low < high).any(axis=0)).any():
            return
        named = zip(form.columns, self.domains, low[:, is_settled], strict=True)
        cells = {name: domain.decode(values) for name, domain, values in named}
        ranges.fail(rows[is_settled][self.rule.breaks(cells)], self.number)


class ComputedConstraint(Constraint):
    """A derived column that is no number."""

    def revise(self, ranges: Ranges, rows: Ints, lookups: Lookups) -> None:
        form = self.rule.form
        assert isinstance(form, Computed)
        cells = ranges.values(self.columns, rows)
        if not (has_inputs := ~np.isnan(cells[1:]).any(axis=0)).any():
            return
        rows, cells, target = rows[has_inputs], cells[:, has_inputs], self.domains[0]
        inputs = zip(form.columns[1:], self.domains[1:], cells[1:], strict=True)
        series = {name: _for_sql(domain, values) for name, domain, values in inputs}
        values = target.encode(computed_in_type(form.sql, series, target.column))
        is_open = np.isnan(cells[0])
        ranges.fail(rows[~is_open & (values != cells[0])], self.number)
        # A label that no row shows has no code. It is computed later, and bound by no other rule.
        is_new = is_open & ~np.isnan(values)
        ranges.fix(self.columns[0], rows[is_new], values[is_new], self.number)


CONSTRAINTS: dict[type, type[Constraint]] = {
    Dependency: DependencyConstraint,
    Order: OrderConstraint,
    Equation: EquationConstraint,
    Formula: FormulaConstraint,
    Condition: ConditionConstraint,
    Computed: ComputedConstraint,
}


def _usual(domain: Domain) -> float:
    """The middle one of the different observed values, which is seldom 0."""
    return float(domain.distinct[len(domain.distinct) // 2]) if len(domain.distinct) else np.nan


def _for_sql(domain: Domain, values: Floats) -> pl.Series:
    if domain.is_number and domain.dtype.is_numeric():
        return pl.Series(values, nan_to_null=True)
    series = domain.decode(values)
    return pl.Series(as_numbers(series)) if series.dtype.is_numeric() else series


def row_totals(values: Floats) -> Floats:
    """In a fixed order, so that a row's last digit does not depend on how many rows there are."""
    return sum(values, np.zeros(values.shape[1]))


def _others(values: Floats) -> Floats:
    """For each term, the sum of the others. The total less the term would fail at infinity."""
    zero = np.zeros((1, values.shape[1]))
    before = np.cumsum(np.vstack([zero, values[:-1]]), axis=0)
    return np.asarray(before + np.cumsum(np.vstack([zero, values[:0:-1]]), axis=0)[::-1])


def _span(factor: float, low: Floats, high: Floats) -> Floats:
    """The least and the greatest that a product can be."""
    span = np.full((2, low.shape[1]), factor)
    for own in zip(low, high, strict=True):
        corners = np.array([end * other for end in span for other in own])
        corners[np.isnan(corners)] = 0  # 0 times infinity.
        span = np.array([corners.min(axis=0), corners.max(axis=0)])
    return span


def _quotient(span: Floats, by: Floats) -> tuple[Floats, Floats]:
    """NaN where the divisor may be 0."""
    corners = np.array([end / other for end in span for other in by])
    corners[:, (by[0] <= 0) & (by[1] >= 0)] = np.nan
    return np.fmin.reduce(corners), np.fmax.reduce(corners)
