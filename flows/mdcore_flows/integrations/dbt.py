"""A dbt `sources.yml` for the published tables."""

import re
from collections.abc import Callable, Collection, Sequence
from pathlib import Path
from typing import Any

import yaml
from filelock import FileLock

from mdcore import Event
from mdcore_connectors.names import digest
from mdcore_connectors.sql import Name

_HEADER = "# Written by mdcore after each published run. Edits are overwritten.\n"
_LOCK_SECONDS = 30
_Entry = dict[str, Any]
_NOTES = {
    "long": "All completed tables, stacked.",
    "best": "One best value for each gap, with flags. For display and prediction, not inference.",
    "why": "A row for each filled cell, with the run and the rule or model that filled it.",
}


def write_dbt_sources(
    path: Path, views: Sequence[Name], stored_name: Callable[[str], str] = str
) -> list[Event]:
    """Add or update a job's views in the file, and return any events to report.

    Several jobs can share the file: their tables stay in it, and no dbt name ever changes.
    """
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with FileLock(path.with_name(f".{path.name}.lock"), timeout=_LOCK_SECONDS):
            sources = _read_sources(path)
            source = _source_for(views[0].schema or "main", sources)
            dbt_names = _replace_tables(source, views)
            _unquote_folded(source, views, stored_name)
            _write_sources(path, sources)
    except (OSError, yaml.YAMLError, KeyError, AttributeError, TypeError) as error:
        message = f"{path} was not written: {error}. Choose another `dbt_sources`."
        return [Event("dbt_sources_not_written", message, severity="warning")]
    usual = _source_name(views[0].schema or "main"), _dbt_identifier(views[-1].name)
    if (source["name"], dbt_names[-1]) == usual:
        return []
    message = (
        f"In {path}, {views[-1]} is the source {source['name']}.{dbt_names[-1]}, "
        "since its usual dbt name was taken."
    )
    return [Event("dbt_name_taken", message)]


def _unquote_folded(
    source: _Entry, views: Sequence[Name], stored_name: Callable[[str], str]
) -> None:
    """A warehouse that has a name in upper case would not find it in quotes."""
    if (schema := views[0].schema) and stored_name(schema) != schema:
        source["quoting"] = {**source["quoting"], "schema": False}
    for table, view in zip(source["tables"][-len(views) :], views, strict=True):
        if stored_name(view.name) != view.name:
            table["quoting"] = {"identifier": False}


def no_views_for_dbt(path: Path) -> Event:
    message = (
        f"{path} was not written: a dbt source is a table in a database, and this job publishes "
        "files. Register them as an external table in your warehouse, and drop `dbt_sources`."
    )
    return Event("dbt_sources_not_written", message, severity="warning")


def _read_sources(path: Path) -> list[_Entry]:
    text = path.read_text("utf-8", errors="replace") if path.exists() else _HEADER
    if not text.startswith(_HEADER):
        raise FileExistsError("it exists, and mdcore did not write it")
    return list((yaml.safe_load(text) or {}).get("sources", []))


def _write_sources(path: Path, sources: list[_Entry]) -> None:
    text = yaml.safe_dump({"version": 2, "sources": sources}, sort_keys=False, allow_unicode=True)
    partial = path.with_name(f".{path.name}.partial")
    partial.write_text(_HEADER + text, "utf-8")
    partial.replace(path)


def _source_for(schema: str, sources: list[_Entry]) -> _Entry:
    """The schema's entry, which is added to `sources` if it is new."""
    for source in sources:
        if source["schema"] == _jinja_escaped(schema):
            return source
    name = _source_name(schema)
    while any(source["name"] == name for source in sources):
        name += f"_{digest(schema, 6)}"
    quoting = {"schema": True, "identifier": True}
    sources.append(
        {"name": name, "schema": _jinja_escaped(schema), "quoting": quoting, "tables": []}
    )
    return sources[-1]


def _replace_tables(source: _Entry, views: Sequence[Name]) -> list[str]:
    """Replace the job's entries in `source` with `views`, and return their dbt names.

    The views are named `<stem>1` to `<stem>m`, then `<stem>long` and any others.
    """
    stem = views[0].name.removesuffix("1")
    own = [
        table for table in source["tables"] if _has_stem(_jinja_escaped(stem), table["identifier"])
    ]
    others = [table for table in source["tables"] if table not in own]
    if own:
        dbt_stem = own[-1]["name"].removesuffix(
            own[-1]["identifier"].removeprefix(_jinja_escaped(stem))
        )
    else:
        dbt_stem = _free_stem(stem, [table["name"] for table in others])
    endings = [view.name.removeprefix(stem) for view in views]
    names = [dbt_stem + ending for ending in endings]
    notes = [_NOTES.get(ending, f"Completed table {ending}.") for ending in endings]
    source["tables"] = others + [
        {"name": name, "identifier": _jinja_escaped(view.name), "description": note}
        for name, view, note in zip(names, views, notes, strict=True)
    ]
    return names


def _free_stem(stem: str, taken: Collection[str]) -> str:
    dbt_stem = _dbt_identifier(stem)
    while any(_has_stem(dbt_stem, name) for name in taken):
        dbt_stem += f"{digest(stem, 6)}_"
    return dbt_stem


def _has_stem(stem: str, name: str) -> bool:
    return bool(re.fullmatch(rf"{re.escape(stem)}(\d+|{'|'.join(_NOTES)})", name))


def _source_name(schema: str) -> str:
    return f"mdcore_{_dbt_identifier(schema)}"


def _dbt_identifier(name: str) -> str:
    return re.sub(r"\W+", "_", name)


def _jinja_escaped(name: str) -> str:
    """Escape braces, since dbt renders every value as Jinja."""
    return name.replace("{", "{{ '{' }}")
