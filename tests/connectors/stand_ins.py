"""Stand-ins for BigQuery, Databricks and Redshift, none of which can run in the tests.

Each keeps the statements that it is sent, and runs sqlglot's translation of them in DuckDB. That
exercises mdcore's own code, and says nothing of what the real engine would accept. No socket opens.
"""

import base64
import datetime as dt
import io
import json
import re
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from inspect import signature
from pathlib import Path
from types import SimpleNamespace
from urllib.parse import urlparse

import databricks.sql
import duckdb
import psycopg
import pyarrow.parquet
import requests
import sqlglot
from databricks.sql import client as databricks_client
from databricks.sql.exc import ServerOperationError
from google.auth.credentials import AnonymousCredentials
from google.cloud import bigquery
from sqlglot import exp

from mdcore_connectors.databases import postgres_connect
from tests.warehouses import Warehouse

_VIEW = re.compile(
    r"(?s)(?:CREATE|CREATE OR REPLACE|ALTER) VIEW (\S+) AS (.*?)(?: WITH NO SCHEMA BINDING)?"
)


class StandIn:
    """`refuse` may raise the driver's error for a statement, before it runs."""

    def __init__(self):
        self.statements, self.views, self.refuse = [], {}, lambda text: None
        self.duck = duckdb.connect(config={"threads": 1})
        self.duck.execute("ATTACH ':memory:' AS shop; CREATE SCHEMA shop.sales")
        self.warehouse = _Behind(self.dialect, self.url, self)

    def session(self):
        session = self.duck.cursor()
        session.execute("USE shop.sales; SET TimeZone = 'UTC'")
        return session

    def receive(self, text):
        self.statements.append(text)
        self.refuse(text)

    def adapted(self, node):
        return node

    def run(self, text):
        """The result as Arrow, and DuckDB's names for its types."""
        tree = sqlglot.parse_one(text, self.dialect)
        own = tree.transform(self.adapted, copy=False).sql("duckdb", copy=False)
        with closing(self.session()) as session:
            if (result := session.sql(own)) is None:
                return pyarrow.table({}), []
            return result.to_arrow_table(), list(map(str, result.types))

    def define_view(self, text):
        """False for any other statement."""
        if found := _VIEW.fullmatch(text):
            replaces = "OR REPLACE " * (not text.startswith("CREATE VIEW"))
            self.run(f"CREATE {replaces}VIEW {found[1]} AS {found[2]}")
            self.views[tuple(re.findall(r'[`"](.*?)[`"]', found[1])[-2:])] = found[2]
        return bool(found)

    def objects(self):
        return self.warehouse.sql(
            "SELECT table_schema, table_name, table_type FROM information_schema.tables "
            "WHERE table_catalog = 'shop'"
        )

    def schemas(self):
        query = "SELECT schema_name FROM duckdb_schemas() WHERE database_name = 'shop'"
        return [name for (name,) in self.warehouse.sql(query) if name != "main"]

    def definitions(self):
        return [(s, n, self.views[s, n]) for s, n, kind in self.objects() if kind == "VIEW"]

    def select_among(self, text, columns, rows):
        """Run a query of the catalog on these rows in its place."""
        query = sqlglot.parse_one(text, self.dialect)
        query.find(exp.Table).replace(exp.to_table("listed"))
        cells = {name: [row[j] for row in rows] for j, name in enumerate(columns.split())}
        listed = pyarrow.table({name: pyarrow.array(own, "string") for name, own in cells.items()})
        with closing(self.session()) as session:
            session.register("listed", listed)
            return session.sql(query.sql("duckdb")).to_arrow_table()


@dataclass(frozen=True)
class _Behind(Warehouse):
    """The tests' own way to the stand-in's tables."""

    stand_in: StandIn

    def connect(self):
        session = self.stand_in.session()
        return SimpleNamespace(cursor=lambda: session, close=session.close)

    def sql(self, *statements):
        if self.kind == "bigquery":  # A query's NUMERIC has no scale of its own.
            statements = [re.sub(r"DECIMAL\(\d+,2\)", "DECIMAL(38,9)", s) for s in statements]
        return super().sql(*statements)


def rows_of(table):
    return list(zip(*(column.to_pylist() for column in table.columns), strict=True))


