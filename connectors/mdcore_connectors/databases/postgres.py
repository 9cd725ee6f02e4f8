"""PostgreSQL: COPY for data, advisory locks, and one short transaction to publish."""

import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import replace
from functools import cached_property
from typing import Any

import polars as pl
import sqlalchemy as sa

from mdcore_connectors import sql
from mdcore_connectors.columns import Column
from mdcore_connectors.databases import postgres_connect, postgres_copy, postgres_types
from mdcore_connectors.databases.alchemy import FEWER_COLUMNS, PRIVILEGES, SessionLocked, first_line
from mdcore_connectors.databases.base import ObjectKind
from mdcore_connectors.databases.capabilities import Capabilities
from mdcore_connectors.databases.locks import held_by_readers_error
from mdcore_connectors.databases.postgres_views import StableViews
from mdcore_connectors.databases.probes import probe
from mdcore_connectors.errors import SourceError, StatementError, WarehouseError
from mdcore_connectors.names import LONGEST_NAME, digest
from mdcore_connectors.spool import ValueFacts
from mdcore_connectors.sql import Expression, Name, Select

_LOCK_TIMEOUT, _HAS_DEPENDENTS = "55P03", "2BP01"
# mdcore's own SQLSTATE. Its message is the index of the view that could not be locked.
_VIEW_HELD = "MD001"
_SESSION = (
    "SET client_encoding = 'UTF8'; SET DateStyle = 'ISO'; SET IntervalStyle = 'postgres'; "
    "SET extra_float_digits = 3; SET bytea_output = 'hex'; SET standard_conforming_strings = on; "
    "SET default_transaction_isolation = 'read committed'; SET jit = off; "
    # At the default of 4 MB, every join and sort of a run goes through the disk.
    "SET work_mem = '256MB'"
)
_RELATIONS = "FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace"
_IDLE_TIMEOUTS_OFF = """
    SELECT set_config(name, '0', false) FROM pg_settings
    WHERE name IN ('idle_session_timeout', 'idle_in_transaction_session_timeout')
"""
_PARTITIONS = f"""
    SELECT n.nspname, c.relname, pn.nspname, p.relname {_RELATIONS}
    CROSS JOIN pg_partition_ancestors(c.oid) a
    JOIN pg_class p ON p.oid = a.relid JOIN pg_namespace pn ON pn.oid = p.relnamespace
    WHERE c.relispartition AND c.relkind IN ('r', 'p', 'f') AND p.oid <> c.oid
"""
_SECURED_AND_LOCKED = f"""
    SELECT nspname, relname {_RELATIONS} WHERE relrowsecurity
    AND c.oid IN (SELECT relation FROM pg_locks WHERE pid = pg_backend_pid()) ORDER BY 1, 2
"""
_DOMAIN_COLUMNS = """
    SELECT attname, format_type(atttypid, NULL) FROM pg_attribute JOIN pg_type t ON t.oid = atttypid
    WHERE attrelid = to_regclass(:table) AND typtype = 'd'
"""
_REMEDIES = {
    "42501": PRIVILEGES,
    "25006": PRIVILEGES,
    "23514": "If a fill broke the rule, give its column a `min` and a `max` under `columns`.",
    "54011": FEWER_COLUMNS,
    "54000": "If a row is too big, choose some columns with --columns, or use DuckDB.",
    _LOCK_TIMEOUT: "Another session holds a lock on it. Run the job again.",
}
# Locks each view with an ALTER that changes nothing. LOCK would also lock the tables behind the
# view, and wait for autovacuum.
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
        text_type="text",
        equates_nan=True,
        ignores_column_case=False,
        tracks_dependents=True,
        most_columns=1600,
    )

    def _make_engine(self) -> sa.Engine:
        assert self.location.url is not None
        url = self.location.url.set(drivername="postgresql+psycopg")
        engine = sa.create_engine(url, poolclass=sa.NullPool)

        @sa.event.listens_for(engine, "do_connect")
        def connect(_dialect: Any, _record: Any, _arguments: Any, options: dict[str, Any]) -> Any:
            return postgres_connect.connect({k: v for k, v in options.items() if k != "context"})

        return engine

    def _prepare_session(self) -> None:
        self._command(_SESSION)
        self._command(_IDLE_TIMEOUTS_OFF)
        # Without this setting, a killed client keeps its lock until its statement ends. Servers
        # before version 14 refuse it.
        with suppress(StatementError):
            self._command("SET client_connection_check_interval = 1000")
        if self.read_only:
            self._command("SET default_transaction_read_only = on")
        super()._prepare_session()

    def _is_lost(self, error: BaseException) -> bool:
        return bool(self._open_driver and self._open_driver.closed)

    def _translate(self, error: Exception) -> WarehouseError:
        code, detail = getattr(error, "sqlstate", None) or "", first_line(error)
        if code == _HAS_DEPENDENTS:
            detail = "; ".join(str(error.diag.message_detail).splitlines())  # type: ignore[attr-defined]
        if code[:2] in ("53", "58"):
            return self._failed_error(detail, "Check its free disk space and memory.")
        if code[:2] in ("08", "40", "57"):
            return self._failed_error(detail, "Run the job again.", transient=code != "57014")
        if code[:2] == "XX":
            return self._failed_error(detail, "See the server's log.")
        return self._refused_error(detail, code, _REMEDIES.get(code, ""), code == _LOCK_TIMEOUT)

    def _try_lock(self, key: str) -> bool:
        return bool(self._query("SELECT pg_try_advisory_lock(:n)", n=_lock_number(key))[0][0])

    def _release(self, key: str) -> None:
        self._query("SELECT pg_advisory_unlock(:n)", n=_lock_number(key))

    def _cancel_statement(self) -> None:
        if driver := self._open_driver:
            driver.cancel_safe()

    def consistent_read(self) -> AbstractContextManager[None]:
        return self._begin("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ")

    def consistent_copy(self) -> AbstractContextManager[None]:
        return self.consistent_read()

    @contextmanager
    def expecting_few_groups(self, relation: sa.FromClause) -> Iterator[None]:
        # The planner expects as many days as there are timestamps. It then sorts the whole table
        # on disk, which takes four times as long as hashing.
        with self._cursor() as cursor:
            cursor.execute(f"EXPLAIN {self._sql_text(sql.everything(relation))}", binary=True)
            # A view or a query that sorts could get a far worse plan without sorting.
            if not any("Sort" in line for (line,) in cursor.fetchall()):
                cursor.execute("SET LOCAL enable_sort = off")
            yield
            cursor.execute("SET LOCAL enable_sort TO DEFAULT")

    def exact(self, column: Column, value: Expression) -> Expression:
        if column.dtype != pl.String or column.form == "uuid":
            return value
        return sa.cast(value, sa.Text).collate("C")  # Some types, such as json, have no `=`.

    def may_hold_nan(self, column: Column) -> bool:
        is_number = column.dtype.is_decimal() or column.form == "number"
        return (is_number and not column.as_text) or super().may_hold_nan(column)

    def _in_utc(self, moment: Expression) -> Expression:
        return sa.func.timezone(sql.constant("'UTC'"), moment)

    def dropping(self) -> AbstractContextManager[None]:
        return self._begin(f"SET LOCAL lock_timeout = {self._lock_timeout_ms}")

    @cached_property
    def default_schema(self) -> str:
        return str(self._query("SELECT current_schema()")[0][0] or "public")

    def grants(self, schema: str | None, store: str | None) -> dict[str, str]:
        role = self._quote(self._query("SELECT current_user")[0][0])
        names = [self._quote(name) for name in dict.fromkeys(filter(None, (schema, store)))]
        writing = f"GRANT USAGE, CREATE ON SCHEMA {', '.join(names)} TO {role};"
        creating = "".join(f"CREATE SCHEMA IF NOT EXISTS {name};\n" for name in names)
        return dict.fromkeys(super().grants(schema, store), writing) | {
            "read": f"GRANT USAGE ON SCHEMA <schema> TO {role}; GRANT SELECT ON <table> TO {role};",
            "create_schema": creating + writing,
        }

    def search_path(self) -> Sequence[str | None]:
        return self._query("SELECT current_schemas(false)")[0][0] or [self.default_schema]

    def partition_parents(self) -> dict[Name, set[Name]]:
        parents: dict[Name, set[Name]] = {}
        for row in self._query(_PARTITIONS):
            parents.setdefault(Name(*row[:2]), set()).add(Name(*row[2:]))
        return parents

    def secured_tables(self, relation: sa.FromClause) -> list[Name]:
        with self.transaction():
            self.declared_columns(
                relation
            )  # This locks every table behind the views and subqueries.
            return [Name(*row) for row in self._query(_SECURED_AND_LOCKED)]

    def schemas(self) -> list[str]:
        return [name for (name,) in self._query("SELECT nspname FROM pg_namespace")]

    def objects(self, schema: str | None) -> dict[str, ObjectKind]:
        found = self._query(
            f"SELECT relname, relkind = 'v' {_RELATIONS} "
            "WHERE nspname = :schema AND relkind IN ('r', 'p', 'f', 'm', 'v')",
            schema=schema or self.default_schema,
        )
        return {name: "view" if is_view else "table" for name, is_view in found}

    def view_definitions(self) -> dict[Name, str]:
        found = self._query("SELECT schemaname, viewname, definition FROM pg_views")
        return {Name(schema, name): text for schema, name, text in found}

    def view_definition(self, view: Name) -> str:
        found = self._query("SELECT pg_get_viewdef(to_regclass(:view))", view=self._quote(view))
        return str(found[0][0] or "")

    def name_problem(self, name: str) -> str | None:
        if len(name.encode()) > LONGEST_NAME:
            return f"it is longer than {LONGEST_NAME} bytes"
        return super().name_problem(name)

    def declared_columns(self, relation: sa.FromClause) -> list[Column]:
        with self._cursor() as cursor:
            # Binary results need the extended protocol, which refuses a second statement.
            cursor.execute(self._sql_text(sql.everything(relation).where(sa.false())), binary=True)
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
        columns = probe(
            self, relation, self.declared_columns(relation), postgres_types.irregular_condition
        )
        return postgres_types.size_numerics(self, relation, columns)

    def sql_type_for(self, column: Column, facts: ValueFacts) -> str | None:
        return postgres_types.sql_type_for(column, facts)

    def stored_column(self, column: Column, facts: ValueFacts, source_backend: str) -> Column:
        if facts.nul_character:
            return replace(column, dtype=pl.Binary(), sql_type="bytea", form="plain")
        if source_backend == "postgresql" and self._query(
            "SELECT 1 FROM pg_type WHERE oid = to_regtype(:name) "
            "AND typnamespace = to_regnamespace('pg_catalog')",
            name=column.sql_type,
        ):
            return column
        return super().stored_column(column, facts, source_backend)

    def _read_expression(self, column: Column) -> Expression:
        return postgres_copy.cast_for_copy(postgres_types.selected(column), column)

    def _fetch(self, query: Select, columns: Sequence[Column]) -> Iterator[list[pl.Series]]:
        command = f"COPY ({self._sql_text(query)}) TO STDOUT (FORMAT binary)"
        with self._cursor() as cursor, cursor.copy(command) as copy:
            yield from postgres_copy.from_binary(copy, columns)

    def _load(self, table: Name, frame: pl.DataFrame, columns: Sequence[Column]) -> None:
        command = f"COPY {self._quote(table)} FROM STDIN (FORMAT csv)"
        with self._cursor() as cursor, cursor.copy(command) as copy:
            copy.write(postgres_copy.to_csv(frame))

    def allow_nulls(self, table: Name) -> None:
        domains: dict[str, str] = dict(self._query(_DOMAIN_COLUMNS, table=self._quote(table)))
        strict = {domain for domain in set(domains.values()) if not self._takes_null(domain)}
        if strict:
            changes = [
                f"ALTER {self._quote(column.name)} TYPE {column.sql_type}"
                for column in self.declared_columns(table.table())  # A result gives the base types.
                if domains.get(column.name) in strict
            ]
            self._command(f"ALTER TABLE {self._quote(table)} {', '.join(changes)}")

    def _takes_null(self, domain: str) -> bool:
        """Whether a domain accepts NULL.

        A cast is tried, because a CHECK or a parent domain can refuse NULL as well as NOT NULL can.
        """
        with self._begin():
            self._command("SAVEPOINT try_null")
            try:
                self._command(f"SELECT CAST(NULL AS {domain})")
            except StatementError:
                self._command("ROLLBACK TO try_null")
                return False
            return True

    def index(self, table: Name, columns: Sequence[str]) -> None:
        super().index(table, columns)
        self.refresh_statistics(table, columns)

    def allow_deletes(self, table: Name) -> None:
        # A table that is replicated refuses DELETE until it has an identity.
        self._command(f"ALTER TABLE {self._quote(table)} REPLICA IDENTITY FULL")

    def refresh_statistics(self, table: Name, columns: Sequence[str]) -> None:
        self._command(f"ANALYZE {self._quote(table)} ({', '.join(map(self._quote, columns))})")

    @cached_property
    def _lock_timeout_ms(self) -> int:
        """The longest wait for a lock: half of `deadlock_timeout`, and at most a second.

        Giving up that early means that the server never cancels a reader to end a deadlock with us.
        """
        found = self._query("SELECT setting FROM pg_settings WHERE name = 'deadlock_timeout'")
        return max(min(int(found[0][0]), 2000) // 2, 1)

    def swap_views(
        self, views: Mapping[Name, Select], retired: Sequence[Name], record: Callable[[], None]
    ) -> None:
        order, attempts = [*views, *retired], itertools.count()

        def attempt() -> bool:
            # Readers queue behind an attempt, so the first ones are brief.
            timeout_ms = min(round(20 * 1.3 ** min(next(attempts), 30)), self._lock_timeout_ms)
            view, stable = order[0], StableViews(self, views)
            try:
                with self._begin(f"SET LOCAL lock_timeout = {timeout_ms}"):
                    record()
                    self._lock_views(order)
                    for view in retired:
                        stable.retire(view)
                    for view in views:
                        stable.repoint(view)
            except StatementError as error:
                if error.code == _HAS_DEPENDENTS:
                    raise SourceError(
                        f"{view} must be dropped or change its columns, but {error.detail}. "
                        "Nothing was published. Change or drop that object, then run again."
                    ) from None
                if error.code == _VIEW_HELD:
                    # A reader holds this view, so the next attempt locks it first.
                    order.insert(0, order.pop(int(error.detail)))
                elif error.code != _LOCK_TIMEOUT:
                    raise
                return False
            return True

        if not self._wait_for(attempt):
            raise held_by_readers_error(order[0], self.wait)

    def _lock_views(self, views: Sequence[Name]) -> None:
        """Lock all the views in one statement.

        Between two statements, a reader could lock a later view and then wait for one that we hold,
        which would be a deadlock.
        """
        self._query(
            "SELECT set_config('mdcore.views', CAST(CAST(:views AS text[]) AS text), true)",
            views=[self._quote(view) for view in views],
        )
        self._command(_LOCK_VIEWS)


def _lock_number(key: str) -> int:
    return int(digest(f"mdcore {key}", 15), 16)
