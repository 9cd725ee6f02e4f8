"""What a SOURCE or destination string points at."""

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

import sqlalchemy as sa

from mdcore_connectors.errors import SourceError
from mdcore_connectors.files.formats import PACKED_SUFFIXES, TABLE_SUFFIXES
from mdcore_connectors.redaction import mask_url, remember_secret, remember_secrets_in
from mdcore_connectors.url_secrets import has_stray_option, is_known_option

Kind = Literal["server", "duckdb", "sqlite", "file", "folder"]
_BY_SUFFIX: dict[str, Kind] = {
    **dict.fromkeys((".duckdb", ".ddb"), "duckdb"),
    **dict.fromkeys((".sqlite", ".sqlite3", ".db"), "sqlite"),
    **dict.fromkeys((*TABLE_SUFFIXES, *PACKED_SUFFIXES), "file"),
}
_DEFAULT_PORTS = {"postgresql": 5432, "mysql": 3306}
_BACKEND_ALIASES = {"postgres": "postgresql", "mariadb": "mysql"}
_PORT_AND_OPTIONS = re.compile(r"([\w:]*\]:?)?\d*(/[\w./-]*)?\?[\w-]+=")
_URL_HELP = (
    "The database URL cannot be read. Write it as postgresql://user:${PASSWORD}@host/database. "
    "A password that is written out needs its special characters percent-encoded (@ as %40)."
)


@dataclass(frozen=True)
class Location:
    """A database, a file or a folder.

    `identity` names it without any credential, so it can be shown and stored. It is the same
    whichever user or driver a URL names.
    """

    kind: Kind
    backend: str
    identity: str
    path: Path = Path()
    url: sa.URL | None = field(default=None, repr=False)

    def __str__(self) -> str:
        return self.identity

    @property
    def is_database(self) -> bool:
        return self.kind in ("server", "duckdb", "sqlite")

    @property
    def stem(self) -> str:
        """The file's name without its format and its packing: x for x.csv.gz."""
        inner = Path(self.path.stem)
        is_packed = self.path.suffix.lower() in PACKED_SUFFIXES
        return (
            inner.stem if is_packed and inner.suffix.lower() in TABLE_SUFFIXES else self.path.stem
        )


def locate(text: str) -> Location:
    if "://" not in text:
        return _locate_path(text)
    remember_secrets_in(text)
    try:
        url = sa.make_url(text.strip())
    except (sa.exc.ArgumentError, ValueError):
        raise SourceError(_URL_HELP) from None
    if _is_split_at_a_password(url):
        raise SourceError(_URL_HELP)
    if url.password:
        remember_secret(url.password)
    backend = _BACKEND_ALIASES.get(url.get_backend_name(), url.get_backend_name())
    if backend in ("duckdb", "sqlite"):
        if not url.database or url.database == ":memory:":
            raise SourceError(f"Name a file in the URL, as in {backend}:///data.{backend}.")
        return _at(url.database, "duckdb" if backend == "duckdb" else "sqlite")
    # Some other drivers, such as Db2's, do take options after the database's name.
    if backend in _DEFAULT_PORTS and has_stray_option(f"{url.host}/{url.database}"):
        raise SourceError("In a database URL, write ? before the first option, and & between them.")
    host = url.host or url.query.get("host") or url.query.get("unix_socket") or "localhost"
    port = url.port or url.query.get("port") or _DEFAULT_PORTS.get(backend)
    address = f"{'localhost' if host == '127.0.0.1' else host}{f':{port}' if port else ''}"
    identity = mask_url(f"{backend}://{address}/{url.database or ''}")
    return Location("server", backend, identity, url=url)


def _is_split_at_a_password(url: sa.URL) -> bool:
    """Whether the parser seems to have cut the URL in the middle of a password.

    After an unencoded `@`, the rest of a password would be taken for the host and shown in
    messages.
    """
    if url.host and "@" in url.host + (url.database or ""):
        return True
    if "?" in (url.username or "") or _PORT_AND_OPTIONS.match(url.password or ""):
        return True
    with_at = (name for name, value in url.query.items() if "@" in f"{name}{value}")
    return url.password is not None and not all(map(is_known_option, with_at))


def _locate_path(text: str) -> Location:
    if re.search(r"(?i)\b(password|pwd)\s*=", text) or re.match(r"\w{3,}:.*:.*@", text):
        raise SourceError(_URL_HELP)
    path = Path(text).expanduser()
    kind = "folder" if path.is_dir() else _BY_SUFFIX.get(path.suffix.lower())
    if kind == "file" and text.endswith("/") and not path.is_file():
        kind = "folder"
    # A file named .dat or .data may be a database too.
    if path.is_file() and (kind != "file" or path.suffix.lower() in (".dat", ".data")):
        with path.open("rb") as file:
            head = file.read(16)
        kind = "duckdb" if head[8:12] == b"DUCK" else "sqlite" if head[:6] == b"SQLite" else kind
    if kind is None and (path.is_file() or (path.suffix and not text.endswith("/"))):
        raise SourceError(
            f"The type of {text} is not known. Give a database URL, a .duckdb or .sqlite file, "
            f"a folder ending in /, or a data file: {', '.join(TABLE_SUFFIXES)}, which may be "
            f"packed as {', '.join(PACKED_SUFFIXES)}."
        )
    return _at(text, kind or "folder")


def _at(text: str, kind: Kind) -> Location:
    path = Path(text).expanduser().resolve()
    return Location(kind, kind, str(path), path)