class BigQueryService(StandIn):
    """It answers the HTTP requests of Google's real client."""

    dialect, url, is_mtls = "bigquery", "bigquery://shop/sales", False
    _TYPES = (
        ("BOOLEAN", "BOOLEAN"),
        (r"\w*INT(EGER)?", "INTEGER"),
        ("DOUBLE", "FLOAT"),
        (r"DECIMAL\(\d+,\d\)", "NUMERIC"),
        ("DECIMAL.*", "BIGNUMERIC"),
        ("VARCHAR", "STRING"),
        ("BLOB", "BYTES"),
        ("TIMESTAMP", "DATETIME"),
        ("TIMESTAMP WITH TIME ZONE", "TIMESTAMP"),
    )

    def __init__(self, monkeypatch):
        super().__init__()
        self.jobs, self.results, self.requests = {}, {}, []
        real = bigquery.Client

        def client(project, key, **settings):
            self.key = key
            return real(project or "shop", AnonymousCredentials(), _http=self, **settings)

        monkeypatch.setattr(bigquery, "Client", client)

    def close(self):
        pass

    def adapted(self, node):
        if isinstance(node, exp.Cast) and node.is_type("binary", "varbinary"):
            return exp.Anonymous(this="encode", expressions=[node.this])
        if isinstance(node, exp.DataType) and node.is_type("decimal", "bigdecimal"):
            return exp.DataType.build(f"DECIMAL(38, {9 if node.is_type('decimal') else 18})")
        return None if isinstance(node, exp.Properties) else node

    def request(self, method, url, data=None, **_):
        path = urlparse(url).path.split("/projects/")[1].split("/")[1:]
        self.requests.append((method, "/".join(path)))
        response = requests.Response()
        response.request = requests.Request(method, url).prepare()
        body = self._load(data) if "/upload/" in url else self._answer(method, path, data)
        response.status_code = 404 if body is None else 200
        response._content = json.dumps(body or {}).encode()
        return response

    def _answer(self, method, path, data):
        body = json.loads(data) if data else {}
        match method, path:
            case "POST", ["jobs"]:
                return self._query(body)
            case "POST", ["jobs", job, "cancel"]:
                return {"job": self.jobs[job]}
            case "GET", ["jobs", job]:
                return self.jobs[job]
            case "GET", ["queries", job]:
                return self.results[job]
            case "GET", ["datasets"]:
                return {"datasets": list(map(self._dataset, self.schemas()))}
            case "GET", ["datasets", name]:
                return self._dataset(name)
            case "POST", ["datasets"]:
                self.created = body
                self.warehouse.sql(f"CREATE SCHEMA {body['datasetReference']['datasetId']}")
                return body
            case "GET", ["datasets", name, "tables"] if name in self.schemas():
                return {"tables": [self._table(*own) for own in self.objects() if own[0] == name]}
            case _, ["datasets", dataset, "tables", name]:
                return self._change_table(method, dataset, name, body)

    def _dataset(self, name):
        return {"datasetReference": {"projectId": "shop", "datasetId": name}, "location": "EU"}

    def _table(self, dataset, name, kind):
        own = {"tableReference": {"projectId": "shop", "datasetId": dataset, "tableId": name}}
        if kind == "VIEW":
            return own | {"type": "VIEW", "view": {"query": self.views[dataset, name]}}
        return own | {"type": "TABLE"}

    def _change_table(self, method, dataset, name, body):
        found = [self._table(*own) for own in self.objects() if own[:2] == (dataset, name)]
        if found and method == "DELETE":
            self.warehouse.sql(f'DROP TABLE {dataset}."{name}"')
        elif found and method == "PATCH":
            assert body["view"]["useLegacySql"] is False
            self.receive(body["view"]["query"])
            self.define_view(f"ALTER VIEW `shop`.`{dataset}`.`{name}` AS {body['view']['query']}")
        return next(iter(found), None)

    def _load(self, data):
        boundary = data[: data.index(b"\r\n")]
        head, content = (p.partition(b"\r\n\r\n")[2][:-2] for p in data.split(boundary)[1:3])
        job = json.loads(head)
        load = job["configuration"]["load"]
        assert load["sourceFormat"] == "PARQUET"
        with closing(self.session()) as session:
            session.register("given", pyarrow.parquet.read_table(io.BytesIO(content)))
            name = '{datasetId}."{tableId}"'.format(**load["destinationTable"])
            session.execute(f"CREATE TABLE {name} AS FROM given")
        return job | {"status": {"state": "DONE"}}

    def _query(self, job):
        text, name = job["configuration"]["query"]["query"], job["jobReference"]["jobId"]
        self.jobs[name], job["status"] = job, {"state": "DONE"}
        try:
            self.receive(text)
            table, types = self._result(text)
        except (duckdb.Error, JobError) as error:
            reason = error.args[1] if isinstance(error, JobError) else "invalidQuery"
            job["status"]["errorResult"] = {"reason": reason, "message": error.args[0]}
            return job
        fields = list(map(self._field, table.column_names, types))
        job["statistics"] = {"query": {"schema": {"fields": fields}}}
        self.results[name] = {"jobReference": job["jobReference"], "jobComplete": True}
        if types:
            rows = [{"f": [{"v": _on_the_wire(v)} for v in row]} for row in rows_of(table)]
            own = {"schema": {"fields": fields}, "totalRows": len(rows), "rows": rows}
            self.results[name] |= own
        return job

    def _result(self, text):
        if found := re.search(r"`(\w+)`\.`INFORMATION_SCHEMA`\.VIEWS$", text):
            own = [view[1:] for view in self.definitions() if view[0] == found[1]]
            return self.select_among(text, "table_name view_definition", own), ["VARCHAR"] * 2
        return (pyarrow.table({}), []) if self.define_view(text) else self.run(text)

    def _field(self, name, kind):
        own = (own for pattern, own in self._TYPES if re.fullmatch(pattern, kind.rstrip("[]")))
        mode = "REPEATED" if kind.endswith("[]") else "NULLABLE"
        return bigquery.SchemaField(name, next(own, kind), mode).to_api_repr()


