"""Splitting a URL into the parts that may be shown and those that may be secret.

A part is shown only if it is known to be harmless. Library parsers are no use here: a URL that is
mistyped, or has a raw `@` or `&` in its password, is the one that ends up in an error message.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from urllib.parse import unquote

REFERENCE = re.compile(r"\$\{(secret:)?([^}]+)\}")
# Other schemes may take a token in place of the user's name.
_SCHEMES_WITH_USERS = re.compile(
    r"(postgres(ql)?|mysql|mariadb|mssql|oracle|snowflake|redshift|trino|presto|clickhouse"
    r"|databricks|cockroachdb)(\+\w+)?://",
    re.IGNORECASE,
)
# A bucket and a key. Azure names its bucket as container@account, which is no login.
OBJECT_ADDRESS = re.compile(
    r"(?i)(?:(?:s3a?|gs|az)://|abfss?://(?:[\w-]+@)?)[\w.-]+(?:/[^?]*)?(?=\?|$)"
)
_HARMLESS_OPTIONS = re.compile(
    r"host(addr)?|port|user(name)?|dbname|database|schema|catalog|warehouse|role|account|region"
    r"|location|service(_name)?|driver|http_path|http_scheme|protocol|authenticator|unix_socket"
    r"|charset|collation|client_encoding|timezone|mode|uri|autocommit|local_infile|compress"
    r"|(fallback_)?application_name|program_name|target_session_attrs|load_balance_hosts"
    r"|(connect_|read_|write_|login_|tcp_user_)?timeout|keepalives(_idle|_interval|_count)?"
    r"|secure|verify|encrypt|trustservercertificate|channel_binding|gssencmode|krbsrvname"
    r"|ssl([-_]?(mode|ca|capath|cert|key|rootcert|crl|sni|cipher|disabled|negotiation))?"
    r"|ssl_verify_(cert|identity)|ssl_check_hostname|ssl_(min|max)_protocol_version"
    r"|final|join_use_nulls|passfile|credentials_path|private_key_file|read_default_(file|group)"
    r"|endpoint|profile|anonymous|type",
    re.IGNORECASE,
)
_SECRET_OPTION = re.compile(
    r"(?i)(ssl|[a-z]+_)*(passw(or)?d|passcode|pwd|secret|token|key|credentials)(_[a-z\d]+)*"
)
_PLAIN_VALUE = re.compile(r"[\w ./:@+,~\\{}-]*")
_HARMLESS_SETTINGS = re.compile(r"([ +]*-c[ +]*(search_path|\w+_timeout|role|timezone)=[\w,./]+)+")
_OPTIONS_START = re.compile(r"\?|;(?=[\w .-]+=)")
# Options that were joined to the address without their `?`.
_STRAY_START = re.compile(r"[&,\s]+(?=[\w.-]+=)")
_ADDRESS = re.compile(r"([\w.-]*|\[[\w:]+\])(:\d+)?(/[\w./-]*)?")


@dataclass(frozen=True)
class Part:
    """`secret` says what kind of secret the text may be. It is empty for harmless text."""

    text: str
    secret: str = ""


def is_harmless_option(name: str) -> bool:
    return bool(_HARMLESS_OPTIONS.fullmatch(name))


def is_known_option(name: str) -> bool:
    return is_harmless_option(name) or bool(_SECRET_OPTION.fullmatch(name))


def has_stray_option(text: str) -> bool:
    """Whether a host or database name holds an option, as when a URL has `&` in place of `?`."""
    names = re.findall(r"[&,;\s]([\w.-]+)=", text)
    return any(map(is_known_option, names))


def url_parts(url: str) -> list[Part]:
    """Split a URL into parts that give the URL again when joined, and mark the secret ones.

    A `${...}` reference and a file's path are not secret.
    """
    # A reference may hold a colon, so it is parsed as a word of the same length.
    plain = REFERENCE.sub(lambda found: "_" * len(found[0]), url)
    parts, start = [], 0
    for part in _parts(plain, starts_with_reference=url.startswith("${")):
        text = url[start : start + len(part.text)]
        start += len(text)
        parts.append(Part(text, part.secret if REFERENCE.sub("", text) else ""))
    return parts


def _parts(url: str, starts_with_reference: bool) -> Iterator[Part]:
    stored = OBJECT_ADDRESS.match(url)
    if stored and not has_stray_option(stored[0]):
        # An object's key may hold `@`, `=` and commas, as the folders of partitions do.
        yield Part(stored[0])
        if url != stored[0]:
            yield from (Part("?"), *_options(url[stored.end() + 1 :]))
    else:
        yield from _server_parts(url, starts_with_reference)


def _server_parts(url: str, starts_with_reference: bool) -> Iterator[Part]:
    scheme = re.match(r"\s*[\w+:.-]+://", url)
    if scheme is None and not starts_with_reference:
        is_connection_string = re.search(r"(?i)\b(password|pwd)\s*=|^[\w+]{3,}:.*@", url)
        yield Part(url, "url" if is_connection_string else "")
        return
    head = scheme[0] if scheme else ""
    yield Part(head)
    is_web = head.lower().lstrip().startswith("http")
    rest = url[len(head) :]
    login, at, _ = rest.rpartition("@")
    for stray in _STRAY_START.finditer(login):
        # The last `@` may then belong to an option's value, and not to a login.
        if _ADDRESS.fullmatch(login[: stray.start()].rpartition("@")[2]):
            yield Part(rest, "url")
            return
    first_option = _OPTIONS_START.search(login)
    if first_option and ("=" in login[first_option.end() :] or "/" in login):
        before = login[: first_option.start()]
        if _question_mark_may_be_in_password(before, login[first_option.end() :]):
            yield Part(rest, "url")
            return
        login, at, _ = before.rpartition("@")
    if at and not rest.startswith("/"):
        user, colon, password = login.partition(":")
        shows_user = scheme is None or _SCHEMES_WITH_USERS.match(head.lstrip())
        yield Part(user, "" if shows_user and re.fullmatch(r"[\w.@%+#$-]*", user) else "user")
        yield from (Part(colon), Part(password, "password"), Part(at))
        rest = rest[len(login) + 1 :]
    yield from _address_and_options(rest, is_web)


def _question_mark_may_be_in_password(before: str, options: str) -> bool:
    """For a URL with a `?` before its last `@`: whether the `?` may be part of a password.

    It is taken to start the options only if an address precedes it and known options follow it.
    """
    names = (piece.partition("=")[0] for piece in options.split("&"))
    has_address = _ADDRESS.fullmatch(before.split("@", 1)[-1])
    return not (has_address and all(map(is_known_option, names)))


def _address_and_options(text: str, is_web: bool) -> Iterator[Part]:
    start = "[?#;]" if is_web else _OPTIONS_START.pattern
    mark = re.search(f"{start}|{_STRAY_START.pattern}", text)
    address = text[: mark.start()] if mark else text
    # If `@host` was left out, `user:password` looks like a host with a port that is not a number.
    if odd_port := re.match(r"([\w.-]+:)(?!(\d*|_+)(?:[/,]|\W*$))", address):
        yield from (Part(odd_port[1]), Part(text[odd_port.end() :], "password"))
        return
    yield Part(address)
    if mark:
        yield Part(mark[0])
        yield from _options(text[mark.end() :])


def _options(text: str) -> Iterator[Part]:
    follows_secret = False
    for number, piece in enumerate(text.split("&")):
        yield Part("&" * bool(number))
        name, equals, value = piece.partition("=")
        if _is_harmless(name, unquote(value)):
            yield Part(piece)
            continue
        # After a secret, an unknown name may be the rest of that secret.
        is_name = is_known_option(name) or (not follows_secret and re.fullmatch(r"[\w.-]+", name))
        if equals and is_name:
            yield from (Part(name + equals), Part(value, name))
        else:
            yield Part(piece, "option")
        follows_secret = True


def _is_harmless(name: str, value: str) -> bool:
    if name == "options":
        return bool(_HARMLESS_SETTINGS.fullmatch(value))
    if re.search("://.*@", value):  # Another URL, with a login of its own.
        return False
    return is_harmless_option(name) and bool(_PLAIN_VALUE.fullmatch(value))
