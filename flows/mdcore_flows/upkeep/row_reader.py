"""A run's stored rows as the engine takes them: under the roles that the model was fitted with."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from mdcore import ColumnOptions
from mdcore.backend import (
    ColumnProfile,
    Dependency,
    ImputedColumn,
    Ints,
    Structure,
    Table,
    Tallies,
    findings,
    rule_keeping,
    tallies,
    with_known_roles,
)
from mdcore_connectors.columns import Column, empty_frame
from mdcore_connectors.storage.versions import related_rows
from mdcore_connectors.storage.versions.version_tables import VersionTables
from mdcore_flows.datasets.frames import for_statistics


@dataclass(frozen=True)
class Reader:
    roles: Table  # It has no rows.
    columns: Sequence[Column]

    @classmethod
    def of(
        cls,
        columns: Sequence[Column],
        settings: Mapping[str, ColumnOptions],
        known: Iterable[ImputedColumn | ColumnProfile],
    ) -> "Reader":
        roles = {column.name: (column.role, column.reason) for column in known}
        frame = for_statistics(empty_frame(list(columns)), columns)
        return cls(with_known_roles(frame, settings, roles), columns)

    def table(self, frame: pl.DataFrame, versions: Ints) -> Table:
        table = self.roles.like(for_statistics(frame, self.columns))
        return replace(table, row_numbers=versions - 1)

    def read(self, tables: VersionTables) -> Table:
        return self.table(tables.read_snapshot(), tables.numbers)

    def _some_columns(self, frame: pl.DataFrame) -> Table:
        return rule_keeping.some_columns(self.roles, for_statistics(frame, self.columns))

    def count_keys(self, tables: VersionTables, structure: Structure) -> Tallies:
        """Each dependency's tally over the whole table. Rules on one key share a query."""
        by_key: dict[tuple[str, ...], list[Dependency]] = {}
        for rule in structure.rules:
            if isinstance(rule.form, Dependency):
                by_key.setdefault(rule.form.keys, []).append(rule.form)
        found: dict[Dependency, pl.DataFrame] = {}
        for forms in by_key.values():
            names = list(dict.fromkeys(name for form in forms for name in form.columns))
            frame, counts = related_rows.count_values(tables, names)
            table = self._some_columns(frame)
            found |= {form: tallies.tally_of(table, form, counts) for form in forms}
        return found

    def kept_combinations(
        self, tables: VersionTables, rule: findings.Rule, keys: pl.DataFrame | None
    ) -> pl.DataFrame:
        """What earlier runs' fills give to these keys of a dependency, or to all of them."""
        form = rule.form
        assert isinstance(form, Dependency)
        wanted = None if keys is None else _as_stored(tables, keys, form.keys)
        frame, imputations = related_rows.filled_values(tables, form.columns, wanted, rule.text)
        return rule_keeping.as_combinations(self._some_columns(frame), form, imputations)


def _as_stored(tables: VersionTables, cells: pl.DataFrame, names: Sequence[str]) -> pl.DataFrame:
    """The distinct rows of the first columns of a tally, under the table's names and types."""
    distinct = cells.select(cells.columns[: len(names)]).unique()
    pairs = zip(distinct, tables.columns_named(names), strict=True)
    return pl.DataFrame([series.cast(column.dtype).alias(column.name) for series, column in pairs])


def rows_holding(tables: VersionTables, form: Dependency, combinations: pl.DataFrame) -> Ints:
    """The earlier runs' versions to which a fill gives one of the combinations."""
    if combinations.is_empty():
        return np.arange(0)
    return related_rows.rows_filled_with(tables, _as_stored(tables, combinations, form.columns))


def binding_dependencies(structure: Structure) -> dict[Dependency, findings.Rule]:
    rules = (rule for rule in structure.rules if not rule.is_refuted)
    return {rule.form: rule for rule in rules if isinstance(rule.form, Dependency)}
