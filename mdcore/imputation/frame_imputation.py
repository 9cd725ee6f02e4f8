"""Imputing a frame that is in memory."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import polars as pl

from mdcore.data.columns import Table, read_table
from mdcore.data.dataset import FrameBatches, batch_count
from mdcore.data.ordering import key_order
from mdcore.data.sampling import reference_table
from mdcore.imputation.partitioned import impute_batches
from mdcore.imputation.pipeline import impute_table
from mdcore.imputation.result import Imputed
from mdcore.imputation.selection.choice import choose_method
from mdcore.options import ImputeOptions


def impute_frame(
    source: pl.DataFrame,
    parsed: ImputeOptions,
    read: Callable[[pl.DataFrame], Table] = read_table,
    key: Sequence[str] = (),
    progress: Callable[[float], None] | None = None,
) -> Imputed:
    seed = parsed.seed or 0
    order = key_order(source, key) if key else None
    ordered = source if order is None else source[order]
    if (batches := batch_count(ordered.height, parsed.batch_rows or max(ordered.height, 1))) > 1:
        dealt = FrameBatches(ordered, batches, seed)
        table = reference_table(dealt, read)
        choice = choose_method(table, parsed)
        imputed = impute_batches(dealt, table, parsed, choice, progress or (lambda _: None))[0]
        imputed = replace(imputed, source=ordered)
    else:
        table = read(ordered)
        imputed = impute_table(table, parsed, choose_method(table, parsed), progress)
    if order is None:
        return imputed
    fills = {name: cells.renumbered(order) for name, cells in imputed.fills.items()}
    return replace(imputed, source=source, fills=fills)
