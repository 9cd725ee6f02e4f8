"""BigQuery, through Google's client. docs/bigquery.md lists what is assumed of it."""

import base64
import io
import json
import re
import secrets
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cached_property
from typing import Any

import polars as pl
import sqlalchemy as sa

from mdcore_connectors import sql
from mdcore_connectors.columns import Column, Note
from mdcore_connectors.databases import bigquery_sql
from mdcore_connectors.databases.base import ObjectKind, Row
from mdcore_connectors.databases.cloud import CloudWarehouse, holds_text, is_read_as_text
from mdcore_connectors.databases.portable import CONFLICT, portable_capabilities
from mdcore_connectors.databases.probes import probe
from mdcore_connectors.databases.spelling import SpelledDialect
from mdcore_connectors.errors import SourceError, StatementError, WarehouseError
from mdcore_connectors.extras import require
from mdcore_connectors.sql import Expression, Name, Select

_KEY_OPTION = "destination_encryption_configuration"
# These would send every query's result to one table, or only tune the dialect's own paging.
_UNUSED = (
    *("destination", "create_disposition", "write_disposition", "schema_update_options"),
    *("clustering_fields", "arraysize", "list_tables_page_size"),
)
_OPTIONS = (
    *("location", "credentials_path", "credentials_base64", "labels", "maximum_bytes_billed"),
    *("priority", "use_query_cache", "dry_run", _KEY_OPTION, *_UNUSED),
)
# A table may stand for a spreadsheet in Drive.
_SCOPES = [f"https://www.googleapis.com/auth/{api}" for api in ("cloud-platform", "drive")]
_PASSING = re.compile(r"(?i)(job)?(backendError|internalError|rateLimitExceeded)|tableUnavailable")
_OVERTAKEN = re.compile("Could not serialize access|Too many DML statements outstanding")
_LONGEST_VIEW = 256_000


def _google(module: str = "cloud.bigquery") -> Any:
    return require(f"google.{module}", "bigquery", "BigQuery")


