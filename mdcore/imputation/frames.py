"""Imputing a frame from Python."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from mdcore.batches.batch import FrameBatches, batch_count
from mdcore.batches.filling import impute_batches
from mdcore.batches.reference import reference_table
from mdcore.errors import InputError
from mdcore.imputation.choice import choose_method
from mdcore.imputation.engine import impute_table, new_seed
from mdcore.imputation.result import Imputed
from mdcore.options import ImputeOptions, Method, parse_options
from mdcore.table.columns import ColumnSettings, read_table, require_few_columns
from mdcore.table.frames import read_frame
from mdcore.table.frequencies import one_row_a_unit
from mdcore.table.ordering import key_order


def impute(
    frame: Any,
    method: Method = "auto",
    m: int = 5,
    seed: int | None = None,
    *,
    columns: ColumnSettings | None = None,
    key: Sequence[str] | str = (),
    count: str | None = None,
    progress: Callable[[float], None] | None = None,
    **options: Any,
) -> Imputed:
    """Make m completed versions of a table.

    `frame` is a Polars frame or anything Polars can take. `columns` maps names to
    `ColumnOptions` or dicts, and `options` are the other fields of `ImputeOptions`. With a `key`,
    the fills do not depend on the order of the rows. With `count`, the frame is a frequency table,
    and the result has a row for each unit. `progress` is called with the share done. A pandas
    frame's named index comes back as the last columns.
    """
    seed = new_seed() if seed is None else seed
    parsed = parse_options(ImputeOptions, {"method": method, "m": m, "seed": seed, **options})
    key = [key] if isinstance(key, str) else key
    if count and key:
        raise InputError("A frequency table's units have no key. Pass `count` or `key`, not both.")
    given = read_frame(frame)
    require_few_columns(len([name for name in given.own_columns if name != count]))
    source = one_row_a_unit(given.frame, count) if count else given.frame
    read = partial(read_table, settings=columns, key=key, known_roles=given.index_roles)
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
