"""LightGBM, through its C interface.

Importing its Python package takes seconds, since that loads pandas, scikit-learn and Dask.
"""

import ctypes
from collections.abc import Mapping
from contextlib import ExitStack
from ctypes import byref, c_int, c_int64, c_void_p
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from mdcore.numeric.arrays import Floats, Ints

_FLOAT32, _FLOAT64 = 0, 1


@cache
def library() -> ctypes.CDLL | None:
    """None where it cannot load: it needs the system's OpenMP, which a slim image lacks."""
    spec = find_spec("lightgbm")
    package = Path(spec.origin).parent if spec and spec.origin else None
    for path in sorted(package.glob("*/lib_lightgbm.*")) if package else ():
        try:
            loaded = ctypes.CDLL(str(path))
        except OSError:
            continue
        loaded.LGBM_GetLastError.restype = ctypes.c_char_p
        return loaded
    return None


def _call(name: str, *arguments: Any) -> None:
    loaded = library()
    assert loaded
    if getattr(loaded, f"LGBM_{name}")(*arguments):
        raise RuntimeError(f"LightGBM failed: {loaded.LGBM_GetLastError().decode()}")


def _address(array: Any) -> c_void_p:
    return c_void_p(array.ctypes.data)


class Session(ExitStack):
    """Boosters on parts of one table. Leaving the `with` block frees them."""

    def __init__(self, settings: Mapping[str, object]) -> None:
        super().__init__()
        self._settings = " ".join(f"{key}={value}" for key, value in settings.items()).encode()

    def _made(self, kind: str, name: str, *arguments: Any) -> c_void_p:
        _call(kind + name, *arguments, byref(handle := c_void_p()))
        self.callback(_call, f"{kind}Free", handle)
        return handle

    def table(self, rows: Floats, response: Floats) -> c_void_p:
        cells, labels = np.ascontiguousarray(rows, np.float64), response.astype(np.float32)
        matrix = _address(cells), _FLOAT64, *cells.shape, True
        handle = self._made("Dataset", "CreateFromMat", *matrix, self._settings, None)
        _call("DatasetSetField", handle, b"label", _address(labels), len(labels), _FLOAT32)
        return handle

    def _part(self, table: c_void_p, rows: Ints) -> c_void_p:
        own = np.sort(rows).astype(np.int32)
        return self._made("Dataset", "GetSubset", table, _address(own), len(own), self._settings)

    def booster(self, table: c_void_p, kept: Ints, held: Ints) -> c_void_p:
        learnt, judged = self._part(table, kept), self._part(table, held)
        handle = self._made("Booster", "Create", learnt, self._settings)
        _call("BoosterAddValidData", handle, judged)
        return handle


def grown(booster: c_void_p, rounds: int) -> float:
    """Adds so many rounds, and returns the loss on the rows that were held out."""
    for _ in range(rounds):
        _call("BoosterUpdateOneIter", booster, byref(c_int()))
    loss = ctypes.c_double()
    _call("BoosterGetEval", booster, 1, byref(c_int()), byref(loss))
    return loss.value


def as_text(booster: c_void_p, rounds: int, size: int = 1 << 19) -> str:
    """The trees of the first rounds, in LightGBM's model format."""
    text, needed = ctypes.create_string_buffer(size), c_int64()
    _call("BoosterSaveModelToString", booster, 0, rounds, 0, c_int64(size), byref(needed), text)
    return text.value.decode() if needed.value <= size else as_text(booster, rounds, needed.value)
