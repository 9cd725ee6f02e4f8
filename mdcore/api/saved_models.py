"""Fitting a model once, and applying it to new rows."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import polars as pl

from mdcore.api.arguments import StructureSettings, as_structure
from mdcore.data.columns import ColumnSettings, read_table
from mdcore.data.dataset import Dataset
from mdcore.data.frames import read_frame
from mdcore.data.partitions import FramePartitions
from mdcore.data.sampling import MOST_ROWS, draw_sample
from mdcore.errors import InputError, require_columns
from mdcore.events import Event, EventLog
from mdcore.imputation.context import latest_rows
from mdcore.imputation.frozen_model import FrozenModel, fit_frozen_model, needed_columns
from mdcore.imputation.model_file import ModelFile, read_model, write_model
from mdcore.imputation.pipeline import new_seed
from mdcore.imputation.result import Imputed, ImputedColumn
from mdcore.imputation.rules.fitted_rules import deduced_rows
from mdcore.imputation.selection.choice import choose_method
from mdcore.options import ImputeOptions, Method, Role, parse_options
from mdcore.structure.discovery import find_structure
from mdcore.structure.findings import Structure


@dataclass(frozen=True)
class FittedModel:
    """m draws of a model's parameters, with a sample of the table's rows as donors.

    `fit` and `load_model` make it, and it learns nothing after that. The sample is real data, so
    keep a saved model as private as its table.

    Attributes:
        options: The options that it was fitted with, naming the chosen method and the seed.
        reason: Why that method was chosen.
        events: What was repaired or noticed during the fit.
        structure: The time, entities and rules that its fills respect, declared or learned.

    Example:
        >>> import mdcore
        >>> model = mdcore.fit({"x": [1.5, 2.5, None, 8.0]}, "mean")
        >>> isinstance(model, mdcore.FittedModel), model.options.method
        (True, 'mean')
    """

    options: ImputeOptions
    reason: str
    events: tuple[Event, ...] = field(repr=False)
    _model: FrozenModel = field(repr=False)

    @property
    def structure(self) -> Structure:
        """The time, entities and rules that the fills respect, declared or learned.

        Example:
            >>> import mdcore
            >>> places = {"city": ["Lyon", "Lyon", "Graz", "Graz"], "land": ["F", "F", "A", "A"]}
            >>> model = mdcore.fit(places, structure={"rules": ["city -> land"], "learn": False})
            >>> [rule.text for rule in model.structure.rules]
            ['city -> land']
        """
        return self._model.structure

    def apply(self, frame: Any, seed: int | None = None) -> Imputed:
        """Fill the gaps of new rows, in any of the model's columns. Other columns pass through.

        A row's fills depend on the model, the seed and that row, and not on the rows beside it;
        but rows of one series, or of an entity that the model has not seen, inform each other.
        Its random numbers follow from all of its values; or, if the model was fitted with a `key`
        that the frame has, from the key and the model's columns. Rows that are equal in all of
        those are told apart by their order. There is one exception: under a rule such as
        `city -> country`, the rows of a city whose country the model has not seen share one.

        Args:
            frame: The new rows, in any form that `impute` takes. It needs the model's columns, in
                the types that they had; but whole numbers may come as floats.
            seed: Makes the fills repeatable. By default a new one, which the result records.

        Returns:
            The m completed versions of the frame.

        Raises:
            InputError: If the frame has no rows, lacks one of the model's columns, or holds it in
                a type that does not fit.

        Example:
            >>> import mdcore
            >>> net = [n + 0.5 for n in range(50)]
            >>> model = mdcore.fit({"net": net, "gross": [1.2 * n for n in net]}, "regression")
            >>> imputed = model.apply({"net": [100.0], "gross": [None]})
            >>> round(imputed.completed(1)["gross"][0])
            120
        """
        given, sample = read_frame(frame), self._model.encoding.sample
        source, roles = given.frame, given.index_roles
        # A column that only the structure names may be absent. Its rules then say nothing.
        required = needed_columns(sample, self.options, Structure())
        require_columns(required, source.columns, "The model")
        absent = [name for name in sample.columns if name not in source.columns]
        if source.is_empty():
            raise InputError("The table has no rows. Check the source and any filter on it.")
        known = pl.DataFrame(
            [
                sample.frame[name].clear(source.height)
                if name in absent
                else _conformed(source[name], dtype)
                for name, dtype in sample.frame.schema.items()
            ]
        )
        options = parse_options(
            ImputeOptions,
            self.options.model_dump() | {"seed": new_seed() if seed is None else seed},
        )
        imputed = self._model.impute(source, known, options, self.reason)
        done = {column.name: column for column in imputed.columns}
        unused: tuple[Role, str] = ("keep", "is not in the model")
        columns = tuple(
            done.get(s.name)
            or ImputedColumn(s.name, *roles.get(s.name, unused), None, s.null_count(), 0)
            for s in source
        )
        # A column of nothing but gaps may have come without a type.
        typed = [
            known[s.name] if s.name in done and s.null_count() == len(s) else s for s in source
        ]
        dtypes = {series.name: series.dtype for series in typed}
        fills = {
            name: replace(
                cells,
                values=tuple(v.alias("").cast(dtypes[name]).alias(name) for v in cells.values),
                donors=None,
            )
            for name, cells in imputed.fills.items()
        }
        events = (*imputed.events, *map(_absence_warning, absent))
        return replace(
            imputed, source=pl.DataFrame(typed), columns=columns, fills=fills, events=events
        )

    def save(self, path: str | Path) -> None:
        """Write the model as a zip file of JSON and Parquet, for `load_model`.

        Args:
            path: The file to write. One that is already there is replaced.

        Raises:
            OSError: If the file cannot be written.

        Example:
            >>> import mdcore, zipfile
            >>> mdcore.fit({"x": [1.5, 2.5, None, 8.0]}, "mean").save("x.model")
            >>> zipfile.ZipFile("x.model").namelist()
            ['model.json', 'sample.parquet']
        """
        write_model(
            ModelFile(self.options, self.reason, self.events, self._model), Path(path).resolve()
        )


def _absence_warning(name: str) -> Event:
    message = (
        f"The model's structure names {name}, which these rows lack, so their fills ignore it. "
        "Pass that column too."
    )
    return Event("structure_column_absent", message, name, "warning")


def _conformed(series: pl.Series, dtype: pl.DataType) -> pl.Series:
    """The column in the model's type, if that changes no value and its own type can hold fills.

    In pandas, one gap turns a column of integers into floats.
    """
    if series.dtype == dtype:
        return series
    if series.null_count() == len(series):
        return pl.Series(series.name, [], dtype).clear(len(series))
    cells = series.alias("")
    is_plain = all(own.is_integer() or own.is_float() for own in (cells.dtype, dtype))
    if is_plain and (cells.dtype.is_float() or not cells.has_nulls()):
        cells = cells.fill_nan(None) if cells.dtype.is_float() else cells
        converted = cells.cast(dtype, strict=False)
        if converted.cast(cells.dtype, strict=False).equals(cells):
            return converted.alias(series.name)
    raise InputError(
        f"{series.name} holds {series.dtype}, and the model was fitted on {dtype}. Cast it."
    )


def fit(
    frame: Any,
    method: Method = "auto",
    m: int = 5,
    seed: int | None = None,
    *,
    columns: ColumnSettings | None = None,
    key: Sequence[str] | str = (),
    structure: StructureSettings | None = None,
    **options: Any,
) -> FittedModel:
    """Fit a model now, to fill the gaps of other rows later.

    Each column that varies gets a model, also one that has no gap yet. The model keeps about
    50,000 rows at most, as donors.

    Args:
        frame: The table to learn from, in any form that `impute` takes.
        method: How to fill gaps. `auto` tries candidates on hidden cells, and keeps the best.
        m: How many completed tables `apply` makes.
        seed: Makes the fit repeatable. By default a new one, which the model's options record.
        columns: Options by column name, each as `ColumnOptions` or a dict.
        key: The column or columns that identify a row. They predict nothing, and their values
            are not saved, unless the structure names them.
        structure: The time, entities and rules, as `impute` takes them. The model keeps their
            columns in its sample, and for a rule such as `city -> country` every row's city.
        **options: The other fields of `ImputeOptions`.

    Returns:
        The model, to `apply` or to `save`.

    Raises:
        InputError: If an option is wrong, or the table has no column that a model can use.

    Example:
        >>> import mdcore
        >>> model = mdcore.fit({"x": [1.5, 2.5, None, 8.0]}, "mean")
        >>> model.apply({"x": [None, 1000.0]}).completed(1)["x"].round(2).to_list()
        [4.0, 1000.0]
    """
    seed = new_seed() if seed is None else seed
    parsed = parse_options(ImputeOptions, {"method": method, "m": m, "seed": seed, **options})
    key = [key] if isinstance(key, str) else list(key)
    table = read_table(frame, columns, key)
    declared, events = as_structure(structure), EventLog()
    if not (table.rows and needed_columns(table, parsed, Structure())):
        raise InputError("The table has no column that a model can use. Check its rows and roles.")
    whole = Dataset(FramePartitions.of(table.frame), table)
    found = find_structure(whole, declared, parsed.method == "auto", events)
    needed = needed_columns(table, parsed, found)
    table, tallies = deduced_rows(table, found)
    settings = {name: table.columns[name].options for name in needed}
    roles = {name: (table.columns[name].role, table.columns[name].reason) for name in needed}
    rows = FramePartitions.of(pl.DataFrame([table.frame[name] for name in needed]))
    latest = latest_rows(table, found, MOST_ROWS)
    sample = draw_sample(
        rows,
        partial(read_table, settings=settings, known_roles=roles),
        None if latest is None else rows.read(0).take(latest),
    )
    choice = choose_method(sample, parsed, for_new_rows=True, structure=found)
    events.extend((*table.events, *choice.events))
    model = fit_frozen_model(Dataset(rows, sample), choice.applied(parsed), choice, key, events)
    model = replace(model, tallies=tallies)
    return FittedModel(choice.applied(parsed), choice.reason, events.freeze(), model)


def load_model(path: str | Path | bytes) -> FittedModel:
    """Read a model that this or an earlier version saved. Nothing in the file is run.

    Args:
        path: The file that `FittedModel.save` or `mdcore runs model` wrote, or a job's model as
            `mdcore_flows.stored_model` gives it.

    Returns:
        The model. It gives the same fills as the one that was saved, for the same seed.

    Raises:
        InputError: If the file is absent or damaged, or a later version of mdcore wrote it.

    Example:
        >>> import mdcore
        >>> mdcore.fit({"x": [1.5, 2.5, None, 8.0]}, "mean").save("x.model")
        >>> imputed = mdcore.load_model("x.model").apply({"x": [None]})
        >>> round(imputed.completed(1)["x"][0], 2)
        4.0
    """
    return FittedModel(*read_model(path))
