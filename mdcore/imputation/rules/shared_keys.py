"""What the partitions of a table must agree on: the value of each key of a dependency.

Most keys take it from the counts of all rows. An open key, which has no commonest value, is drawn;
if its rows lie in several partitions, or a row without a key may need it, those rows are imputed
together first.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import polars as pl

from mdcore.data.columns import Table
from mdcore.data.dataset import Dataset
from mdcore.data.partitions import Partition, joined
from mdcore.imputation.result import Imputed
from mdcore.imputation.rules.deduction import deduce
from mdcore.imputation.rules.domains import known_cells
from mdcore.imputation.rules.proposals import Proposer
from mdcore.imputation.rules.rule_set import TableRule
from mdcore.imputation.rules.system import Background, Tallies
from mdcore.imputation.rules.tallies import (
    COUNT,
    added,
    commonest,
    key_names,
    numbered,
    tally_of,
    untied,
    with_new_keys,
)
from mdcore.numeric.arrays import Bools, Ints, united
from mdcore.structure.rule_forms import Dependency

# Beyond this, a few rows stand for each key in each partition.
_MOST_ROWS_FIRST = 100_000
_ROW = "row"


def background_of_partitions(
    dataset: Dataset, rules: Sequence[TableRule], impute: Callable[[Background, Partition], Imputed]
) -> Background:
    """`impute` fills some rows beside others, and gives a result whose source has them all."""
    sample = dataset.sample
    gappy = {name for name, c in sample.columns.items() if c.is_filled and c.missing.any()}
    forms = [
        rule.form
        for rule in rules
        if isinstance(rule.form, Dependency) and not gappy.isdisjoint(rule.form.columns)
    ]
    if not forms:
        return Background(sample)
    counts = dataset.total(partial(_tallies, sample, forms), _added)
    tallies = {form: _as_needed(counts[form], gappy.isdisjoint(form.keys)) for form in forms}
    background = Background(sample, tallies)
    if any(_may_be_open(form, counts[form], gappy, rules) for form in forms):
        rows = _rows_to_impute_first(dataset, rules, background)
        if rows is not None:
            background = _with_values_of(impute(background, rows), rules, background)
    return replace(background, is_partial=True)


def _rows_to_impute_first(
    dataset: Dataset, rules: Sequence[TableRule], background: Background
) -> Partition | None:
    found = list(dataset.map(partial(_open_keys, rules, background)))
    has_strays = any(strays for _, strays in found)
    keys = {form: pl.concat([own[form] for own, _ in found]) for form in background.tallies}
    if not has_strays:
        keys = {form: own.filter(own.is_duplicated()) for form, own in keys.items()}
    if not (places := sum(map(len, keys.values())) + has_strays):
        return None
    wanted = {form: own.unique() for form, own in keys.items()}
    most = max(_MOST_ROWS_FIRST // places, 1), _MOST_ROWS_FIRST // dataset.plan.count + 1
    return joined(dataset.map(partial(_rows_of_keys, rules, background, wanted, *most)))


def _tallies(sample: Table, forms: Sequence[Dependency], partition: Partition) -> Tallies:
    table = sample.like(partition.frame)
    return {form: tally_of(table, form) for form in forms}


def _added(first: Tallies, second: Tallies) -> Tallies:
    return {form: added([tally, second[form]]) for form, tally in first.items()}


def _as_needed(counts: pl.DataFrame, has_whole_keys: bool) -> pl.DataFrame:
    """It travels to every worker. If no key is ever filled, only the keys with a gap matter."""
    if not has_whole_keys:
        return commonest(counts)
    with_gaps = counts.filter(counts[:, -2].is_null())
    return commonest(counts).join(with_gaps, on=key_names(counts), how="semi")


def _may_be_open(
    form: Dependency, counts: pl.DataFrame, gappy: set[str], rules: Sequence[TableRule]
) -> bool:
    """Filled keys can make a combination that no row shows, and an equation a new value."""
    computed = {n for r in rules if not isinstance(r.form, Dependency) for n in r.form.columns}
    if (gappy if len(form.keys) > 1 else gappy & computed).intersection(form.keys):
        return True
    return not counts.join(untied(commonest(counts)), on=key_names(counts), how="anti").is_empty()


def _open_rows(
    rules: Sequence[TableRule], background: Background, partition: Partition
) -> tuple[Tallies, Ints]:
    """The keys and the places of the rows with a fill and an open key; first those with a value.

    And the strays: rows that lack a key, and that only an open key could fit.
    """
    assert background.sample is not None
    source, found = background.sample.like(partition.frame), {}
    deduction = deduce(source, rules, background)
    table, strays = deduction.table, [np.zeros(0, dtype=np.int64)]
    for system, _ in deduction.systems:
        places, ranges = system.start(table)
        choices = Proposer(system, table).keys
        for dependency in system.dependencies:
            rows, has_match = choices.has_match(dependency, ranges)
            strays.append(places[rows[~has_match]])
    for form, tally in background.tallies.items():
        keys = numbered(known_cells(table.columns[name]) for name in form.keys)
        rows = np.flatnonzero(_has_fill(source, form))
        rows = rows[np.argsort(~table.columns[form.column].usable[rows], kind="stable")]
        own = keys[rows].with_columns(pl.Series(_ROW, rows)).drop_nulls()
        found[form] = own.join(untied(tally), on=keys.columns, how="anti", maintain_order="left")
    return found, united(strays)


def _has_fill(table: Table, form: Dependency) -> Bools:
    columns = [table.columns[name] for name in form.columns]
    is_gap = np.array([column.missing & column.is_filled for column in columns])
    is_usable = np.array([column.usable for column in columns])
    return np.asarray(is_gap.any(axis=0) & (is_gap | is_usable).all(axis=0))


def _open_keys(
    rules: Sequence[TableRule], background: Background, partition: Partition
) -> tuple[Tallies, int]:
    found, strays = _open_rows(rules, background, partition)
    return {form: rows.drop(_ROW).unique() for form, rows in found.items()}, len(strays)


def _rows_of_keys(
    rules: Sequence[TableRule],
    background: Background,
    wanted: Tallies,
    most_of_a_key: int,
    most_strays: int,
    partition: Partition,
) -> Partition:
    found, strays = _open_rows(rules, background, partition)
    places = [strays[:most_strays]]
    for form, keys in wanted.items():
        rows = found[form].join(keys, on=keys.columns, how="semi", maintain_order="left")
        places.append(rows.group_by(keys.columns).head(most_of_a_key)[_ROW].to_numpy())
    return partition.take(united(places))


def _with_values_of(
    imputed: Imputed, rules: Sequence[TableRule], background: Background
) -> Background:
    """A value that was deduced joins the tallies, and a drawn one is kept by imputation."""
    assert background.sample is not None
    tables = [background.sample.like(frame) for frame in imputed]
    tallies = dict(background.tallies)
    shared: list[dict[Dependency, pl.DataFrame]] = [{} for _ in tables]
    for rule in rules:
        if not isinstance(form := rule.form, Dependency) or form not in tallies:
            continue
        fills = [imputed.fills[name] for name in form.columns if name in imputed.fills]
        none = np.zeros(0, dtype=np.int64)
        rows = np.concatenate([none, *(own.rows for own in fills)])
        rows = np.setdiff1d(rows, imputed.conflicts.get(rule.text, none))
        drawn = np.concatenate([none, *(own.rows[~own.is_deduced] for own in fills)])
        settled = untied(tallies[form])
        deduced = _values(tables[0], form, np.setdiff1d(rows, drawn), settled)
        tallies[form] = with_new_keys(deduced, tallies[form])
        for own, table in zip(shared, tables, strict=True):
            own[form] = _values(table, form, rows, pl.concat([settled, deduced]))
    return replace(background, tallies=tallies, shared=shared)


def _values(table: Table, form: Dependency, rows: Ints, settled: pl.DataFrame) -> pl.DataFrame:
    """One for each key of these rows that is not settled."""
    own = replace(table, columns={name: table.columns[name].take(rows) for name in form.columns})
    keys = key_names(settled)
    found = commonest(tally_of(own, form)).join(settled, on=keys, how="anti")
    return found.sort(pl.exclude(COUNT)).unique(keys, keep="first")
