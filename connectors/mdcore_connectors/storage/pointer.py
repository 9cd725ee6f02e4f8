"""Publishing by one pointer, for a warehouse that cannot replace several views at once.

The stable names all read one private view, which stacks a run's tables. Replacing it is a single
statement, so readers see one run or the next, and the stable names keep their grants. They are
replaced only when their own columns change.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import sqlalchemy as sa

from mdcore_connectors import sql
from mdcore_connectors.names import STORE, digest
from mdcore_connectors.sql import Expression, Name, Select
from mdcore_connectors.storage.run_tables import RunTables, Store

Ending = int | str  # Of a stable name: 1, 2, ..., "long", "best" or "why".
Shape = dict[str, str]  # A view's columns, with their types.
_PART = "_mdcore_part"
_IMPUTATION = "_mdcore_imputation"
_START = "current_"


def reads_a_pointer(definition: str) -> bool:
    return STORE in definition.lower() and _PART in definition.lower()


def shape_of(tables: RunTables, ending: Ending) -> Shape:
    types = {column.name: column.sql_type for column in tables.layout.columns}
    return {c.name: types.get(c.name, "") for c in tables.published_query(ending).selected_columns}


def _slot(ending: Ending, name: str) -> str:
    """The pointer's column. Those of the trace stand apart, as a source may use their names."""
    return f"_mdcore_why_{digest(name)}" if ending == "why" else name


def _part(ending: Ending) -> Expression:
    return sql.number({"long": 1, "why": 2, "best": 3}.get(str(ending), 0))


def _mark(shape: Shape) -> str:
    """It stands in a view's text, and so shows whether the view has this shape."""
    return f"shape_{digest(repr(list(shape.items())))}"


@dataclass(frozen=True)
class Pointer:
    store: Store
    long_view: Name

    @property
    def name(self) -> Name:
        fold = str.lower if self.store.db.capabilities.ignores_case else str
        return self.store.own_name(_START + digest(fold(str(self.long_view)), 16))

    def is_read_by(self, definition: str) -> bool:
        return self.name.name in definition.lower()

    def run_id(self) -> str | None:
        return Store.run_behind(self.store.db.view_definition(self.name))

    def fits(self, definition: str, shape: Shape) -> bool:
        return self.is_read_by(definition) and _mark(shape) in definition.lower()

    def publish(
        self,
        tables: RunTables,
        previous: RunTables | None,
        views: Mapping[Ending, Name],
        definitions: Mapping[Name, str],
        retired: Sequence[Name],
    ) -> None:
        """After each statement, every stable name can be read and shows the same run.

        So a name loses a column before the pointer moves, and gains one afterwards. `definitions`
        has those of the `views` that exist.
        """
        db, present = self.store.db, dict(definitions)
        shapes = {ending: shape_of(tables, ending) for ending in views}
        old_shapes = {own: shape_of(previous, own) for own in previous.endings} if previous else {}
        for ending, old in old_shapes.items():
            if (view := views.get(ending)) and self.is_read_by(present.get(view, "")):
                kept = {
                    name: kind for name, kind in shapes[ending].items() if old.get(name) == kind
                }
                if kept and len(kept) < len(old):
                    self._define(view, ending, kept, exists=True)
                    present[view] = self.name.name + _mark(kept)
        for view in retired:
            db.drop(view, "view")
        db.create_view(self.name, _stacked(tables), or_replace=True)
        # The long view is first, since the others count as published only once it exists.
        for ending, view in sorted(views.items(), key=lambda item: item[0] != "long"):
            if not self.fits(present.get(view, ""), shapes[ending]):
                self._define(view, ending, shapes[ending], exists=view in present)

    def _define(self, view: Name, ending: Ending, shape: Shape, exists: bool) -> None:
        slots = [_slot(ending, name) for name in shape]
        rows = self.name.table([_PART, _IMPUTATION, *slots]).alias(_mark(shape))
        pairs = zip(slots, shape, strict=True)
        query = sa.select(*(rows.c[slot].label(sql.quoted(name)) for slot, name in pairs))
        query = query.where(rows.c[_PART] == _part(ending))
        if isinstance(ending, int):
            query = query.where(rows.c[_IMPUTATION] == sql.number(ending))
        self.store.db.create_view(view, query, or_replace=exists)


def _stacked(tables: RunTables) -> Select:
    """A stable name picks its part by a constant, so a planner skips the other parts' tables."""
    layout = tables.layout
    # The first two have all the columns, so each NULL meets a value that gives it a type.
    parts: list[Ending] = ["long", *reversed(layout.extras)]
    parts += range(1, layout.m + 1) if layout.kind == "tables" else [0]
    branches = []
    for ending in parts:
        # With the compact layout, one more copy of the long query serves all m names.
        rows = tables.published_query(ending or "long").subquery("p")
        own = sql.number(ending if isinstance(ending, int) else 0)
        values: dict[str, Expression] = {_PART: _part(ending)}
        values[_IMPUTATION] = own if ending else rows.c[layout.imp_column]
        branches.append((rows, values | {_slot(ending, c.name): c for c in rows.c}))
    slots = list(dict.fromkeys(slot for _, values in branches for slot in values))
    selects = (
        sa.select(*(own.get(s, sa.null()).label(sql.quoted(s)) for s in slots)).select_from(rows)
        for rows, own in branches
    )
    return sa.select(*sa.union_all(*selects).subquery("u").c)
