"""Connecting to PostgreSQL in a way that tells why an attempt failed.

psycopg reports a failed connection as text alone, in the server's language. So the handshake is
driven here, with libpq told to put the SQLSTATE in its message.
"""

import ctypes
import os
import re
import selectors
import socket
import sys
import time
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import psycopg
from psycopg import pq
from psycopg.conninfo import conninfo_attempts, make_conninfo, timeout_from_conninfo

from mdcore_connectors.databases.alchemy import ConnectError, OptionError, first_line
from mdcore_connectors.errors import suggestion

_DEFAULTS = {"connect_timeout": 30, "application_name": "mdcore", "keepalives_idle": 60}
_DEMANDS_TLS = ("require", "verify-ca", "verify-full")
_TLS_HELP = "For TLS, write sslmode=require or sslmode=verify-full."
_TERSE, _VERBOSE = 1, 2  # libpq's PQERRORS_DEFAULT and PQERRORS_VERBOSE.
_SQLSTATE = re.compile(r"^.*?:  ([0-9A-Z]{5}): ", re.MULTILINE)
_NEGOTIATING = (pq.ConnStatus.SSL_STARTUP, pq.ConnStatus.GSS_STARTUP)


def connect(given: Mapping[str, Any]) -> psycopg.Connection[Any]:
    options = _checked(given)
    try:
        seconds = timeout_from_conninfo(options)
        attempts = conninfo_attempts(options)
    except psycopg.ProgrammingError as error:
        raise OptionError(f"{first_line(error)}. Correct the URL.") from None
    except psycopg.OperationalError as error:  # The host's name was not found.
        raise ConnectError(first_line(error), transient=True) from None
    failures = []
    for attempt in attempts:
        try:
            handle = _handshake(make_conninfo("", **attempt).encode(), seconds)
        except ConnectError as failure:
            failures.append(failure)
            continue
        if options.get("sslmode") in _DEMANDS_TLS and not (handle.ssl_in_use or handle.used_gssapi):
            handle.finish()
            raise OptionError("a Unix socket has no TLS. Name a host, or leave out sslmode.")
        connection: psycopg.Connection[Any] = psycopg.Connection(handle)
        connection.prepare_threshold = None  # A prepared plan would outlive a view's shape.
        return connection
    # A host name often has an address at which nothing listens. If a server refused us at another
    # address, that is the error to report.
    raise min(failures, key=lambda failure: failure.transient)


def _checked(given: Mapping[str, Any]) -> dict[str, Any]:
    known = {option.keyword.decode() for option in pq.Conninfo.get_defaults()}
    options = {**_DEFAULTS, **given}
    options.pop("prepare_threshold", None)  # psycopg's own option, which `connect` sets.
    if options.pop("requiressl", "0") != "0":
        options.setdefault("sslmode", "require")
    for name, value in options.items():
        if name not in known:
            remedy = _TLS_HELP if re.search("ssl|tls", name.lower()) else suggestion(name, known)
            raise OptionError(f"PostgreSQL has no URL option {name!r}. {remedy}")
        if isinstance(value, tuple):
            raise OptionError(f"the URL gives {name!r} twice. Give it once.")
    # Given a certificate alone, libpq would still fall back on plain text.
    if {"sslrootcert", "sslcert"} & options.keys() and "PGSSLMODE" not in os.environ:
        is_public = options.get("sslrootcert") == "system"
        options.setdefault("sslmode", "verify-full" if is_public else "require")
    return options


def _handshake(conninfo: bytes, seconds: float) -> pq.abc.PGconn:
    handle = pq.PGconn.connect_start(conninfo)
    try:
        if handle.status == pq.ConnStatus.BAD:
            detail = _message(handle)
            if pq.PGconn.ping(conninfo) == pq.Ping.NO_ATTEMPT:
                raise OptionError(f"{detail}. Correct the URL.")
            raise ConnectError(detail, transient=True)
        _poll_until_connected(handle, time.monotonic() + seconds)
    except BaseException:
        handle.finish()
        raise
    _set_verbosity(handle, _TERSE)
    handle.nonblocking = 1
    return handle


def _poll_until_connected(handle: pq.abc.PGconn, deadline: float) -> None:
    gives_codes = _set_verbosity(handle, _VERBOSE)
    state: int = pq.PollingStatus.WRITING
    while state != pq.PollingStatus.OK:
        is_reading = state == pq.PollingStatus.READING
        with selectors.DefaultSelector() as selector:
            event = selectors.EVENT_READ if is_reading else selectors.EVENT_WRITE
            selector.register(handle.socket, event)
            if not selector.select(deadline - time.monotonic()):
                raise ConnectError("the server did not answer in time", transient=True)
        # If the error has no SQLSTATE, a server that sent an answer is taken to have refused us.
        # One that only hung up may be worth another try.
        can_refuse = handle.status in _NEGOTIATING or not gives_codes
        is_refusal = can_refuse and is_reading and _has_answer(handle.socket)
        if (state := handle.connect_poll()) == pq.PollingStatus.FAILED:
            raise _failure(handle, is_refusal or handle.needs_password)


def _failure(handle: pq.abc.PGconn, is_refusal: bool) -> ConnectError:
    if codes := _SQLSTATE.findall(handle.get_error_message()):
        # Poolers answer a wrong password or database with 08P01.
        is_refusal = codes[-1] == "08P01" or codes[-1][:2] not in ("08", "40", "53", "55", "57")
    return ConnectError(_message(handle), transient=not is_refusal)


def _message(handle: pq.abc.PGconn) -> str:
    text = handle.get_error_message()
    coded = list(_SQLSTATE.finditer(text))
    return text[coded[-1].start() if coded else 0 :].strip().partition("\n")[0].rstrip(".")


def _has_answer(descriptor: int) -> bool:
    with suppress(OSError), socket.socket(fileno=socket.dup(descriptor)) as peer:
        return bool(peer.recv(1, socket.MSG_PEEK))
    return False


def _set_verbosity(handle: pq.abc.PGconn, level: int) -> bool:
    """Set how much libpq's error messages say, and return whether that worked.

    psycopg does not wrap this call, so it is looked up in the libpq that its C extension loaded.
    """
    try:
        extension = ctypes.CDLL(sys.modules[type(handle).__module__].__file__)
        extension.PQsetErrorVerbosity(ctypes.c_void_p(handle.pgconn_ptr), level)
    except (OSError, AttributeError):
        return False
    return True
