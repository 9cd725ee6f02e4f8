"""A saved model: a zip file of model.json, sample.parquet and a lookup for each dependency.

Nothing in it is ever run.
"""

import io
import json
import shutil
import zipfile
import zlib
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import polars as pl
from pydantic import TypeAdapter

from mdcore.data.columns import Table, read_table
from mdcore.data.sample_encoding import SampleEncoding
from mdcore.errors import InputError
from mdcore.events import Event, EventLog, listed
from mdcore.imputation.frozen_model import FrozenModel, freeze
from mdcore.imputation.model_format_1 import shared_parameters
from mdcore.imputation.rules.fitted_rules import named_by
from mdcore.imputation.rules.system import Tallies
from mdcore.imputation.storable import from_document, to_document
from mdcore.options import ImputeOptions, parse_options
from mdcore.structure.findings import Structure
from mdcore.structure.rule_forms import Dependency

FORMAT_VERSION = 2
_STRUCTURE = TypeAdapter(Structure)
_DAMAGE = (
    OSError,
    EOFError,
    RuntimeError,  # zipfile raises this for a damaged flag.
    LookupError,
    TypeError,
    ValueError,
    zipfile.BadZipFile,
    zlib.error,
    pl.exceptions.PolarsError,
)


class ModelFile(NamedTuple):
    options: ImputeOptions
    reason: str
    events: tuple[Event, ...]
    model: FrozenModel


def write_model(content: ModelFile, path: Path) -> None:
    """A file that is already there stays whole until the new one is."""
    unfinished = path.with_name(f".{path.name}.partial")
    try:
        if path.exists():  # It holds real rows, so its owner may have made it private.
            unfinished.touch()
            shutil.copymode(path, unfinished)
        unfinished.write_bytes(model_bytes(content))
        unfinished.replace(path)
    finally:
        unfinished.unlink(missing_ok=True)


def model_bytes(content: ModelFile) -> bytes:
    model, encoding = content.model, content.model.encoding
    columns = encoding.sample.columns.values()
    document = {
        "format_version": FORMAT_VERSION,
        "options": content.options.model_dump(mode="json"),
        "reason": content.reason,
        "events": [vars(event) for event in content.events],
        "columns": {
            c.name: c.options.model_dump(mode="json", exclude_defaults=True) for c in columns
        },
        "roles": {c.name: [c.role, c.reason] for c in columns},
        "key": list(model.key),
        "structure": _STRUCTURE.dump_python(model.structure, mode="json"),
        "uses_context": model.uses_context,
        "marked": [c.name for c in columns if c.is_marked],
        "guiding": [c.name for c in columns if c.guides_inputs],
        "withheld": {c.name: sorted(c.withheld) for c in columns if c.withheld},
        "fences": {c.name: list(map(repr, c.fences)) for c in columns if c.fences},
        "imputer": model.imputer and to_document(model.imputer, encoding.variables),
    }
    frames = {"sample.parquet": encoding.sample.frame}
    frames |= {name: model.tallies[form] for name, form in _lookup_files(model.structure).items()}
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("model.json", json.dumps(document))
        for name, frame in frames.items():
            frame.write_parquet(rows := io.BytesIO())
            archive.writestr(name, rows.getvalue())
    return packed.getvalue()


def read_model(given: str | Path | bytes) -> ModelFile:
    path = "The stored model" if isinstance(given, bytes) else given
    try:
        with zipfile.ZipFile(io.BytesIO(given) if isinstance(given, bytes) else given) as archive:
            document = json.loads(archive.read("model.json"))
            if document["format_version"] > FORMAT_VERSION:
                raise InputError(f"{path} has format {document['format_version']}. Upgrade mdcore.")
            sample = pl.read_parquet(io.BytesIO(archive.read("sample.parquet")))
            structure = _STRUCTURE.validate_python(document.get("structure", {}))
            tallies = {
                form: pl.read_parquet(io.BytesIO(archive.read(name)))
                for name, form in _lookup_files(structure).items()
            }
        return _from_document(document, sample, structure, tallies)
    except InputError:
        raise
    except _DAMAGE as error:
        raise InputError(
            f"{path} cannot be read as a saved model ({error}). Save it again."
        ) from None


def _lookup_files(structure: Structure) -> dict[str, Dependency]:
    forms = enumerate(rule.form for rule in structure.rules)
    return {f"lookup_{k}.parquet": form for k, form in forms if isinstance(form, Dependency)}


def _as_modelled(table: Table, document: Mapping[str, Any]) -> Table:
    """With what the rules changed in the models. Format 1 has none of it."""
    columns = dict(table.columns)
    for name in document.get("marked", ()):
        columns[name] = replace(columns[name], is_marked=True)
    for name in document.get("guiding", ()):
        columns[name] = replace(columns[name], guides_inputs=True)
    for name, others in document.get("withheld", {}).items():
        columns[name] = replace(columns[name], withheld=frozenset(others))
    for name, (low, high) in document.get("fences", {}).items():  # As text: JSON has no infinity.
        columns[name] = replace(columns[name], fences=(float(low), float(high)))
    return replace(table, columns=columns)


def _from_document(
    document: Mapping[str, Any], sample: pl.DataFrame, structure: Structure, tallies: Tallies
) -> ModelFile:
    options = parse_options(ImputeOptions, document["options"])
    roles = {name: (role, reason) for name, (role, reason) in document["roles"].items()}
    if absent := named_by(structure) - set(sample.columns):
        raise ValueError(f"its sample lacks {listed(sorted(absent))}")
    table = read_table(sample, document["columns"], known_roles=roles)
    encoding = SampleEncoding(_as_modelled(table, document))
    events = tuple(Event(**event) for event in document["events"])
    if document["format_version"] == 1:
        fitting, shared = EventLog(), shared_parameters(document, encoding, options)
        model = FrozenModel(encoding, freeze(encoding, options, shared, fitting))
        # Only a warning is news: its notes repeat what the first fit said, or would have said.
        known = {(event.code, event.column) for event in events}
        events += tuple(
            e
            for e in fitting.freeze()
            if e.severity == "warning" and (e.code, e.column) not in known
        )
    else:
        imputer = document["imputer"] and from_document(document["imputer"], encoding.variables)
        uses_context = document.get("uses_context", False)
        model = FrozenModel(encoding, imputer, document["key"], structure, uses_context, tallies)
    return ModelFile(options, document["reason"], events, model)
