"""What a SOURCE or destination string points at."""

import re
from dataclasses import dataclass, field
from itertools import takewhile
from pathlib import Path, PurePosixPath
from typing import Literal
from urllib.parse import unquote

import sqlalchemy as sa

from mdcore_connectors.errors import SourceError
from mdcore_connectors.files.formats import PACKED_SUFFIXES, TABLE_SUFFIXES
from mdcore_connectors.redaction import mask_url, remember_secret, remember_secrets_in
from mdcore_connectors.url_secrets import OBJECT_ADDRESS, has_stray_option, is_known_option

Kind = Literal["server", "duckdb", "sqlite", "file", "folder", "lake"]
_BY_SUFFIX: dict[str, Kind] = {
    **dict.fromkeys((".duckdb", ".ddb"), "duckdb"),
    **dict.fromkeys((".sqlite", ".sqlite3", ".db"), "sqlite"),
    **dict.fromkeys((*TABLE_SUFFIXES, *PACKED_SUFFIXES), "file"),
}
_DEFAULT_PORTS = {"postgresql": 5432, "mysql": 3306}
_BACKEND_ALIASES = {"postgres": "postgresql", "mariadb": "mysql"}
_PORT_AND_OPTIONS = re.compile(r"([\w:]*\]:?)?\d*(/[\w./-]*)?\?[\w-]+=")
_STORES = {"s3": "s3", "s3a": "s3", "gs": "gs", "az": "az", "abfs": "az", "abfss": "az"}
_STORE_OPTIONS = {"s3": ("endpoint", "region", "profile", "anonymous"), "gs": (), "az": ()}
_CATALOG_TABLE = re.compile(r"(?i:iceberg)://([\w.-]+)/([^/?@:&=]+\.[^/?@:&=.]+)(?=\?|$)")
WILDCARD = re.compile(r"[*?]|\[[^/]+\]")
ICEBERG_METADATA = re.compile(r"(^|/)metadata/[^/]+\.metadata\.json(\.gz)?$")
_URL_HELP = (
    "The database URL cannot be read. Write it as postgresql://user:${PASSWORD}@host/database. "
    "A password that is written out needs its special characters percent-encoded (@ as %40)."
)


@dataclass(frozen=True)
class Location:
    """A database, a local file or folder, or a place in a lake.

    `identity` names it without any credential, so it can be shown and stored. It is the same
    whichever user or driver a URL names.

    A lake's `uri` has no options, and no slash at its end. Its `backend` is s3, gs or az for object
    storage, iceberg for a table in a catalog, and local for a glob or an Iceberg metadata file.
    """

    kind: Kind
    backend: str
    identity: str
    path: Path = Path()
    url: sa.URL | None = field(default=None, repr=False)
    uri: str = ""
    options: tuple[tuple[str, str], ...] = field(default=(), repr=False, compare=False)

    def __str__(self) -> str:
        return self.identity

    @property
    def is_database(self) -> bool:
        return self.kind in ("server", "duckdb", "sqlite")

    @property
    def server(self) -> str:
        """A server's scheme, host and port."""
        return "/".join(self.identity.split("/")[:3])

    @property
    def stem(self) -> str:
        """The table's name: x for x.csv.gz, for x/year=2026/*.parquet and for a catalog's db.x."""
        if self.backend == "iceberg":
            return self.uri.rpartition(".")[2]
        if self.kind not in ("lake", "folder"):
            return _file_stem(self.path.name)
        parts = PurePosixPath(ICEBERG_METADATA.sub("", self.uri) or self.path).parts
        plain = takewhile(lambda part: not (self.uri and WILDCARD.search(part)), parts)
        name = next((part for part in reversed([*plain]) if "=" not in part), "")
        is_file = _BY_SUFFIX.get(PurePosixPath(name).suffix.lower()) == "file"
        return (_file_stem(name) if is_file else name).strip("/") or "lake"


def _file_stem(name: str) -> str:
    outer = PurePosixPath(name)
    inner = PurePosixPath(outer.stem)
    is_packed = outer.suffix.lower() in PACKED_SUFFIXES
    return inner.stem if is_packed and inner.suffix.lower() in TABLE_SUFFIXES else outer.stem


def locate(text: str) -> Location:
    if "://" not in text:
        return _locate_path(text)
    remember_secrets_in(text)
    scheme = text.strip().partition("://")[0].lower()
    if scheme in _STORES:
        return _locate_objects(text.strip(), scheme)
    return _locate_in_catalog(text.strip()) if scheme == "iceberg" else _locate_database(text)


def _locate_objects(text: str, scheme: str) -> Location:
    address, backend = OBJECT_ADDRESS.match(text), _STORES[scheme]
    if address is None or has_stray_option(address[0]):
        raise SourceError(
            f"The URL cannot be read. Write it as {scheme}://bucket/path, with ? before any "
            "options. Credentials go in the environment, and not in the URL."
        )
    options, known = _options(text[address.end() + 1 :]), _STORE_OPTIONS[backend]
    if any(name not in known for name, _ in options):
        takes = f"only the options {', '.join(known)}" if known else "no options"
        raise SourceError(
            f"A URL that starts with {scheme}:// takes {takes}. Put credentials and other settings "
            "in the environment, and use * in place of ? as a wildcard."
        )
    path = address[0].partition("://")[2].rstrip("/")
    uri = f"{'s3' if backend == 's3' else scheme}://{path}"
    return Location("lake", backend, uri, uri=uri, options=options)


def _locate_in_catalog(text: str) -> Location:
    table = _CATALOG_TABLE.match(text)
    if table is None:
        raise SourceError(
            "The Iceberg URL cannot be read. Write it as iceberg://catalog/namespace.table."
        )
    uri = f"iceberg://{table[1]}/{table[2]}"
    return Location("lake", "iceberg", uri, uri=uri, options=_options(text[table.end() + 1 :]))


def _options(text: str) -> tuple[tuple[str, str], ...]:
    pairs = (piece.partition("=") for piece in text.split("&") if piece)
    return tuple((name, unquote(value)) for name, _, value in pairs)


def _locate_database(text: str) -> Location:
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
    if _is_glob(path) or (ICEBERG_METADATA.search(str(path.absolute())) and path.is_file()):
        uri = str(path.resolve())
        return Location("lake", "local", uri, Path(uri), uri=uri)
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


def _is_glob(path: Path) -> bool:
    """A name that exists is no pattern, and nor is a new database or folder such as out[1]/."""
    kind = _BY_SUFFIX.get(path.suffix.lower())
    if path.exists() or kind in ("duckdb", "sqlite"):
        return False
    return bool(re.search(r"[*?]", str(path)) or (kind == "file" and WILDCARD.search(str(path))))


def _at(text: str, kind: Kind) -> Location:
    path = Path(text).expanduser().resolve()
    return Location(kind, kind, str(path), path)
