"""Counting the filled rows that break a rule, in the completed tables as they were stored.

It shares no code with the engine's deduction, so that a mistake there cannot hide itself.
"""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from mdcore.backend import Bools, Cells, Dependency, Ints, Table
from mdcore_flows.checks.fill_rules import FillRule

# The keys are k0, k1 and so on, since Polars may read a column's own name as a pattern.
_IMPUTATION, _VALUE, _ROWS = "imputation", "value", "rows"


@dataclass
class RuleAudit:
    """By a rule's place in the list. Adding the audits of all spans gives that of the table.

    A dependency can be judged only then, so for it these are counts of rows by key and value.
    """

    broken: Counter[int] = field(default_factory=Counter)
    observed: dict[int, list[pl.DataFrame]] = field(default_factory=dict)
    filled: dict[int, list[pl.DataFrame]] = field(default_factory=dict)

    @classmethod
    def of_observed(cls, rules: Sequence[FillRule], table: Table) -> "RuleAudit":
        audit = cls()
        for place, rule in enumerate(rules):
            if isinstance(rule.form, Dependency):
                columns = [table.columns[name] for name in rule.form.columns]
                complete = np.all([column.usable for column in columns], axis=0)
                audit.observed[place] = [_counted([c.series.filter(complete) for c in columns])]
        return audit

    def judge_against(self, place: int, tally: pl.DataFrame) -> None:
        """Let a whole table's counts, by keys and then value, stand for the audited rows' own."""
        names = [*(f"k{j}" for j in range(tally.width - 2)), _VALUE, _ROWS]
        self.observed[place] = [
            tally.drop_nulls().rename(dict(zip(tally.columns, names, strict=True)))
        ]

    def add_filled(
        self,
        rules: Sequence[FillRule],
        imputation: int,
        numbers: Ints,
        cells: Cells,
        is_fill: Mapping[str, Bools],
    ) -> None:
        """Some rows of one completed table, with their numbers from 0."""
        for place, rule in enumerate(rules):
            form = rule.form
            rows = np.flatnonzero(np.any([is_fill[name] for name in form.columns], axis=0))
            if not len(rows := rows[~np.isin(numbers[rows], rule.conflicts)]):
                continue
            own = {name: cells[name].gather(rows) for name in form.columns}
            if isinstance(form, Dependency):
                counts = _counted([own[name] for name in form.columns]).drop_nulls()
                counts = counts.select(pl.lit(imputation).alias(_IMPUTATION), pl.all())
                self.filled.setdefault(place, []).append(counts)
            else:
                self.broken[place] += int(np.count_nonzero(form.verdicts(own).broken))

    def __add__(self, other: "RuleAudit") -> "RuleAudit":
        return RuleAudit(
            self.broken + other.broken,
            _merged(self.observed, other.observed),
            _merged(self.filled, other.filled),
        )

    def count_broken(self, place: int) -> int:
        """Rows, in all the completed tables together."""
        if place not in self.filled:
            return self.broken[place]
        observed, filled = _summed(self.observed[place]), _summed(self.filled[place])
        keys = [name for name in observed.columns if name not in (_VALUE, _ROWS)]
        commonest = observed.filter(pl.col(_ROWS) == pl.col(_ROWS).max().over(keys))
        known = filled.join(observed, keys, "semi")
        against_observed = known.join(commonest, [*keys, _VALUE], "anti")[_ROWS].sum()
        unknown = filled.join(observed, keys, "anti").group_by(_IMPUTATION, *keys)
        minorities = unknown.agg(pl.col(_ROWS).sum() - pl.col(_ROWS).max())
        return int(against_observed) + int(minorities[_ROWS].sum())


def _counted(columns: Sequence[pl.Series]) -> pl.DataFrame:
    """How many rows have each combination. The last column is the one that the others fix."""
    names = [*(f"k{j}" for j in range(len(columns) - 1)), _VALUE]
    frame = pl.DataFrame([series.alias(name) for series, name in zip(columns, names, strict=True)])
    return frame.group_by(names).agg(pl.len().cast(pl.Int64).alias(_ROWS))


def _summed(counts: Sequence[pl.DataFrame]) -> pl.DataFrame:
    return pl.concat(counts).group_by(pl.exclude(_ROWS)).agg(pl.col(_ROWS).sum())


def _merged(
    first: Mapping[int, list[pl.DataFrame]], second: Mapping[int, list[pl.DataFrame]]
) -> dict[int, list[pl.DataFrame]]:
    """Summing only once the new counts outweigh the summed ones keeps the work linear."""
    merged = {place: [*first.get(place, []), *second.get(place, [])] for place in {*first, *second}}
    return {
        place: [_summed(counts)] if sum(map(len, counts[1:])) > len(counts[0]) else counts
        for place, counts in merged.items()
    }
