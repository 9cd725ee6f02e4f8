"""The profile of a table's gaps."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from mdcore.data.columns import Table
from mdcore.displayable import Displayable
from mdcore.events import Event, EventLog, listed
from mdcore.numeric.pattern_index import PatternIndex, index_patterns
from mdcore.numeric.threads import single_threaded_blas
from mdcore.options import Role
from mdcore.profiling.associations import GapPair, GapPredictor, gap_predictors, gaps_together
from mdcore.profiling.disguised import DisguisedGap, alike_levels, disguised_gaps
from mdcore.profiling.little import LittleTest, little_test
from mdcore.profiling.patterns import GapCounts, Patterns, describe_patterns, flux
from mdcore.structure.findings import Structure


@dataclass(frozen=True)
class ColumnProfile:
    """One column's gaps.

    `predictors` are the columns related to them, and `disguised` are values that may mean missing.
    """

    name: str
    dtype: str
    role: Role
    reason: str
    missing: int
    missing_share: float
    influx: float
    outflux: float
    predictors: tuple[GapPredictor, ...]
    disguised: tuple[DisguisedGap, ...]


@dataclass(frozen=True)
class Profile(Displayable):
    """Where a table's gaps are and what goes with them, as `profile` returns it.

    Attributes:
        rows: How many rows the table has.
        complete_rows: How many of them have no gap.
        missing: How many cells are gaps.
        columns: A record for each column, in order. It has the `name`, `dtype`, `role` and the
            `reason` for that role; the `missing` count and `missing_share`; the `predictors`
            that go with its gaps; `disguised` values such as -999 that may mean missing; and
            `influx` and `outflux`, from 0 to 1, which say how often its gaps meet other
            columns' values, and its values their gaps.
        rows_by_gaps: Item k is the number of rows with exactly k gaps.
        patterns: Which sets of columns are missing in the same row: the `kind` of pattern, the
            `count` of distinct sets, and the 50 `most_common`.
        gaps_together: Up to 20 pairs of columns whose gaps are correlated, strongest first.
            Each has the number of `rows` that lack both, which says how much it rests on.
        little: Little's test. A small `p_value` says that rows with gaps differ from the others
            in their observed numbers, so that dropping them could bias results. A large one does
            not prove that the gaps are random.
        events: Warnings and notes, such as about values that may mean missing.
        structure: The table's `time`, `entities` and `rules`, declared or learned. Each has its
            `evidence`, and a rule says how many rows it `checked` and how many are `broken`.
            `suggestions` are columns that may not apply to some rows.

    Example:
        >>> import mdcore
        >>> found = mdcore.profile({"a": [1, 2, 3, None], "b": [5, 7, None, None]})
        >>> isinstance(found, mdcore.Profile)
        True
        >>> found.rows, found.missing, found.rows_by_gaps
        (4, 3, (2, 1, 1))
        >>> found.patterns.kind
        'monotone'
    """

    _section = "profile"

    rows: int
    complete_rows: int
    missing: int
    columns: tuple[ColumnProfile, ...]
    rows_by_gaps: tuple[int, ...]
    patterns: Patterns
    gaps_together: tuple[GapPair, ...]
    little: LittleTest
    events: tuple[Event, ...]
    structure: Structure = field(default_factory=Structure)


@dataclass(frozen=True)
class WholeTableFigures:
    """What was merged from all of a table's partitions."""

    counts: GapCounts
    patterns: PatternIndex | None  # None if they are too many to hold.
    little: LittleTest
    disguised_rows: Mapping[tuple[str, str | float], int]  # By column and value.


def profile_table(
    table: Table,
    little_columns: Sequence[str] | None = None,
    known: WholeTableFigures | None = None,
    *,
    structure: Structure | None = None,
) -> Profile:
    """Profile a table.

    If it is only a sample, `known` holds the figures from all the rows, which are used instead.
    `structure` is only attached to the result.
    """
    index = (known and known.patterns) or index_patterns(
        [c.missing for c in table.columns.values()]
    )
    patterns = describe_patterns(list(table.columns), index)
    influx, outflux = flux(index)
    counts = known.counts if known else GapCounts.of(index)
    rows, missing = int(counts.by_row.sum()), counts.by_column
    rows_by_gaps = counts.by_row[: np.flatnonzero(counts.by_row).max(initial=0) + 1]
    events = EventLog()
    events.extend(table.events)
    if patterns.never_together:
        events.warn(
            "never_observed_together",
            f"No row observes both {listed(' and '.join(p) for p in patterns.never_together)}. "
            "The data cannot show how they are related, so neither can the fills.",
        )
    columns = list(table.columns.values())
    disguised = [disguised_gaps(column) for column in columns]
    if known:
        disguised = [
            tuple(replace(gap, rows=known.disguised_rows[column.name, gap.value]) for gap in found)
            for column, found in zip(columns, disguised, strict=True)
        ]
    for column, found in zip(columns, disguised, strict=True):
        if found:
            events.warn(
                "disguised_gaps",
                f"{column.name} holds {listed(repr(gap.value) for gap in found)} in "
                f"{sum(gap.rows for gap in found):,} rows. If that means missing, list it under "
                "`missing_values`; until then it is a real value, which fills may copy.",
                column.name,
            )
        if spellings := alike_levels(column):
            events.note(
                "alike_levels",
                f"{column.name} has levels that differ only in case or spaces, such as "
                f"{' and '.join(map(repr, spellings))}. They are kept apart.",
                column.name,
            )
    tested = table.quantities(little_columns, "Little's test")
    if little_columns is None:  # A cell that does not apply would count as a gap.
        tested = [column for column in tested if not column.options.not_applicable]
    with single_threaded_blas():
        little, predictors = known.little if known else little_test(tested), gap_predictors(columns)
    return Profile(
        rows=rows,
        complete_rows=int(rows_by_gaps[0]),
        missing=int(missing.sum()),
        columns=tuple(
            ColumnProfile(
                name=column.name,
                dtype=str(column.series.dtype),
                role=column.role,
                reason=column.reason,
                missing=int(missing[j]),
                missing_share=float(missing[j] / max(rows, 1)),
                influx=float(influx[j]),
                outflux=float(outflux[j]),
                predictors=predictors.get(column.name, ()),
                disguised=disguised[j],
            )
            for j, column in enumerate(table.columns.values())
        ),
        rows_by_gaps=tuple(rows_by_gaps.tolist()),
        patterns=patterns,
        gaps_together=gaps_together(columns),
        little=little,
        events=events.freeze(),
        structure=Structure() if structure is None else structure,
    )
