"""Imputing a frame that is in memory."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import polars as pl

from mdcore.data.columns import Table, read_table
from mdcore.data.ordering import key_order
from mdcore.data.partitions import FramePartitions
from mdcore.imputation.arrangement import arrange
from mdcore.imputation.filling import prepare_filler
from mdcore.imputation.result import Imputed, renumbered
from mdcore.imputation.selection.choice import choose_method
from mdcore.options import ImputeOptions, StructureOptions


def impute_frame(
    source: pl.DataFrame,
    options: ImputeOptions,
    read: Callable[[pl.DataFrame], Table] = read_table,
    key: Sequence[str] = (),
    progress: Callable[[float], None] | None = None,
    structure: StructureOptions | None = None,
) -> Imputed:
    """`options` has its seed. With a key, the rows are imputed in its order, whatever their own."""
    order, report = key_order(source, key) if key else None, progress or (lambda _: None)
    rows = source if order is None else source[order]
    cut = partial(FramePartitions.of, rows, options.batch_rows, options.seed or 0)
    arranged = arrange(cut, read, options, structure or StructureOptions())
    dataset = arranged.dataset
    choice = choose_method(dataset.sample, options, structure=arranged.structure)
    filler = prepare_filler(dataset, options, choice, report)
    parts = []
    for part in dataset.map(filler):
        parts.append(part)
        report(len(parts) / dataset.plan.count)
    imputed = filler.combined(parts)
    imputed = replace(imputed, source=source, events=(*arranged.events, *imputed.events))
    return imputed if order is None else renumbered(imputed, order)
