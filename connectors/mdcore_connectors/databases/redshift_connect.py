"""Connecting to Redshift with psycopg, or with Amazon's driver if the URL names it."""

import re
from collections.abc import Mapping
from inspect import signature
from typing import Any

import certifi
import psycopg
import sqlalchemy as sa

from mdcore_connectors.databases import postgres_connect
from mdcore_connectors.databases.alchemy import ConnectError, OptionError
from mdcore_connectors.errors import suggestion
from mdcore_connectors.extras import require

_FLAGS = {"true": True, "1": True, "false": False, "0": False}


def uses_amazons_driver(url: sa.URL) -> bool:
    return url.drivername.endswith("+redshift_connector")


def _amazons_driver() -> Any:
    return require("redshift_connector", "redshift", "A redshift+redshift_connector URL")


def connect(url: sa.URL) -> Any:
    """As with sqlalchemy-redshift, the server's certificate is checked unless the URL says not."""
    if uses_amazons_driver(url):
        given = url.translate_connect_args(username="user") | _typed(url.query)
        own = {"sslmode": "verify-full", "application_name": "mdcore"}
        # A prepared plan would outlive its table, and a float would round a decimal.
        fixed = {"max_prepared_statements": 0, "numeric_to_float": False}
        connection = _amazons_driver().connect(**(own | given | fixed))
    else:
        given = url.translate_connect_args(username="user", database="dbname") | dict(url.query)
        if str(given.setdefault("sslmode", "verify-full")).startswith("verify"):
            given.setdefault("sslrootcert", certifi.where())
        connection = postgres_connect.connect(given | {"client_encoding": "utf8"})
    connection.autocommit = True
    return connection


def _typed(options: Mapping[str, Any]) -> dict[str, Any]:
    """The driver would take the text "false" for true."""
    known, typed = signature(_amazons_driver().connect).parameters, dict[str, Any]()
    for name, text in options.items():
        if name == "client_encoding":
            continue
        if name not in known:
            raise OptionError(f"the driver has no URL option {name!r}. {suggestion(name, known)}")
        kind = str(known[name].annotation)
        try:
            if "List" in kind:
                typed[name] = text.split(",") if isinstance(text, str) else list(text)
            else:
                typed[name] = (
                    _FLAGS[text.lower()] if "bool" in kind else int(text) if "int" in kind else text
                )
        except (KeyError, ValueError, AttributeError, TypeError):
            raise OptionError(f"{name} cannot have that value. Correct the URL.") from None
    return typed


def declared_types(cursor: Any) -> list[tuple[str, int, int]]:
    """Each column's name, type number and modifier. Neither driver's description has all three."""
    names = [column[0] for column in cursor.description]
    if result := getattr(cursor, "pgresult", None):
        return [(name, result.ftype(j), result.fmod(j)) for j, name in enumerate(names)]
    fields = zip(names, cursor.ps["row_desc"], strict=True)
    return [(name, field["type_oid"], field["type_modifier"]) for name, field in fields]


def diagnosis(error: Exception, url: sa.URL) -> tuple[str, str] | ConnectError | None:
    """The server's SQLSTATE and words, or a failure to reach it. None if it is not a driver's."""
    if isinstance(error, ConnectError):
        return error
    if isinstance(error, psycopg.Error):
        words = filter(None, (error.diag.message_primary, error.diag.message_detail))
        if error.sqlstate or not isinstance(error, psycopg.OperationalError):
            return error.sqlstate or "", ": ".join(words) or str(error)
        return ConnectError(str(error).partition("\n")[0], transient=True)
    if not uses_amazons_driver(url):
        return None
    # With IAM, the driver lets boto's errors through.
    from_aws = type(error).__module__.startswith("botocore")
    if not (from_aws or isinstance(error, _amazons_driver().Error | OSError)):
        return None
    if error.args and isinstance(fields := error.args[0], dict):
        return fields.get("C", ""), ": ".join(fields[key] for key in "MD" if key in fields)
    is_lost = re.search("(?i)communication|BrokenPipe|time ?out|timed out|closed|reset", str(error))
    return ConnectError(str(error)[:300], bool(is_lost) and "CERTIFICATE" not in str(error))
