"""Fitting a model once, and applying it to new rows."""

import io
import json
import zipfile
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from mdcore.data.columns import ColumnSettings, Table, read_table
from mdcore.data.dataset import Batch, FrameBatches
from mdcore.data.frames import read_frame
from mdcore.data.sampling import reference_table
from mdcore.errors import InputError, require_columns
from mdcore.events import Event, EventLog
from mdcore.imputation.basis import Basis
from mdcore.imputation.imputer import Parameters
from mdcore.imputation.method_choice import Choice
from mdcore.imputation.partitioned import Filler
from mdcore.imputation.pipeline import new_seed
from mdcore.imputation.result import Imputed, ImputedColumn
from mdcore.imputation.selection.choice import choose_method
from mdcore.imputation.shared_fit import fit_basis
from mdcore.options import ImputeOptions, Method, Role, parse_options

FORMAT_VERSION = 1


@dataclass(frozen=True)
class FittedModel:
    """m draws of a model's parameters, with a sample of the table's rows as donors.

    The sample is real data, so keep a saved model as private as its table.
    """

    options: ImputeOptions
    reason: str
    events: tuple[Event, ...] = field(repr=False)
    _basis: Basis = field(repr=False)

    def apply(self, frame: Any, seed: int | None = None) -> Imputed:
        """Fill the gaps of new rows. Columns that the model does not use pass through."""
        given, reference = read_frame(frame), self._basis.reference
        source, roles = given.frame, given.index_roles
        require_columns(reference.columns, source.columns, "The model")
        if source.is_empty():
            raise InputError("The table has no rows. Check the source and any filter on it.")
        known = pl.DataFrame(
            [_conformed(source[name], dtype) for name, dtype in reference.frame.schema.items()]
        )
        options = parse_options(
            ImputeOptions,
            self.options.model_dump() | {"seed": new_seed() if seed is None else seed},
        )
        filler = Filler(self._basis, options, Choice(options.method, self.reason, options.model))
        imputed = filler(Batch(0, known, np.arange(source.height)), always_pad=True)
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
        fills = {name: replace(cells, donors=None) for name, cells in imputed.fills.items()}
        return replace(imputed, source=pl.DataFrame(typed), columns=columns, fills=fills)

    def save(self, path: str | Path) -> None:
        """As a zip file of JSON and Parquet."""
        columns = self._basis.reference.columns.values()
        document = {
            "format_version": FORMAT_VERSION,
            "options": self.options.model_dump(mode="json"),
            "reason": self.reason,
            "events": [vars(event) for event in self.events],
            "columns": {
                c.name: c.options.model_dump(mode="json", exclude_defaults=True) for c in columns
            },
            "roles": {c.name: [c.role, c.reason] for c in columns},
            "sweeps": self._basis.sweeps,
            "parameters": [
                {k: v.tolist() for k, v in own.items()} for own in self._basis.parameters
            ],
        }
        rows, whole = io.BytesIO(), io.BytesIO()
        self._basis.reference.frame.write_parquet(rows)
        with zipfile.ZipFile(whole, "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr("model.json", json.dumps(document))
            archive.writestr("sample.parquet", rows.getvalue())
        Path(path).write_bytes(whole.getvalue())


def _conformed(series: pl.Series, dtype: pl.DataType) -> pl.Series:
    if series.dtype != dtype and series.null_count() < len(series):
        raise InputError(
            f"{series.name} holds {series.dtype}, and the model was fitted on {dtype}. Cast it."
        )
    return series if series.dtype == dtype else pl.Series(series.name, [], dtype).clear(len(series))


def fit(
    frame: Any,
    method: Method = "auto",
    m: int = 5,
    seed: int | None = None,
    *,
    columns: ColumnSettings | None = None,
    key: Sequence[str] | str = (),
    **options: Any,
) -> FittedModel:
    """Fit a model to apply later. The arguments are those of `impute`."""
    seed = new_seed() if seed is None else seed
    parsed = parse_options(ImputeOptions, {"method": method, "m": m, "seed": seed, **options})
    table = read_table(frame, columns, [key] if isinstance(key, str) else key)
    if not (table.rows and (needed := _needed(table, parsed))):
        raise InputError("The table has no column that a model can use. Check its rows and roles.")
    settings = {name: table.columns[name].options for name in needed}
    roles = {name: (table.columns[name].role, table.columns[name].reason) for name in needed}
    batches = FrameBatches(pl.DataFrame([table.frame[name] for name in needed]), 1, seed)
    reference = reference_table(batches, lambda rows: read_table(rows, settings, known_roles=roles))
    choice, events = choose_method(reference, parsed), EventLog()
    events.extend(table.events)
    basis, _ = fit_basis(batches, Basis(reference), choice.applied(parsed), events)
    return FittedModel(choice.applied(parsed), choice.reason, events.freeze(), basis)


def _needed(table: Table, options: ImputeOptions) -> list[str]:
    """Keys and free text stay out of the model, and so out of its file."""
    named = {*options.by, *options.classes, *options.order_by, *table.expression_inputs}
    for column in table.columns.values():
        named |= {*(column.options.predictors or ()), *column.options.exclude}
    return [n for n, c in table.columns.items() if c.is_modelled or c.is_filled or n in named]


def load_model(path: str | Path) -> FittedModel:
    """Read what `FittedModel.save` wrote. Nothing in the file is run."""
    try:
        with zipfile.ZipFile(path) as archive:
            document = json.loads(archive.read("model.json"))
            if document["format_version"] > FORMAT_VERSION:
                raise InputError(f"{path} has format {document['format_version']}. Upgrade mdcore.")
            sample = pl.read_parquet(io.BytesIO(archive.read("sample.parquet")))
        roles = {name: (role, reason) for name, (role, reason) in document["roles"].items()}
        parameters: list[Parameters] = [
            {k: np.array(v, float) for k, v in own.items()} for own in document["parameters"]
        ]
        basis = Basis(
            read_table(sample, document["columns"], known_roles=roles),
            parameters,
            document["sweeps"],
        )
        events = tuple(Event(**event) for event in document["events"])
        return FittedModel(
            parse_options(ImputeOptions, document["options"]), document["reason"], events, basis
        )
    except InputError:
        raise
    except (
        OSError,
        KeyError,
        TypeError,
        ValueError,
        zipfile.BadZipFile,
        zlib.error,
        pl.exceptions.PolarsError,
    ) as error:
        raise InputError(
            f"{path} cannot be read as a saved model ({error}). Save it again."
        ) from None