class BigQuery(CloudWarehouse):
    spelling = bigquery_sql.SPELLING
    # A dataset that starts with an underscore is hidden, and no view can be authorized to read it.
    capabilities = portable_capabilities(
        spelling, has_schemas=False, ignores_case=False, most_columns=9_980
    )
    stored_types, zoned_type = bigquery_sql.STORED, "TIMESTAMP"

    @property
    def catalog(self) -> str:
        with self.errors():
            return self.url.host or str(self.connection.project)

    @property
    def default_schema(self) -> str | None:
        return self.url.database or None

    @cached_property
    def dialect(self) -> SpelledDialect:
        return bigquery_sql.Dialect(self.spelling, self.catalog)

    def connect(self) -> Any:
        options, bigquery = self.options(_OPTIONS), _google()
        for name in sorted(options.keys() & _UNUSED):
            self._notes.append(Note("option_ignored", f"The URL's option {name} is not used."))
        config, key = self._job_config(options), self._key(options)
        project = self.url.host or (key and key.project_id)
        client = bigquery.Client(project, key, location=options.get("location"))
        if self.default_schema:
            config.default_dataset = bigquery.DatasetReference(client.project, self.default_schema)
        client.default_query_job_config = config
        return client

    def _job_config(self, options: dict[str, str]) -> Any:
        bigquery, config = _google(), _google().QueryJobConfig()
        readers: dict[str, Any] = {
            "labels": lambda text: dict(own.split(":") for own in text.replace(" ", "").split(",")),
            "maximum_bytes_billed": int,
            "priority": lambda text: {"BATCH": text, "INTERACTIVE": text}[text],
            "use_query_cache": lambda text: {"true": True, "false": False}[text.lower()],
            "dry_run": lambda text: {"false": False}[text.lower()],
            _KEY_OPTION: bigquery.EncryptionConfiguration,
        }
        for name in options.keys() & readers.keys():
            try:
                setattr(config, name, readers[name](options[name]))
            except (KeyError, ValueError):
                raise SourceError(
                    f"{self.location} cannot use that value of {name}. Correct the URL's option."
                ) from None
        return config

    def _key(self, options: dict[str, str]) -> Any:
        """None leaves the choice to Google's default credentials."""
        accounts = _google("oauth2.service_account").Credentials
        try:
            if path := options.get("credentials_path"):
                return accounts.from_service_account_file(path, scopes=_SCOPES)
            if encoded := options.get("credentials_base64"):
                # A URL's parser reads a plus sign as a space.
                key = json.loads(base64.b64decode(encoded.replace(" ", "+")))
                return accounts.from_service_account_info(key, scopes=_SCOPES)
        except (OSError, ValueError, AttributeError) as error:  # Its words may quote the key.
            raise SourceError(
                f"The key for {self.location} cannot be read ({type(error).__name__}). Give a "
                "service account's JSON key in credentials_path or credentials_base64."
            ) from None
        return None

    def require_destination(self) -> None:
        if _KEY_OPTION in self.url.query:
            raise SourceError(
                f"{_KEY_OPTION} would not cover the tables that mdcore creates. Remove it from the "
                "URL, and make that key the dataset's default."
            )

    def translate(self, error: Exception) -> WarehouseError | None:
        api, auth = _google("api_core.exceptions"), _google("auth.exceptions")
        if isinstance(error, api.RetryError):  # The client has tried for minutes.
            return self.refusal(str(error.cause or error).partition("\n")[0], transient=True)
        if isinstance(error, api.GoogleAPICallError):
            first = next((own for own in error.errors if isinstance(own, dict)), {})
            detail, reason = first.get("message") or str(error.message), first.get("reason", "")
            if _OVERTAKEN.search(detail):
                return self.refusal(detail, CONFLICT, transient=True)
            is_passing = _PASSING.fullmatch(reason) or isinstance(error, api.ServerError)
            return self.refusal(detail, reason, bool(is_passing) and reason != "notImplemented")
        if not isinstance(error, auth.GoogleAuthError | OSError):
            return None
        return WarehouseError(
            f"Cannot connect to {self.location}: {str(error)[:300].rstrip('.')}. Check the "
            "network, the URL's project and the credentials.",
            transient=isinstance(error, auth.TransportError | OSError),
        )

    def is_denied(self, error: WarehouseError) -> bool:
        return getattr(error, "code", "") == "accessDenied"

    def grants(self, schema: str | None, store: str | None) -> dict[str, str]:
        project, who = self.catalog, "serviceAccount:<account>"
        dataset = self.dialect.identifier_preparer.quote_schema(schema or "<dataset>")
        add = f"gcloud projects add-iam-policy-binding {project} --member={who} --role=roles/"

        def role(name: str) -> str:
            grant = f'GRANT `roles/bigquery.{name}` ON SCHEMA {dataset} TO "{who}";'
            return f"{grant}\n{add}bigquery.jobUser"

        writing = dict.fromkeys(
            ("create_table", "write", "create_view", "drop"), role("dataEditor")
        )
        return {"read": role("dataViewer"), "create_schema": f"{add}bigquery.user", **writing}

    @contextmanager
    def _result(self, job: Any) -> Iterator[Any]:
        self._open_cursor = job  # A job is cancelled as a cursor is.
        try:
            yield job.result()
        finally:
            self._open_cursor = None

    def query(self, text: str) -> list[Row]:
        with self.errors(), self._result(self.connection.query(text)) as rows:
            return [row.values() for row in rows]

    def _fetch(self, query: Select, columns: Sequence[Column]) -> Iterator[list[pl.Series]]:
        text = self.dialect.sql_text(query)
        with self.errors(), self._result(self.connection.query(text)) as rows:
            for page in rows.to_arrow_iterable():
                yield [pl.Series(values) for values in page.columns]

    def clock(self) -> float:
        return int(self.query("SELECT unix_micros(current_timestamp())")[0][0]) / 1e6

    def _dataset(self, schema: str) -> Any:
        project, own = sql.split_schema(schema)
        return _google().DatasetReference(project or self.catalog, own)

    def _reference(self, name: Name) -> Any:
        return self._dataset(name.schema or self.default_schema or "").table(name.name)

    def _unless_absent(self) -> suppress:
        return suppress(_google("api_core.exceptions").NotFound)

    def schemas(self) -> list[str]:
        with self.errors():
            return [own.dataset_id for own in self.connection.list_datasets(self.catalog, True)]

    def ensure_schema(self, schema: str | None) -> None:
        if not schema or schema in (known := self.schemas()):
            return
        with self.errors():
            client, dataset = self.connection, _google().Dataset(self._dataset(schema))
            if self.default_schema in known:  # No query can read two locations.
                dataset.location = client.get_dataset(self._dataset(self.default_schema)).location
            client.create_dataset(dataset, exists_ok=True)

    def objects(self, schema: str | None) -> dict[str, ObjectKind]:
        """The API is free, whereas each query of the information schema is billed."""
        schema = schema or self.default_schema or ""
        if re.fullmatch(r"\w+", sql.split_schema(schema)[1], re.ASCII):
            with self.errors(), self._unless_absent():
                found = self.connection.list_tables(self._dataset(schema), page_size=1000)
                return {t.table_id: "view" if t.table_type == "VIEW" else "table" for t in found}
        return {}

    def view_definition(self, view: Name) -> str:
        with self.errors(), self._unless_absent():
            return self.connection.get_table(self._reference(view)).view_query or ""
        return ""

    def view_definitions(self) -> dict[Name, str]:
        found: dict[Name, str] = {}
        for dataset in self.schemas():
            views = f"{self.quoted_table(Name(dataset, 'INFORMATION_SCHEMA'))}.VIEWS"
            try:
                rows = self.query(f"SELECT table_name, view_definition FROM {views}")
            except StatementError as error:  # It is closed to this account, or in another location.
                if error.transient:
                    raise
                continue
            found |= {Name(dataset, name): text or "" for name, text in rows}
        return found

    def create_view(self, view: Name, query: Select, or_replace: bool = False) -> None:
        """A view that is patched stays the same resource, with its own access policy."""
        text = self.dialect.sql_text(query)
        if len(text) > _LONGEST_VIEW:
            raise SourceError(
                f"The view {view} needs {len(text):,} characters, and BigQuery allows "
                f"{_LONGEST_VIEW:,}. Use `layout: compact`, or choose fewer columns."
            )
        if or_replace:
            self.before_writing()
            with self.errors(), self._unless_absent():
                table = _google().Table(self._reference(view))
                table.view_query = text
                self.connection.update_table(table, ["view_query"])
                return
        self.command(f"CREATE VIEW {self.quoted_table(view)} AS {text}")

    def result_columns(self, query: str) -> list[Column]:
        with self.errors():
            job = self.connection.query(query, _google().QueryJobConfig(dry_run=True))
            return list(map(bigquery_sql.column_of, job.schema))

    def describe(self, relation: sa.FromClause) -> list[Column]:
        return probe(self, relation, self.declared_columns(relation), bigquery_sql.irregularity)

    def decimal_type(self, precision: int, scale: int) -> str:
        return "NUMERIC" if scale <= 9 and precision - scale <= 29 else "BIGNUMERIC"

    def name_problem(self, name: str) -> str | None:
        return bigquery_sql.name_problem(name) or super().name_problem(name)

    def as_text(self, column: Column, value: Expression) -> Expression:
        return bigquery_sql.as_text(column, value)

    def _read_expression(self, column: Column) -> Expression:
        if column.sql_type == "BIGNUMERIC":  # Polars cannot take Arrow's decimal of 256 bits.
            return self.as_text(column, sql.column(column.name))
        return super()._read_expression(column)

    def exact(self, column: Column, value: Expression) -> Expression:
        if holds_text(column):
            return sa.cast(value, sql.NativeType("BYTES"))
        return self.as_text(column, value) if is_read_as_text(column) else value

    def binary_value(self, digits: str) -> str:
        return f"from_hex('{digits}')"

    def table_options(self, first_column: str) -> str:
        """Without it, the read of each batch would be billed for the whole table."""
        is_own = re.fullmatch("_(row|imp)_*", first_column)
        return f" CLUSTER BY {self.spelling.name(first_column)}" if is_own else ""

    def insert_from(self, table: Name, query: Select) -> None:
        """A table keeps no order, and a sort would run on one worker."""
        super().insert_from(table, query.order_by(None))

    def upload(self, table: Name, content: bytes, insert: str) -> bool:
        """A table takes 1,500 loads a day but any number of inserts, so each load has its own."""
        # It is named after its target, so that it goes with the run's tables after a kill.
        scratch = Name(table.schema, f"{table.name}_load_{secrets.token_hex(4)}")
        config = _google().LoadJobConfig(source_format="PARQUET")
        try:
            with self.errors():
                job = self.connection.load_table_from_file(
                    io.BytesIO(content),
                    self._reference(scratch),
                    size=len(content),
                    job_config=config,
                )
                with self._result(job):
                    self.command(insert + self.quoted_table(scratch))
        finally:
            with suppress(WarehouseError), self.errors():
                self.connection.delete_table(self._reference(scratch), not_found_ok=True)
        return True
