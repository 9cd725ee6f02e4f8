"""Counting the gaps and fills of the whole table from those of the rows that came and went."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from mdcore.backend import ImputedColumn, Table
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
    old_fills = fills_to_pool(ended, ended.layout.filled)
    origins = [own for own in version_log.read_origins(tables) if own.run_id == tables.run_id]
    earlier, columns = {column.name: column for column in before}, []
    redrawn, kept, replaced = Counter[str](), 0, 0
    for own in drawn.imputed.columns:
        name = own.name
        # A column that changed its type entirely starts again, without its fills.
        was = earlier[name] if name in old_fills else replace(own, filled=0, deduced=0)
        filled, deduced = was.filled, was.deduced
        if old := old_fills.get(name):
            filled, deduced = filled - len(old.rows), deduced - int(old.is_deduced.sum())
            versions, fills = successors[old.rows], drawn.imputed.fills.get(name)
            again = versions[
                np.isin(versions, drawn.table.numbers[fills.rows] + 1 if fills else [])
            ]
            replaced += int(
                np.isin(versions, drawn.table.numbers[drawn.table.columns[name].usable] + 1).sum()
            )
            for origin in origins:
                redrawn[origin.reason] += int(
                    ((again >= origin.first_row) & (again <= origin.last_row)).sum()
                )
        kept += filled
        model = own.model or (was.model if filled else None)
        columns.append(
            replace(
                own,
                model=model,
                missing=gaps[name],
                filled=filled + own.filled,
                deduced=deduced + own.deduced,
            )
        )
    changed = int(np.count_nonzero(night.successors))
    return tuple(columns), Changes(
        model_run_id=tables.versions.model_run,
        refit=None,
        rows_new=night.arrived.rows - changed,
        rows_changed=changed,
        rows_deleted=night.departed.rows - changed,
        fills_new=sum(column.filled for column in drawn.imputed.columns) - redrawn.total(),
        fills_kept=kept,
        fills_redrawn=dict(+redrawn),
        fills_replaced=replaced,
    )
