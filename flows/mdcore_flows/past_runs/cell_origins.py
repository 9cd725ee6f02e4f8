"""Where the values of one published row came from."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import polars as pl

from mdcore import InputError
from mdcore.backend import listed
from mdcore_connectors.canonical import to_text
from mdcore_connectors.storage.layout import BEST
from mdcore_connectors.storage.ledger import RunRow
from mdcore_connectors.storage.publication import Destination
from mdcore_connectors.storage.run_tables import RunTables, Span
from mdcore_connectors.storage.versions import version_log
from mdcore_connectors.storage.versions.version_tables import VersionTables
from mdcore_flows.upkeep.base_run import stored_columns, stored_job

_SPAN_ROWS = 1 << 18


@dataclass(frozen=True)
class CellOrigin:
    """Values are canonical text. A filled cell has one for each completed table."""

    column: str
    origin: Literal["observed", "deduced", "drawn", "empty"]
    values: Sequence[str | None]
    best: str | None = None
    rule: str | None = None
    model: str | None = None


@dataclass(frozen=True)
class RowOrigin:
    run_id: str  # The run that stored the row and its fills.
    reason: str
    model_run_id: str
    cells: Sequence[CellOrigin]


def explain_row(destination: Destination, run: RunRow, key: Sequence[str]) -> RowOrigin:
    """`key` has the values of the job's key as text; or, if it has none, the row's number."""
    tables = destination.tables(run)
    if not (tables.layout.m and run.plan):
        raise InputError(f"Run {run.run_id} stopped before it stored fills. Choose another.")
    place = _find(tables, stored_job(run).source.key, key)
    models = {c.name: c.model for c in stored_columns(destination.ledger, run.run_id)}
    maker = run.run_id, "whole_table", run.run_id
    if isinstance(tables, VersionTables):
        origins = version_log.read_origins(tables)
        own = next(o for o in origins if o.first_row <= tables.numbers[place] <= o.last_row)
        maker = own.run_id, own.reason, own.model_run_id
        known = version_log.read_models(tables).filter(pl.col("model_run_id") == own.model_run_id)
        models = dict(known.select("column_name", "model").rows())
    return RowOrigin(*maker, _cells(tables, Span(place, place + 1), models))


def _find(tables: RunTables, names: Sequence[str], key: Sequence[str]) -> int:
    if not names:
        if len(key) == 1 and key[0].isdecimal() and 1 <= int(key[0]) <= tables.layout.rows:
            return int(key[0]) - 1
        raise InputError(
            f"The job has no `source.key`, so give a row's number, from 1 to {tables.layout.rows}."
        )
    if len(key) != len(names):
        raise InputError(f"The key is ({listed(names)}). Give one value for each, in that order.")
    keys = tables.only(names)
    for span in tables.spans(_SPAN_ROWS):
        frame = keys.read_snapshot(span)
        pairs = zip(names, key, strict=True)
        matches = [
            to_text(frame[name].alias("")).eq_missing(text).to_numpy() for name, text in pairs
        ]
        if len(found := np.flatnonzero(np.all(matches, axis=0))):
            return span.start + int(found[0])
    example = ", ".join(str(to_text(frame[name])[0]) for name in names)
    raise InputError(f"No row has that key. Write it as the table does, such as {example}.")


def _cells(tables: RunTables, row: Span, models: dict[str, str | None]) -> list[CellOrigin]:
    def text(frame: pl.DataFrame, name: str) -> str | None:
        return to_text(frame[name])[0] if frame.height and name in frame.columns else None

    source = tables.read_snapshot(row)
    fills = {k: tables.read_fills(k, row) for k in tables.layout.imputations}
    chunks = list(tables.read_deduced(row)) if tables.has_deduced() else []
    rules = {name: rule for chunk in chunks for *_, name, rule in chunk.rows()}
    cells = []
    for name in tables.layout.names:
        drawn = {k: text(frame, name) for k, frame in fills.items()}
        best = drawn.pop(BEST, None)
        if any(value is not None for value in drawn.values()):
            rule, values = rules.get(name), list(drawn.values())
            model = None if rule else models.get(name)
            cells.append(
                CellOrigin(name, "deduced" if rule else "drawn", values, best, rule, model)
            )
        else:
            value = text(source, name)
            cells.append(CellOrigin(name, "empty" if value is None else "observed", [value]))
    return cells
