"""Keeping old and new fills true to the rules as the table changes.

Under a dependency such as `city -> country`, a *combination* is a city and a country that some
completed row with a fill holds. A frame of them has the columns of a tally, with the imputation in
place of the count.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import polars as pl

from mdcore.data.columns import Table
from mdcore.imputation.result import Fills
from mdcore.imputation.rules.system import Tallies
from mdcore.imputation.rules.tallies import COUNT, added, commonest, key_names, numbered, untied
from mdcore.numeric.arrays import Bools, Ints, united
from mdcore.structure.cells import cells_of
from mdcore.structure.findings import Rule, Structure
from mdcore.structure.rule_forms import Dependency, RowForm
from mdcore.structure.verification import most_exceptions

IMPUTATION = "imputation"


def some_columns(roles: Table, frame: pl.DataFrame) -> Table:
    """Whether a cell applies takes other columns to tell, and makes no difference to a rule."""
    columns = {name: roles.columns[name] for name in frame.columns}
    plain = {
        name: replace(c, options=c.options.model_copy(update={"not_applicable": None}))
        for name, c in columns.items()
    }
    return replace(roles, columns=plain).like(frame)


def tally_before(
    after: pl.DataFrame, arrived: pl.DataFrame, departed: pl.DataFrame
) -> pl.DataFrame:
    undone = arrived.with_columns(-pl.col(COUNT))
    return added([after, undone, departed]).filter(pl.col(COUNT) > 0)


def keys_with_new_values(before: pl.DataFrame, after: pl.DataFrame) -> pl.DataFrame:
    """The keys whose fills may now be wrong: they have a first value, or have lost one."""
    keys, old, new = key_names(after), commonest(before), commonest(after)
    lost = old.join(new, after.columns[:-1], "anti")
    return pl.concat([lost, new.join(old, keys, "anti")]).select(keys).unique()


def keys_with_gaps(tally: pl.DataFrame) -> pl.DataFrame:
    return tally.filter(tally[:, -2].is_null()).select(key_names(tally))


def open_keys(combinations: pl.DataFrame, tally: pl.DataFrame) -> pl.DataFrame:
    """Those of their keys to which the observed rows give no one value."""
    keys = key_names(tally)
    return combinations.select(keys).unique().join(untied(commonest(tally)), keys, "anti")


def keys_to_fill(table: Table, deduced: Table, form: Dependency) -> pl.DataFrame:
    """Of the rows that have a gap under the rule, as far as they are known before any draw."""
    has_gap = np.any([table.columns[name].missing for name in form.columns], axis=0)
    return numbered(cells_of(deduced, form.keys).values()).filter(has_gap).drop_nulls()


def as_combinations(table: Table, form: Dependency, imputations: Ints) -> pl.DataFrame:
    cells = numbered(cells_of(table, form.columns).values())
    return cells.with_columns(pl.Series(IMPUTATION, imputations, pl.Int64)).drop_nulls()


def combinations_of(
    table: Table, fills: Mapping[str, Fills], form: Dependency, first: int, conflicts: Bools
) -> pl.DataFrame:
    """The imputations count from `first`. Rows in `conflicts` could not keep the rule."""
    known, filled = cells_of(table, form.columns), [n for n in form.columns if n in fills]
    is_wanted = np.zeros(table.rows, dtype=bool)
    for name in filled:
        is_wanted[fills[name].rows] = True
    parts = [
        numbered(fills[n].applied(s, k) if n in fills else s for n, s in known.items())
        .filter(is_wanted & ~conflicts)
        .with_columns(pl.lit(first + k, pl.Int64).alias(IMPUTATION))
        for k in range(len(fills[filled[0]].values) if filled else 1)
    ]
    return pl.concat(parts).drop_nulls().unique()


def contradicted(combinations: pl.DataFrame, tally: pl.DataFrame) -> pl.DataFrame:
    """Those that differ from the observed rows of their key, or from each other."""
    keys, values = key_names(tally), commonest(tally)
    against_observed = combinations.join(values, keys, "semi").join(
        values, tally.columns[:-1], "anti"
    )
    unobserved = combinations.join(values, keys, "anti")
    return pl.concat([against_observed, unobserved.filter(pl.len().over(IMPUTATION, *keys) > 1)])


def overruled(kept: pl.DataFrame, drawn: pl.DataFrame, tally: pl.DataFrame) -> pl.DataFrame:
    """The kept combinations of a key without observed values, to which new rows give another."""
    keys = key_names(tally)
    unobserved = kept.join(commonest(tally), keys, "anti")
    others = drawn.join(unobserved, kept.columns, "anti")
    return unobserved.join(others, [*keys, IMPUTATION], "semi")


def with_keys_of(kept: pl.DataFrame, table: Table, form: Dependency, rows: Bools) -> pl.DataFrame:
    keys = numbered(cells_of(table, form.keys).values()).filter(rows)
    return kept.join(keys, keys.columns, "semi")


def shared_in(kept: Mapping[Dependency, pl.DataFrame], imputation: int) -> Tallies:
    """The values that kept fills give to open keys, for new fills to agree with."""
    return {
        form: own.filter(pl.col(IMPUTATION) == imputation).group_by(own.columns[:-1]).len(COUNT)
        for form, own in kept.items()
    }


def breaking_rows(table: Table, fills: Mapping[str, Fills], form: RowForm) -> Bools:
    """The rows whose fills break the rule in some imputation."""
    known, filled = cells_of(table, form.columns), [n for n in form.columns if n in fills]
    found = np.zeros(table.rows, dtype=bool)
    if not filled:
        return found
    rows = united([fills[name].rows for name in filled])
    for k in range(len(fills[filled[0]].values)):
        cells = {n: (fills[n].applied(s, k) if n in fills else s)[rows] for n, s in known.items()}
        found[rows] |= form.verdicts(cells).broken
    return found


def recounted(structure: Structure, tallies: Tallies, arrived: Table, departed: Table) -> Structure:
    """With each rule's counts brought up to date. `tallies` are those of the whole table."""

    def counts(table: Table, form: RowForm) -> Ints:
        judged, broken = form.verdicts(cells_of(table, form.columns))
        return np.array([judged.sum(), (judged & broken).sum()])

    def again(rule: Rule) -> Rule:
        if isinstance(form := rule.form, Dependency):
            tally = tallies[form].drop_nulls()
            agreeing = tally.group_by(key_names(tally)).agg(pl.col(COUNT).max())[COUNT].sum()
            checked = int(tally[COUNT].sum())
            return replace(rule, checked=checked, broken=checked - int(agreeing))
        checked, broken = (counts(arrived, form) - counts(departed, form)).tolist()
        return replace(rule, checked=rule.checked + checked, broken=rule.broken + broken)

    return replace(structure, rules=tuple(map(again, structure.rules)))


def overturned_rules(fitted: Structure, now: Structure) -> list[Rule]:
    """Learned rules that too many rows now break, and declared ones whose standing has changed."""
    return [
        rule
        for before, rule in zip(fitted.rules, now.rules, strict=True)
        if rule.is_refuted != before.is_refuted
        or (not rule.declared and rule.broken > most_exceptions(rule.checked))
    ]
