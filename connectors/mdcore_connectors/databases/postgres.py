"""PostgreSQL: COPY for data, advisory locks, and one short transaction to publish."""

import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, suppress
from dataclasses import replace
from functools import cached_property
from typing import Any

import polars as pl
import sqlalchemy as sa

from mdcore_connectors import sql
from mdcore_connectors.columns import Column
from mdcore_connectors.databases import postgres_copy, postgres_types
from mdcore_connectors.databases.alchemy import PRIVILEGES, SessionLocked, first_line
from mdcore_connectors.databases.base import Capabilities, ObjectKind
from mdcore_connectors.databases.locks import held_by_readers, wait_for
from mdcore_connectors.databases.probes import probe
from mdcore_connectors.errors import SourceError, StatementError, WarehouseError
from mdcore_connectors.names import LONGEST, digest
from mdcore_connectors.spool import Facts
from mdcore_connectors.sql import Expression, Name, Select

_LOCK_TIMEOUT, _VIEW_CHANGED_SHAPE, _HAS_DEPENDENTS = "55P03", "42P16", "2BP01"
_VIEW_HELD = "MD001"  # Ours: the message is the view's place in the list, from 0.
_SESSION = (
    "SET client_encoding = 'UTF8'; SET DateStyle = 'ISO'; SET IntervalStyle = 'postgres'; "
    "SET extra_float_digits = 3; SET bytea_output = 'hex'; SET standard_conforming_strings = on; "
    "SET default_transaction_isolation = 'read committed'; SET jit = off; "
    # At the default of 4 MB, every join and sort of a run goes through the disk.
    "SET work_mem = '256MB'"
)
_RELATIONS = "FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace"
_GRANTS = """
    SELECT a.privilege_type, p.attname, r.rolname, a.is_grantable
    FROM (SELECT NULL AS attname, relacl AS acl FROM pg_class WHERE oid = to_regclass(:view)
          UNION ALL
          SELECT attname, attacl FROM pg_attribute WHERE attrelid = to_regclass(:view)) p
    CROSS JOIN aclexplode(p.acl) a LEFT JOIN pg_roles r ON r.oid = a.grantee
"""
# The ALTER changes nothing. LOCK would also take the tables behind a view, and wait for autovacuum.
_LOCK_VIEWS = f"""DO $$
    DECLARE
        deadline timestamptz := clock_timestamp() + current_setting('lock_timeout')::interval;
        place int := 0;
        view text;
    BEGIN
        FOREACH view IN ARRAY current_setting('mdcore.views')::text[] LOOP
            PERFORM set_config('lock_timeout', greatest(
                1, 1000 * extract(epoch FROM deadline - clock_timestamp()))::int::text, true);
            EXECUTE 'ALTER VIEW IF EXISTS ' || view || ' RESET (check_option)';
            place := place + 1;
        END LOOP;
    EXCEPTION WHEN lock_not_available THEN
        RAISE SQLSTATE '{_VIEW_HELD}' USING MESSAGE = place;
    END
$$"""


