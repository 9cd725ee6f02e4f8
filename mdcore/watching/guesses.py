"""What to watch when the job does not say."""

import re
from collections.abc import Mapping

import polars as pl

from mdcore.data.columns import Table
from mdcore.data.roles import is_text
from mdcore.structure.clock import read_clock
from mdcore.structure.findings import Structure
from mdcore.structure.learning import name_hints

_MOST_LEVELS, _MOST_COMBINATIONS, _MOST_SEGMENTS = 20, 100, 3
# These say when something happened to a row later on, or will.
_LATER = re.compile(r"(?i)updat|modif|chang|delet|cancel|clos|ship|deliver|expir|due|end|last")
_EVENT = re.compile(r"(?i)creat|order|event|occur|happen|^(date|day|time|timestamp|ts)$")


def likely_time(schema: Mapping[str, pl.DataType]) -> tuple[str, ...]:
    """By names and types alone, for when no row may be read. Empty if no column has dates."""
    dated = [name for name, dtype in schema.items() if dtype in (pl.Date, pl.Datetime)]
    dated = [name for name in dated if not name_hints.tells_no_time(name)]
    return tuple(sorted(dated, key=lambda n: (bool(_LATER.search(n)), not _EVENT.search(n)))[:1])


def calendar_time(sample: Table, structure: Structure) -> tuple[str, ...]:
    """The structure's time, unless it only orders the rows, as a visit's number does."""
    names = structure.time.columns if structure.time else ()
    if not names or not all(name in sample.columns for name in names):
        return ()
    clock = read_clock(sample.like(sample.frame.head(2000)), names)
    return names if clock is None or clock.is_calendar else ()


def likely_segments(sample: Table, structure: Structure) -> list[str]:
    """The first few labels that have few values, and many rows to each."""
    found, combinations = list[str](), 1
    for name, column in sample.columns.items():
        is_label = is_text(column.series.dtype) and column.role in ("category", "predictor")
        if not is_label or (structure.time and name in structure.time.columns):
            continue
        levels = column.observed.n_unique()
        is_few = 1 < levels <= min(_MOST_LEVELS, sample.rows / 20)
        if is_few and combinations * levels <= _MOST_COMBINATIONS:
            found.append(name)
            combinations *= levels
    return found[:_MOST_SEGMENTS]
