"""A dbt `sources.yml` for the published tables."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import yaml

from mdcore.events import Event
from mdcore_connectors.sql import Name

_HEADER = "# Written by mdcore after each published run. Edits are overwritten.\n"


def _word(name: str) -> str:
    return re.sub(r"\W+", "_", name)


def _verbatim(name: str) -> str:
    """dbt renders every value as Jinja."""
    return name.replace("{", "{{ '{' }}")


def write_dbt_sources(path: Path, views: Sequence[Name]) -> list[Event]:
    """Other names' tables in the file stay, so that several jobs can share it."""
    try:
        text = path.read_text("utf-8", errors="replace") if path.exists() else _HEADER
        if not text.startswith(_HEADER):
            raise FileExistsError("it exists, and mdcore did not write it")
        sources = {s["name"]: s for s in (yaml.safe_load(text) or {}).get("sources", [])}
        schema = views[0].schema or "main"
        source: dict[str, Any] = sources.setdefault(
            name := f"mdcore_{_word(schema)}",
            {
                "name": name,
                "schema": _verbatim(schema),
                "quoting": {"schema": True, "identifier": True},
                "tables": [],
            },
        )
        stem = re.escape(_word(views[-1].name.removesuffix("long")))
        others = [t for t in source["tables"] if not re.fullmatch(rf"{stem}(\d+|long)", t["name"])]
        notes = [
            *(f"Completed table {k}." for k in range(1, len(views))),
            "All completed tables, stacked.",
        ]
        source["tables"] = others + [
            {"name": _word(view.name), "identifier": _verbatim(view.name), "description": note}
            for view, note in zip(views, notes, strict=True)
        ]
        document = {"version": 2, "sources": list(sources.values())}
        path.parent.mkdir(parents=True, exist_ok=True)
        partial = path.with_name(f".{path.name}.partial")
        partial.write_text(
            _HEADER + yaml.safe_dump(document, sort_keys=False, allow_unicode=True), "utf-8"
        )
        partial.replace(path)
    except (OSError, yaml.YAMLError, KeyError, AttributeError) as error:
        message = f"{path} was not written: {error}. Choose another `dbt_sources`."
        return [Event("dbt_sources_not_written", message, severity="warning")]
    return []
