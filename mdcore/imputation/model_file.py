"""A saved model: a zip file of model.json and sample.parquet. Nothing in it is ever run."""

import io
import json
import shutil
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import polars as pl

from mdcore.data.columns import read_table
from mdcore.data.sample_encoding import SampleEncoding
from mdcore.errors import InputError
from mdcore.events import Event, EventLog
from mdcore.imputation.frozen_model import FrozenModel, freeze
from mdcore.imputation.model_format_1 import shared_parameters
from mdcore.imputation.storable import from_document, to_document
from mdcore.options import ImputeOptions, parse_options

FORMAT_VERSION = 2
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
        "imputer": model.imputer and to_document(model.imputer, encoding.variables),
    }
    rows, unfinished = io.BytesIO(), path.with_name(f".{path.name}.partial")
    encoding.sample.frame.write_parquet(rows)
    try:
        if path.exists():  # It holds real rows, so its owner may have made it private.
            unfinished.touch()
            shutil.copymode(path, unfinished)
        with zipfile.ZipFile(unfinished, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
            archive.writestr("model.json", json.dumps(document))
            archive.writestr("sample.parquet", rows.getvalue())
        unfinished.replace(path)
    finally:
        unfinished.unlink(missing_ok=True)


def read_model(path: str | Path) -> ModelFile:
    try:
        with zipfile.ZipFile(path) as archive:
            document = json.loads(archive.read("model.json"))
            if document["format_version"] > FORMAT_VERSION:
                raise InputError(f"{path} has format {document['format_version']}. Upgrade mdcore.")
            sample = pl.read_parquet(io.BytesIO(archive.read("sample.parquet")))
        return _from_document(document, sample)
    except InputError:
        raise
    except _DAMAGE as error:
        raise InputError(
            f"{path} cannot be read as a saved model ({error}). Save it again."
        ) from None


def _from_document(document: Mapping[str, Any], sample: pl.DataFrame) -> ModelFile:
    options = parse_options(ImputeOptions, document["options"])
    roles = {name: (role, reason) for name, (role, reason) in document["roles"].items()}
    encoding = SampleEncoding(read_table(sample, document["columns"], known_roles=roles))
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
        model = FrozenModel(encoding, imputer, document["key"])
    return ModelFile(options, document["reason"], events, model)