class PostgreSQL(SessionLocked):
    capabilities = Capabilities(
        text_type="text", ignores_column_case=False, tracks_dependents=True, most_columns=1600
    )

    def _make_engine(self) -> sa.Engine:
        assert self.location.url is not None
        url = self.location.url.set(drivername="postgresql+psycopg")
        defaults = {"connect_timeout": 30, "application_name": "mdcore", "keepalives_idle": 60}
        settings: dict[str, Any] = {k: v for k, v in defaults.items() if k not in url.query}
        settings["prepare_threshold"] = None  # A prepared plan would outlive a view's shape.
        return sa.create_engine(url, poolclass=sa.NullPool, connect_args=settings)

    def _prepare_session(self) -> None:
        self._command(_SESSION)
        # Without it, a killed client keeps its lock until its statement ends. Since version 14.
        with suppress(StatementError):
            self._command("SET client_connection_check_interval = 1000")
        if self.read_only:
            self._command("SET default_transaction_read_only = on")
        super()._prepare_session()

    def _translate(self, error: Exception) -> WarehouseError:
        code, detail = getattr(error, "sqlstate", None) or "", first_line(error)
        if code == _HAS_DEPENDENTS:
            detail = "; ".join(str(error.diag.message_detail).splitlines())  # type: ignore[attr-defined]
        if code[:2] in ("53", "58"):
            return self._failed(detail, "Check its free disk space and memory.")
        if code[:2] in ("08", "40", "57"):
            return self._failed(detail, "Run the job again.", transient=code != "57014")
        return self._refused(detail, code, PRIVILEGES if code in ("42501", "25006") else "")

    def _try_lock(self, key: str) -> bool:
        return bool(self._ask("SELECT pg_try_advisory_lock(:n)", n=_lock_number(key))[0][0])

    def _release(self, key: str) -> None:
        self._ask("SELECT pg_advisory_unlock(:n)", n=_lock_number(key))

    def interrupt(self) -> None:
        if self._open is not None:
            self._driver.cancel_safe()

    def consistent_read(self) -> AbstractContextManager[None]:
        return self._begin("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ")

    def dropping(self) -> AbstractContextManager[None]:
        return self._begin(f"SET LOCAL lock_timeout = {self._patience_ms}")

    @cached_property
    def default_schema(self) -> str:
        return str(self._ask("SELECT current_schema()")[0][0] or "public")

    def schemas(self) -> list[str]:
        return [name for (name,) in self._ask("SELECT nspname FROM pg_namespace")]

    def objects(self, schema: str | None) -> dict[str, ObjectKind]:
        found = self._ask(
            f"SELECT relname, relkind = 'v' {_RELATIONS} "
            "WHERE nspname = :schema AND relkind IN ('r', 'p', 'f', 'm', 'v')",
            schema=schema or self.default_schema,
        )
        return {name: "view" if is_view else "table" for name, is_view in found}

    def view_definitions(self) -> dict[Name, str]:
        found = self._ask("SELECT schemaname, viewname, definition FROM pg_views")
        return {Name(schema, name): text for schema, name, text in found}

    def view_definition(self, view: Name) -> str:
        found = self._ask("SELECT pg_get_viewdef(to_regclass(:view))", view=self._quote(view))
        return str(found[0][0] or "")

    def name_problem(self, name: str) -> str | None:
        if len(name.encode()) > LONGEST:
            return f"it is longer than {LONGEST} bytes"
        return super().name_problem(name)

    def _declared(self, relation: sa.FromClause) -> list[Column]:
        with self._cursor() as cursor:
            # Binary results need the extended protocol, which refuses a second statement.
            cursor.execute(self._text(sql.everything(relation).where(sa.false())), binary=True)
            result, names = cursor.pgresult, [item.name for item in cursor.description or ()]
            cursor.execute(
                "SELECT format_type(id, modifier), typcategory::text "
                "FROM unnest(%s::oid[], %s::int[]) WITH ORDINALITY AS given(id, modifier, place) "
                "JOIN pg_type ON pg_type.oid = id ORDER BY place",
                [[read(j) for j in range(len(names))] for read in (result.ftype, result.fmod)],
            )
            types = zip(names, cursor.fetchall(), strict=True)
        return [postgres_types.as_column(name, *kind) for name, kind in types]

    def describe(self, relation: sa.FromClause) -> list[Column]:
        columns = probe(self, relation, self._declared(relation), postgres_types.irregularity)
        return postgres_types.size_numerics(self, relation, columns)

    def sql_type_for(self, column: Column, facts: Facts) -> str | None:
        return postgres_types.sql_type_for(column, facts)

    def adopt(self, column: Column, facts: Facts, source_backend: str) -> Column:
        if facts.nul_character:
            return replace(column, dtype=pl.Binary(), sql_type="bytea", form="plain")
        if source_backend == "postgresql" and self._ask(
            "SELECT 1 FROM pg_type WHERE oid = to_regtype(:name) "
            "AND typnamespace = to_regnamespace('pg_catalog')",
            name=column.sql_type,
        ):
            return column
        return super().adopt(column, facts, source_backend)

    def _selected(self, column: Column) -> Expression:
        return postgres_copy.sent(postgres_types.selected(column), column)

    def _fetch(self, query: Select, columns: Sequence[Column]) -> Iterator[list[pl.Series]]:
        command = f"COPY ({self._text(query)}) TO STDOUT (FORMAT binary)"
        with self._cursor() as cursor, cursor.copy(command) as copy:
            yield from postgres_copy.from_binary(copy, columns)

    def _load(self, table: Name, frame: pl.DataFrame) -> None:
        command = f"COPY {self._quote(table)} FROM STDIN (FORMAT csv)"
        with self._cursor() as cursor, cursor.copy(command) as copy:
            copy.write(postgres_copy.to_csv(frame))

    def index(self, table: Name, columns: Sequence[str]) -> None:
        super().index(table, columns)
        self._command(f"ANALYZE {self._quote(table)} ({', '.join(map(self._quote, columns))})")

    @cached_property
    def _patience_ms(self) -> int:
        """Waiting less than `deadlock_timeout` means that no reader is killed as a deadlock."""
        found = self._ask("SELECT setting FROM pg_settings WHERE name = 'deadlock_timeout'")
        return max(min(int(found[0][0]), 2000) // 2, 1)

    def swap_views(
        self, views: Mapping[Name, Select], retired: Sequence[Name], record: Callable[[], None]
    ) -> None:
        order, attempts = [*views, *retired], itertools.count()

        def attempt() -> bool:
            # Readers queue behind an attempt, so the first ones are brief.
            patience = min(round(20 * 1.3 ** min(next(attempts), 30)), self._patience_ms)
            view = order[0]
            try:
                with self._begin(f"SET LOCAL lock_timeout = {patience}"):
                    record()
                    self._lock_views(order)
                    for view in order:
                        if view in views:
                            self._repoint(view, views[view])
                        else:
                            self.drop(view, "view")
            except StatementError as error:
                if error.code == _HAS_DEPENDENTS:
                    raise SourceError(
                        f"{view} must be dropped or change its columns, but {error.detail}. "
                        "Nothing was published. Change or drop that object, then run again."
                    ) from None
                if error.code == _VIEW_HELD:
                    # Readers take this one first, so the next attempt does too.
                    order.insert(0, order.pop(int(error.detail)))
                elif error.code != _LOCK_TIMEOUT:
                    raise
                return False
            return True

        if not wait_for(attempt, self.wait):
            raise held_by_readers(order[0], self.wait)

    def _lock_views(self, views: Sequence[Name]) -> None:
        """In one statement: between two, a reader could take a later view and queue for ours."""
        self._ask(
            "SELECT set_config('mdcore.views', CAST(CAST(:views AS text[]) AS text), true)",
            views=[self._quote(view) for view in views],
        )
        self._command(_LOCK_VIEWS)

    def _repoint(self, view: Name, query: Select) -> None:
        self._command("SAVEPOINT repoint")
        try:
            self.create_view(view, query, or_replace=True)
        except StatementError as error:
            if error.code not in (_VIEW_CHANGED_SHAPE, "42701"):  # The second: a moved column.
                raise
            self._command("ROLLBACK TO repoint")
            self._recreate(view, query)

    def _recreate(self, view: Name, query: Select) -> None:
        """In place, a view can only gain columns at its end."""
        name = self._quote(view)
        grants = self._ask(_GRANTS, view=name)
        self.drop(view, "view")
        self.create_view(view, query)
        for privilege, column, role, grantable in grants:
            if column is None or column in query.selected_columns:
                part = f" ({self._quote(column)})" if column else ""
                holder = self._quote(role) if role else "PUBLIC"
                option = " WITH GRANT OPTION" if grantable else ""
                self._command(f"GRANT {privilege}{part} ON {name} TO {holder}{option}")


def _lock_number(key: str) -> int:
    return int(digest(f"mdcore {key}", 15), 16)
