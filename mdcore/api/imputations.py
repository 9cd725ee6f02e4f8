"""Imputing a frame."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from mdcore.api.arguments import StructureSettings, as_structure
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
    structure: StructureSettings | None = None,
    **options: Any,
) -> Imputed:
    """Fill a table's gaps m times, to make m completed versions of it.

    The versions share the observed values and differ in the fills. How much they differ shows how
    uncertain the fills are, and `pool` turns that into confidence intervals. For one table of
    best guesses, pass `best_value=True`.

    By default numbers and categories are filled. Identifiers, dates and free text keep their
    gaps; the result's `columns` say what was done with each column, and why.

    Args:
        frame: The table: a Polars or pandas frame, an Arrow table or a dict of columns. A pandas
            frame's named index comes back as the last columns.
        method: How to fill the gaps. `"auto"` chooses a method that suits the table, mostly with
            a model for each column, and scores it on hidden cells. `ImputeOptions` has the rest.
        m: How many completed tables to make, from 1 to 1,000. The methods `mean`, `regression`,
            `stochastic`, `svd`, `knn` and `additive` always make one.
        seed: Makes the fills repeatable. By default a new one is drawn, and kept in the result.
        columns: Options by column name, each a `ColumnOptions` or a dict of its fields, such as
            `{"age": {"min": 18}}`.
        key: The column or columns that identify a row, like a primary key. With a key, the
            fills do not depend on the order of the rows.
        count: The column that says how many units each row stands for, if the table is the
            result of a `GROUP BY` with `COUNT(*)`. The completed tables have a row for each
            unit, and lack this column.
        progress: Called with the share of the work that is done, from 0 to 1.
        structure: The entities, time and rules, as `StructureOptions` or a dict of its fields.
            Under `"auto"`, what is left out is learned; `False` turns that off.
        **options: The other fields of `ImputeOptions`, such as `by`, `best_value`, `batch_rows`
            and the settings of each method.

    Returns:
        The source and its fills. `completed(1)` to `completed(m)` give the tables as Polars
        frames, and `events` has the warnings.

    Raises:
        InputError: If `frame` is not a table, is empty or has over 5,000 columns; an option is
            unknown, invalid or does not suit the data; an argument names a column that does not
            exist; `key` repeats; `count` holds anything but whole numbers of 0 or more; or both
            `key` and `count` are given.

    Example:
        Each gap takes the price of another order of the same item:

        >>> import mdcore
        >>> orders = {
        ...     "item": ["pen", "pen", "pen", "book", "book", "book"],
        ...     "price": [2, 2, None, 30, 30, None],
        ... }
        >>> imputed = mdcore.impute(orders, "hotdeck", m=3, by="item")
        >>> imputed.m
        3
        >>> imputed.completed(1)["price"].to_list()
        [2, 2, 2, 30, 30, 30]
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
    return impute_frame(source, parsed, read, key, progress, as_structure(structure))
