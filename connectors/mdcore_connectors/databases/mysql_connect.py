"""A MySQL URL's options as the driver's arguments, and what a failed connection means.

The driver takes Python values. Given the URL's text, it would read `ssl_disabled=false` as true.
"""

import socket
import ssl
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import pymysql
import sqlalchemy as sa
from pymysql.constants import CLIENT, ER

from mdcore_connectors.databases.alchemy import ConnectError, OptionError
from mdcore_connectors.errors import suggestion

_TEXTS = (
    *("host", "user", "password", "database", "unix_socket", "bind_address", "program_name"),
    *("collation", "sql_mode", "init_command", "read_default_file", "read_default_group"),
)
_NUMBERS = (
    *("port", "connect_timeout", "read_timeout", "write_timeout"),
    *("max_allowed_packet", "client_flag"),
)
_SWITCHES = ("local_infile", "binary_prefix")
_SET_BY_MDCORE = ("charset", "use_unicode", "autocommit")
_TLS_TEXTS = ("ssl_ca", "ssl_capath", "ssl_cert", "ssl_key", "ssl_key_password", "ssl_cipher")
_TLS_SWITCHES = ("ssl", "ssl_disabled", "ssl_verify_cert", "ssl_verify_identity")
_TLS = ("ssl_mode", *_TLS_SWITCHES, *_TLS_TEXTS)
_MODES = ("DISABLED", "PREFERRED", "REQUIRED", "VERIFY_CA", "VERIFY_IDENTITY")
_ALIASES = {
    "db": "database",
    "passwd": "password",
    "ssl-mode": "ssl_mode",
    "ssl_check_hostname": "ssl_verify_identity",
}
_TRUTH = {
    **dict.fromkeys(("true", "yes", "on", "y", "t", "1"), True),
    **dict.fromkeys(("false", "no", "off", "n", "f", "0"), False),
}
_SERVER_BUSY = (1040, 1041, 1047, 1053, 1135, 1203, 1226, 1927, 3032)
_NETWORK_FAILED = (1158, 1159, 1160, 1161, 2002, 2003, 2006, 2013)
_KEEPALIVE_SECONDS = 60


def connect(url: sa.URL) -> Any:
    try:
        connection = _log_in(_arguments(url))
    except ValueError as error:
        raise OptionError(f"{error}. Correct the URL.") from None
    except pymysql.Error as error:
        raise _failure(error) from None
    # As in PostgreSQL: these packets keep a firewall from forgetting an idle connection.
    with suppress(AttributeError, OSError):
        connection._sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_KEEPIDLE, _KEEPALIVE_SECONDS)
    return connection


def _log_in(arguments: dict[str, Any]) -> Any:
    """Connect with the password in UTF-8, and if that is denied, in Latin-1.

    The server compares bytes, and has the password in the encoding of the client that set it.
    """
    password = arguments.pop("password", "")
    try:
        return pymysql.connect(**arguments, password=password.encode())
    except pymysql.OperationalError as error:
        if error.args[0] != ER.ACCESS_DENIED_ERROR or not "\x80" <= max(password or " ") <= "\xff":
            raise
    return pymysql.connect(**arguments, password=password.encode("latin-1"))


def _failure(error: Exception) -> ConnectError:
    code, cause = next(iter(error.args), None), getattr(error, "original_exception", None)
    detail = str(error.args[-1] if error.args else error).rstrip(".")
    if isinstance(cause, ssl.SSLError):
        return ConnectError(detail, isinstance(cause, ssl.SSLEOFError | ssl.SSLZeroReturnError))
    is_garbled = not isinstance(code, int)  # The driver got an incomplete packet.
    return ConnectError(detail, is_garbled or code in (*_SERVER_BUSY, *_NETWORK_FAILED))


