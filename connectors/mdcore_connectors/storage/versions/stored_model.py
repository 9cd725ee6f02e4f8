"""A job's model, kept beside its rows and under the same privileges, since it holds some."""

import base64

import polars as pl

from mdcore_connectors.columns import Column, counter
from mdcore_connectors.storage.run_tables import Store

MODEL = "model"
_PIECE = 60_000  # Letters. A text in Redshift has at most 65,535 bytes.


def _columns(store: Store) -> list[Column]:
    return [counter("position"), Column("piece", pl.String(), store.db.capabilities.text_type)]


def write_model(store: Store, run_id: str, content: bytes) -> None:
    name, text = store.name(run_id, MODEL), base64.b64encode(content).decode()
    pieces = [text[start : start + _PIECE] for start in range(0, len(text), _PIECE)]
    store.db.drop(name, "table")
    store.db.create(name, _columns(store))
    store.db.write(
        name, _columns(store), pl.DataFrame({"position": range(len(pieces)), "piece": pieces})
    )


def read_model(store: Store, run_id: str) -> bytes:
    chunks = store.db.read(store.name(run_id, MODEL).table(), _columns(store), None, ["position"])
    return base64.b64decode("".join(piece for chunk in chunks for piece in chunk["piece"]))
