"""Imputing a frame."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from mdcore.data.columns import ColumnSettings, read_table, require_few_columns
from mdcore.data.frames import read_frame
from mdcore.data.frequencies import one_row_a_unit
from mdcore.errors import InputError
from mdcore.imputation.frame_imputation import impute_frame
from mdcore.imputation.pipeline import new_seed
from mdcore.imputation.result import Imputed
from mdcore.options import ImputeOptions, Method, parse_options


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
    return impute_frame(source, parsed, read, key, progress)