def _arguments(url: sa.URL) -> dict[str, Any]:
    options: dict[str, Any] = url.translate_connect_args(username="user")
    for spelled, text in url.query.items():
        if not isinstance(text, str):
            raise OptionError(f"the URL gives {spelled!r} twice. Give it once.")
        if (name := _ALIASES.get(spelled, spelled)) not in _SET_BY_MDCORE:
            options[name] = _value(name, text)
    tls = {name: options.pop(name) for name in _TLS if name in options}
    mode = _tls_mode(tls)
    if mode == "DISABLED":
        options["ssl_disabled"] = True
    elif mode != "PREFERRED":
        if {"read_default_file", "read_default_group"} & options.keys():
            raise OptionError("TLS options would override the option file's. Put them all there.")
        options["ssl"] = _tls_context(mode, tls)
    flags = options.get("client_flag", 0) | CLIENT.FOUND_ROWS
    return {**options, "charset": "utf8mb4", "client_flag": flags}


def _value(name: str, text: str) -> str | int | bool:
    if name in (*_TEXTS, *_TLS_TEXTS):
        return text
    if name in _NUMBERS:
        if not text.isdecimal():
            raise OptionError(f"the option {name} takes a whole number. Correct the URL.")
        return int(text)
    if name in (*_SWITCHES, *_TLS_SWITCHES):
        if text.lower() not in _TRUTH:
            raise OptionError(f"the option {name} takes true or false. Correct the URL.")
        return _TRUTH[text.lower()]
    if name == "ssl_mode":
        if text.upper() not in _MODES:
            raise OptionError(f"the option ssl_mode takes one of {', '.join(_MODES)}.")
        return text.upper()
    remedy = suggestion(name, [*_TEXTS, *_NUMBERS, *_SWITCHES, *_TLS])
    if "ssl" in name.lower() or "tls" in name.lower():
        remedy = "For TLS, write ssl=true or ssl_mode=VERIFY_IDENTITY."
    raise OptionError(f"MySQL has no URL option {name!r}. {remedy}")


def _tls_mode(tls: Mapping[str, Any]) -> str:
    """The strictest TLS mode that any of the options asks for."""
    asked = [tls["ssl_mode"]] if "ssl_mode" in tls else []
    if "ssl" in tls:
        asked.append("REQUIRED" if tls["ssl"] else "DISABLED")
    if "ssl_disabled" in tls:
        asked.append("DISABLED" if tls["ssl_disabled"] else "REQUIRED")
    if tls.keys() & _TLS_TEXTS:
        asked.append("REQUIRED")
    if tls.get("ssl_verify_cert"):
        asked.append("VERIFY_CA")
    if tls.get("ssl_verify_identity"):
        asked.append("VERIFY_IDENTITY")
    if tls.keys() & {"ssl_ca", "ssl_capath"} and tls.get("ssl_verify_cert", True):
        # A CA with no other setting means that the host name is checked too, as in the driver.
        is_settled = tls.keys() & {"ssl_mode", "ssl_verify_cert", "ssl_verify_identity"}
        asked.append("VERIFY_CA" if is_settled else "VERIFY_IDENTITY")
    mode: str = max(asked, key=_MODES.index, default="PREFERRED")
    if "DISABLED" in asked and mode != "DISABLED":
        raise OptionError("one option turns TLS off, and another asks for it. Remove one.")
    return mode


def _tls_context(mode: str, tls: Mapping[str, Any]) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=tls.get("ssl_ca"), capath=tls.get("ssl_capath"))
        if "ssl_cert" in tls:
            # With no password at all, OpenSSL would ask for one at the terminal.
            password = tls.get("ssl_key_password", "")
            context.load_cert_chain(tls["ssl_cert"], tls.get("ssl_key"), password)
        if "ssl_cipher" in tls:
            context.set_ciphers(tls["ssl_cipher"])
    except OSError as error:
        given = ", ".join(name for name in _TLS_TEXTS if name in tls)
        raise OptionError(f"TLS cannot be set up ({error}). Check {given}.") from None
    context.verify_flags &= ~ssl.VERIFY_X509_STRICT  # MySQL's own certificates would fail it.
    context.check_hostname = mode == "VERIFY_IDENTITY"
    if mode == "REQUIRED":
        context.verify_mode = ssl.CERT_NONE
    return context
