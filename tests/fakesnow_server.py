"""fakesnow's server, mended where it mishandles SQL that Snowflake's manual allows.

It runs in fakesnow's own environment: `python fakesnow_server.py PORT`. Each `mend_` function says
what fakesnow lacks.
"""

import itertools
import json
import re
import sys
import threading
from importlib import import_module

import duckdb
import fakesnow.transforms as transforms
import pyarrow as pa
import pyarrow.compute as pc
import sqlglot
import uvicorn
from fakesnow import arrow, copy_into, info_schema
from fakesnow.cursor import FakeSnowflakeCursor
from fakesnow.variables import Variables
from snowflake.connector.errors import ProgrammingError
from sqlglot import exp
from starlette.responses import JSONResponse
from starlette.routing import Route

server = import_module("fakesnow.server")  # The package has a function of that name too.
Type = exp.DataType.Type
_by_id, _ids = {}, itertools.count(1)
# DuckDB refuses the second of two changes to its catalog or to a row, where Snowflake waits.
_writing = threading.RLock()


def mend_the_list_of_tables():
    """Its information_schema.tables leaves out the views."""
    info_schema.SQL_CREATE_INFORMATION_SCHEMA_TABLES_VIEW.template += """
        union all by name
        select database_name as "TABLE_CATALOG", schema_name as "TABLE_SCHEMA",
            view_name as "TABLE_NAME", 'VIEW' as "TABLE_TYPE"
        from duckdb_views
        where database_name = '${catalog}' and schema_name != '_fs_information_schema'
    """


def mend_text():
    """It takes a $word inside a string or a name for a variable, and pastes names into its SQL."""
    Variables.inline_variables = lambda _, text: text
    transforms.extract_text_length = lambda node: node


def mend_numbers():
    """It keeps NUMBER(38,0) in 64 bits, and makes a float of every sum."""
    narrowed = transforms.integer_precision
    transforms.integer_precision = lambda node: (
        (node if node.is_type(Type.DECIMAL) and node.expressions else narrowed(node))
        if isinstance(node, exp.DataType)
        else node
    )
    transforms.numeric_agg_implicit_cast = lambda node: node


def mend_timestamps():
    """It has no nanoseconds. Here TIMESTAMP_NTZ(9) has, and the other timestamps say scale 6."""
    in_microseconds, described = transforms.timestamp_ntz, server.describe_as_rowtype
    as_struct = arrow.timestamp_to_sf_struct

    def timestamp_ntz(node):
        if isinstance(node, exp.DataType) and node.is_type(Type.TIMESTAMPNTZ):
            if [size.name for size in node.expressions] == ["9"]:
                return exp.DataType(this=Type.TIMESTAMP_NS)
        elif isinstance(node, exp.DataType) and node.is_type(Type.TIMESTAMPTZ, Type.TIME):
            return exp.DataType(this=node.this)
        elif isinstance(node, exp.Extract) and node.name.upper() == "NANOSECOND":
            nanoseconds = exp.Anonymous(this="nanosecond", expressions=[node.expression])
            return exp.paren(nanoseconds % 1_000_000_000)
        return in_microseconds(node)

    def describe_as_rowtype(results):
        columns = described(results)
        for column, (_, kind, *_) in zip(columns, results, strict=True):
            if kind in ("TIMESTAMP", "TIMESTAMP WITH TIME ZONE"):
                column["scale"] = 6
        return columns

    def timestamp_to_sf_struct(values):
        values = values.combine_chunks()
        if values.type == pa.timestamp("us"):  # At this scale the connector expects one number.
            return values.cast(pa.int64())
        own = as_struct(values.cast(pa.timestamp("us", values.type.tz), safe=False))
        parts = own.flatten()
        if values.type.unit == "ns":
            seconds = pc.floor_temporal(values, unit="second").cast(pa.int64())
            fraction = pc.subtract(values.cast(pa.int64()), seconds).cast(pa.int32())
            parts[:2] = pc.divide(seconds, 1_000_000_000), fraction
        # Without the mask, a NULL would reach the client as 1970.
        parts = [part.fill_null(0) for part in parts]
        return pa.StructArray.from_arrays(parts, fields=list(own.type), mask=values.is_null())

    transforms.timestamp_ntz, server.describe_as_rowtype = timestamp_ntz, describe_as_rowtype
    arrow.timestamp_to_sf_struct = timestamp_to_sf_struct


def mend_collations():
    """It passes Snowflake's names on to DuckDB. Here 'en-ci' and '' have their meanings."""
    own = transforms.tag

    def collated(node):
        for part in ("expression", "this") if "Collate" in type(node).__name__ else ():
            if isinstance(name := node.args.get(part), exp.Literal):
                node.set(part, exp.to_identifier({"": "C", "en-ci": "NOCASE"}[name.this], True))
                break
        return own(node)

    transforms.tag = collated


def mend_uploads():
    """It poses as Google's storage without naming a region, and takes no OVERWRITE or FILES."""
    own = server.gcs_stage_info

    def stage_info(request, statement, upload):
        upload["overwrite"] = True
        # With an endpoint, the client has no reason to leave loopback.
        return own(request, statement, upload) | {"region": "local", "endPoint": request.url.netloc}

    server.gcs_stage_info = stage_info
    copy_into._source_urls = lambda folder, files: [folder + file for file in files]


def mend_statements():
    """It runs several statements at once, cancels none, and answers most errors with HTTP 500."""
    execute = FakeSnowflakeCursor.execute

    def checked(cursor, text, *arguments, **options):
        if cancelled := re.fullmatch(r"SELECT SYSTEM\$CANCEL_ALL_QUERIES\((\d+)\)", text):
            _by_id[int(cancelled[1])]._duck_conn.interrupt()
            text = "SELECT 'cancelled'"
        if ";" in text and len([s for s in sqlglot.parse(text, "snowflake") if s]) > 1:
            message = "Actual statement count did not match the desired statement count 1."
            raise ProgrammingError(message, 8, "0A000")
        try:
            if text.lstrip().upper().startswith("SELECT"):
                return execute(cursor, text, *arguments, **options)
            with _writing:
                return execute(cursor, text, *arguments, **options)
        except ProgrammingError as error:
            if "already exists" not in error.msg:
                raise
            # fakesnow gives it the number of a missing or hidden object.
            raise ProgrammingError(error.raw_msg, 2002, "42710") from None
        except duckdb.InterruptException:
            raise ProgrammingError("SQL execution canceled", 604, "57014") from None
        except duckdb.Error as error:
            raise ProgrammingError(str(error), 100000, "22000") from None

    FakeSnowflakeCursor.execute = checked


async def login(request):
    """Its answer lacks what version 5 of the connector needs, and the session's number."""
    # The session that cancels a slow write must not wait for that write.
    is_locked = _writing.acquire(timeout=10)
    try:
        answer = json.loads((await server.login_request(request)).body)
    finally:
        if is_locked:
            _writing.release()
    number, validity = next(_ids), {"validityInSeconds": 3600, "masterValidityInSeconds": 14400}
    answer["data"] |= {"sessionId": number, "masterToken": "dummy", **validity}
    _by_id[number] = server.sessions[answer["data"]["token"]]
    return JSONResponse(answer)


if __name__ == "__main__":
    for name, mend in list(globals().items()):
        if name.startswith("mend_"):
            mend()
    server.app.router.routes.insert(0, Route("/session/v1/login-request", login, methods=["POST"]))
    uvicorn.run(server.app, host="127.0.0.1", port=int(sys.argv[1]), access_log=False)