class JobError(Exception):
    """BigQuery's message and reason for a job that failed."""


def _on_the_wire(value):
    if isinstance(value, dt.datetime) and value.tzinfo:
        return str((value - dt.datetime.fromtimestamp(0, dt.UTC)) // dt.timedelta(microseconds=1))
    if isinstance(value, dt.date | dt.time):
        return value.isoformat()
    if isinstance(value, bytes):
        return base64.b64encode(value).decode()
    return value if value is None else str(value).lower() if value is True else str(value)


class _Cursor:
    """Each call must suit the method of the same name on the driver's own cursor."""

    def __init__(self, engine):
        self.engine = engine

    def _check(self, method, *arguments, **options):
        signature(getattr(self.engine.real_cursor, method)).bind(self, *arguments, **options)

    def execute(self, text, **options):
        self._check("execute", text, **options)
        self.engine.receive(text)
        try:
            found = self.engine.answer(self, text, **options)
        except duckdb.Error as error:
            raise self.engine.error(str(error)) from None
        self.table = pyarrow.table({}) if found is None else found
        self.description = [(name,) for name in self.table.column_names] or None

    def fetchall(self):
        return rows_of(self.table)

    def fetchmany_arrow(self, size):
        self._check("fetchmany_arrow", size)
        first, self.table = self.table.slice(0, size), self.table.slice(size)
        return first

    def cancel(self):
        self._check("cancel")
        self.engine.statements.append("cancel")

    def close(self):
        pass


class DatabricksService(StandIn):
    dialect = "databricks"
    url = "databricks://token:dapi-secret@host.invalid?http_path=/sql/1&catalog=shop&schema=sales"
    real_cursor, error = databricks_client.Cursor, ServerOperationError
    _TYPES = (("varchar", "string"), ("integer", "int"), ("blob", "binary"), ("hugeint", "bigint"))
    _TIMES = (("timestamp", "timestamp_ntz"), ("timestamp with time zone", "timestamp"))

    def __init__(self, monkeypatch):
        super().__init__()
        self.volume = Path("volume").resolve()
        self.volume.mkdir()
        monkeypatch.setattr(databricks.sql, "connect", self.connect)

    def connect(self, **settings):
        self.settings = settings
        return SimpleNamespace(cursor=partial(_Cursor, self), close=lambda: None)

    def adapted(self, node):
        if isinstance(node, exp.Table) and node.db == "parquet":
            return exp.to_table(f"'{self.volume / Path(node.name).name}'", dialect="duckdb")
        if isinstance(node, exp.Anonymous) and node.name == "monotonically_increasing_id":
            return exp.select("1").subquery()
        return None if isinstance(node, exp.Properties) else node

    def answer(self, cursor, text, input_stream=None):
        if found := re.match(r"(PUT|REMOVE|LIST) .*'(/Volumes/shop/\w+/mdcore_loads.*)'", text):
            return self._use_volume(found[1], self.volume / Path(found[2]).name, input_stream)
        if text.startswith(("SET TIME ZONE", "CREATE VOLUME")) or self.define_view(text):
            return None
        if text.startswith("DESCRIBE QUERY"):
            table, types = self.run(text.removeprefix("DESCRIBE QUERY"))
            own = [dict(self._TYPES + self._TIMES).get(t.lower(), t.lower()) for t in types]
            return pyarrow.table({"col_name": table.column_names, "data_type": own})
        if "`information_schema`.`tables`" in text:
            return self.select_among(text, "table_schema table_name table_type", self.objects())
        if "`information_schema`.`views`" in text:
            names = "table_schema table_name view_definition"
            return self.select_among(text, names, self.definitions())
        if "`information_schema`.`schemata`" in text:
            return pyarrow.table({"schema_name": self.schemas()})
        return self.run(text)[0]

    def _use_volume(self, verb, path, stream):
        if verb == "PUT":
            path.write_bytes(stream.read())
        elif verb == "REMOVE":
            path.unlink()
        else:
            names = [own.name for own in self.volume.iterdir()]
            return pyarrow.table({"path": names, "name": names})
        return None


class RedshiftService(StandIn):
    dialect, url = "redshift", "redshift://ann:hunter2@host.invalid:5439/shop"
    real_cursor, error = psycopg.Cursor, psycopg.errors.InternalError_
    _TYPES = (
        *(("BOOLEAN", 16), ("BIGINT", 20), ("HUGEINT", 20), ("SMALLINT", 21), ("INTEGER", 23)),
        *(("FLOAT", 700), ("DOUBLE", 701), ("VARCHAR", 1043), ("DATE", 1082), ("TIME", 1083)),
        *(("TIMESTAMP", 1114), ("TIMESTAMP WITH TIME ZONE", 1184), ("BLOB", 6551)),
    )
    _ANSWERS = (
        ("SELECT current_schema()", "SELECT 'sales'"),
        ("SELECT pg_backend_pid()", "SELECT 7"),
        ("SELECT pg_cancel_backend(7)", "SELECT 1"),
        ("SELECT sysdate", "SELECT CAST(current_timestamp AS timestamp)"),
    )

    def __init__(self, monkeypatch):
        super().__init__()
        self.readers = []
        monkeypatch.setattr(postgres_connect, "connect", self.connect)

    def connect(self, settings):
        self.settings, session = settings, SimpleNamespace(close=lambda: None)

        def cursor():
            own = _Cursor(self)
            own.session = session
            return own

        session.cursor = cursor
        return session

    def adapted(self, node):
        if isinstance(node, exp.DataType) and node.is_type("varbinary"):
            return exp.DataType.build("BLOB", dialect="duckdb")
        return node

    def answer(self, cursor, text):
        if re.match("SET |BEGIN|COMMIT|GRANT ", text) or self.define_view(text):
            return None
        if query := re.fullmatch(r"(?s)DECLARE \w+ CURSOR FOR (.*)", text):
            cursor.session.rows = self.run(query[1])[0]
            return None
        if count := re.match(r"FETCH FORWARD (\d+)", text):
            rows, size = cursor.session.rows, int(count[1])
            cursor.session.rows = rows.slice(size)
            return rows.slice(0, size)
        if found := re.search(r" FROM (svv_\w+|pg_\w+)", text):
            return self.select_among(text, *self._catalog(found[1]))
        table, types = self.run(dict(self._ANSWERS).get(text, text))
        numbers = list(map(self._number_and_modifier, types))
        cursor.pgresult = SimpleNamespace(
            ftype=lambda j: numbers[j][0], fmod=lambda j: numbers[j][1]
        )
        return table

    def _catalog(self, view):
        if view == "svv_relation_privileges":
            names = "namespace_name relation_name privilege_type identity_type identity_name"
            return names, self.readers
        if view == "svv_all_tables":
            names = "database_name schema_name table_name table_type"
            return names, [("shop", *own) for own in self.objects()]
        if view == "pg_views":
            return "schemaname viewname definition", self.definitions()
        if view == "pg_namespace":
            return "nspname", [(name,) for name in self.schemas()]
        return "table_schema table_name table_type", self.objects()

    def _number_and_modifier(self, kind):
        if decimal := re.fullmatch(r"DECIMAL\((\d+),(\d+)\)", kind):
            return 1700, (int(decimal[1]) << 16) + int(decimal[2]) + 4
        return dict(self._TYPES)[kind], -1


STAND_INS = {own.dialect: own for own in (BigQueryService, DatabricksService, RedshiftService)}
