"""Finding the tables that a job's names and patterns mean."""

import re
from collections.abc import Sequence
from contextlib import suppress
from fnmatch import fnmatchcase

from mdcore_connectors import sql
from mdcore_connectors.databases.base import Database, ObjectKind
from mdcore_connectors.errors import SourceError, StatementError, suggestion
from mdcore_connectors.names import STORE
from mdcore_connectors.sql import VERBATIM, Name

_PART = r'"(?:[^"]|"")+"|`[^`]+`|[^."`]+'
_OWN_NAME = re.compile(r"_*mdcore_|\Wmdcore_guard_")


def user_tables(db: Database, schema: str | None) -> dict[str, tuple[Name, ObjectKind]]:
    """The tables and views that are not mdcore's own, by their names without a schema.

    With no `schema`, the search path is used, and the first object of each name wins.
    """
    found: dict[str, tuple[Name, ObjectKind]] = {}
    for holder in [schema] if schema else db.search_path():
        for name, kind in db.objects(holder).items():
            if not _OWN_NAME.match(name):
                found.setdefault(name, (Name(holder, name), kind))
    return found


def matching_tables(db: Database, wanted: Sequence[str]) -> list[str]:
    """Expand the patterns in `wanted`, such as `sales.*`, to table names. Plain names are kept.

    A pattern leaves out mdcore's own tables, and partitions of a table that is also wanted.
    """
    matches = {text: _matches(db, text) for text in wanted if re.search(r"[*?\[]", text)}
    if not matches:
        return list(dict.fromkeys(wanted))
    parents = db.partition_parents()
    covered = {table for found in matches.values() for table in found.values()}
    for text in wanted:
        if parents and text not in matches:
            with suppress(SourceError):  # A missing table is reported by its own run.
                covered.add(resolve_table(db, text))
    names = []
    for text in wanted:
        if text in matches:
            names += [n for n, t in matches[text].items() if covered.isdisjoint(parents.get(t, ()))]
        else:
            names.append(text)
    return list(dict.fromkeys(names))


def _matches(db: Database, text: str) -> dict[str, Name]:
    """The tables that match a pattern, by the name that a job would use for each."""
    catalog, schema, pattern = _split_with_catalog(db, text)
    holder = sql.in_catalog(catalog, schema) if catalog and schema else schema
    fold = str.lower if db.capabilities.has_catalogs else str
    found = {
        ".".join(map(_quoted_if_needed, filter(None, (catalog, schema, name)))): table
        for name, (table, kind) in sorted(user_tables(db, holder).items())
        if fnmatchcase(fold(name.removeprefix(VERBATIM)), fold(pattern)) and table.schema != STORE
        if kind == "table" or STORE not in db.view_definition(table).lower()
    }
    if not found:
        raise SourceError(f"No table of {db.location} matches {text!r}. Correct the pattern.")
    return found


def _quoted_if_needed(part: str) -> str:
    if re.fullmatch(r'[^."`]+', part) and not part.startswith(VERBATIM):
        return part
    return '"' + part.removeprefix(VERBATIM).replace('"', '""') + '"'


def _unquoted(part: str) -> str:
    return part[1:-1].replace('""', '"') if part[0] in '"`' else part


def _parts(text: str) -> list[str]:
    """Of a name with one, two or three. Empty if it cannot be split."""
    is_whole = re.fullmatch(f"(?:(?:{_PART})\\.){{0,2}}(?:{_PART})", text)
    return re.findall(_PART, text) if is_whole else []


def _split_with_catalog(db: Database, text: str) -> tuple[str | None, str | None, str]:
    if db.capabilities.has_catalogs and len(parts := _parts(text)) == 3:
        catalog, schema, name = map(_unquoted, parts)
        return catalog, schema, name
    return None, *split_table_name(text)


def split_table_name(text: str) -> tuple[str | None, str]:
    """Split `orders`, `sales.orders` or `"odd.schema"."odd.table"` into a schema and a name."""
    parts = list(map(_unquoted, _parts(text)))
    if len(parts) not in (1, 2):
        return None, text
    return (parts[0] if len(parts) == 2 else None), parts[-1]


def _as_sql_reads(db: Database, text: str) -> Name | None:
    """The table that a warehouse with catalogs would take the name for, quotes and all."""
    parts = [db.known_name(_unquoted(p)) if p[0] in '"`' else db.folded(p) for p in _parts(text)]
    if not parts:
        return None
    *holders, name = parts
    schema = sql.in_catalog(*holders) if len(holders) == 2 else next(iter(holders), None)
    try:
        found = db.find(Name(schema or db.default_schema, name))
    except StatementError as error:  # The catalog is not there, or is hidden from this role.
        if error.transient:
            raise
        raise SourceError(
            f"{text} cannot be looked up: {error.detail}. Correct its name."
        ) from None
    return found and found[0]


def resolve_table(db: Database, text: str) -> Name:
    """Find the table or view that the user means by `text`.

    A name may itself hold a dot, so several readings are tried: schema and name, one whole name, a
    split at the first dot, and lower case.
    """
    if db.capabilities.has_catalogs and (table := _as_sql_reads(db, text)):
        return table
    schema, name = split_table_name(text)
    first, _, rest = text.partition(".")
    guesses = [
        (schema, name),
        (None, text),
        (first, rest),
        (schema and schema.lower(), name.lower()),
    ]
    for default in db.search_path():
        for holder, own in guesses:
            if own and (found := db.find(Name(holder or default, own))):
                return found[0]
    catalog, schema, name = _split_with_catalog(db, text)
    known = user_tables(db, sql.in_catalog(catalog, schema) if catalog and schema else schema)
    raise SourceError(
        f"{db.location} has no table or view {text!r} that this role can see. "
        + suggestion(name, (_quoted_if_needed(own) if VERBATIM in own else own for own in known))
    )
