"""Counting the gaps and fills of the whole table from those of the rows that came and went."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from mdcore.backend import ImputedColumn, Ints, Table
from mdcore_connectors.storage.versions import version_log
from mdcore_connectors.storage.versions.version_tables import VersionTables
from mdcore_flows.datasets.spans import fills_to_pool
from mdcore_flows.results.changes import Changes
from mdcore_flows.upkeep.night import Night
from mdcore_flows.upkeep.own_rows import Drawn


def gaps_now(before: Sequence[ImputedColumn], night: Night) -> dict[str, int]:
    def gaps(table: Table, name: str) -> int:
        return int(table.columns[name].missing.sum())

    return {
        c.name: c.missing + gaps(night.arrived, c.name) - gaps(night.departed, c.name)
        for c in before
    }


def count_fills(
    before: Sequence[ImputedColumn],
    gaps: Mapping[str, int],
    night: Night,
    tables: VersionTables,
    drawn: Drawn,
) -> tuple[tuple[ImputedColumn, ...], Changes]:
    """The whole table's columns, and what became of its fills. `tables` has the renewed rows."""
    ended, successors = version_log.ended_by(night.parent, tables)
    ended_fills = fills_to_pool(ended, ended.layout.filled)
    earlier, columns = {column.name: column for column in before}, []
    again, kept, replaced = [np.arange(0)], 0, 0
    for own in drawn.imputed.columns:
        columns.append(replace(own, missing=gaps[own.name]))
        if (old := ended_fills.get(own.name)) is None:  # The column had no fills.
            continue
        was, followers = earlier[own.name], successors[old.rows]
        still_filled = was.filled - len(old.rows)
        columns[-1] = replace(
            columns[-1],
            model=own.model or (was.model if still_filled else None),
            filled=still_filled + own.filled,
            deduced=was.deduced - int(old.is_deduced.sum()) + own.deduced,
        )
        filled, observed = _filled_and_observed(drawn, own.name)
        again.append(np.intersect1d(followers, filled))
        kept, replaced = kept + still_filled, replaced + len(np.intersect1d(followers, observed))
    redrawn = _by_reason(tables, np.concatenate(again))
    changed = int(np.count_nonzero(night.successors))
    return tuple(columns), Changes(
        model_run_id=tables.versions.model_run_id,
        refit_reason=None,
        rows_new=night.arrived.rows - changed,
        rows_changed=changed,
        rows_deleted=night.departed.rows - changed,
        fills_new=sum(column.filled for column in drawn.imputed.columns) - redrawn.total(),
        fills_kept=kept,
        fills_redrawn=dict(redrawn),
        fills_replaced=replaced,
    )


def _filled_and_observed(drawn: Drawn, name: str) -> tuple[Ints, Ints]:
    """The run's own versions in which the column has a fill, and those in which it has a value."""
    versions, fills = drawn.table.numbers + 1, drawn.imputed.fills.get(name)
    observed = versions[drawn.table.columns[name].usable]
    return versions[fills.rows] if fills else versions[:0], observed


def _by_reason(tables: VersionTables, versions: Ints) -> Counter[str]:
    counts = Counter[str]()
    for origin in version_log.read_origins(tables):
        is_own = (versions >= origin.first_row) & (versions <= origin.last_row)
        counts[origin.reason] += int(is_own.sum())
    return +counts
