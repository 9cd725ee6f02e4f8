"""Fitted parameters as JSON, so that a model is saved without pickle.

A class's tag and the names of its fields are part of the model file's format.
"""

import base64
from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from typing import Any, ClassVar

import numpy as np

from mdcore.data.variables import Variable

NOT_STORED = {"stored": False}  # The metadata of a field that is left out of the file.
_VARIABLE_FIELDS = ("values", "low", "high", "centre", "scale")
_CLASSES: dict[str, type["Storable"]] = {}


class Storable:
    """A dataclass of numbers, text, arrays, variables and other storables, in lists or dicts."""

    tag: ClassVar[str]

    def __init_subclass__(cls, tag: str = "") -> None:
        if tag:
            assert tag not in _CLASSES, f"two classes have the tag {tag}"
            cls.tag, _CLASSES[tag] = tag, cls


def to_document(root: Storable, sample: Sequence[Variable]) -> dict[str, Any]:
    """The file holds the sample itself, so its variables are stored by name only."""
    in_sample = {id(variable) for variable in sample}
    arrays: list[dict[str, Any]] = []
    places: dict[int, int] = {}

    def encode(value: Any) -> Any:
        if isinstance(value, np.ndarray):
            if places.setdefault(id(value), len(arrays)) == len(arrays):
                cells = base64.b64encode(value.tobytes()).decode()
                arrays.append({"type": value.dtype.str, "shape": value.shape, "cells": cells})
            return {"array": places[id(value)]}
        if isinstance(value, Variable):
            own = () if id(value) in in_sample else _VARIABLE_FIELDS
            return {"variable": value.name, "fields": {n: encode(getattr(value, n)) for n in own}}
        if isinstance(value, Storable):
            names = (f.name for f in fields(value) if f.metadata != NOT_STORED)  # type: ignore[arg-type]
            return {"tag": value.tag, "fields": {n: encode(getattr(value, n)) for n in names}}
        if isinstance(value, Mapping):
            return {"pairs": [[key, encode(item)] for key, item in value.items()]}
        if isinstance(value, list | tuple):
            return [encode(item) for item in value]
        return value.item() if isinstance(value, np.generic) else value

    return {"root": encode(root), "arrays": arrays}


def from_document(document: Mapping[str, Any], sample: Sequence[Variable]) -> Any:
    """Builds only classes that have a tag. NumPy refuses to read objects from bytes."""
    variables = {variable.name: variable for variable in sample}
    arrays = [
        np.frombuffer(base64.b64decode(a["cells"]), a["type"]).reshape(a["shape"]).copy()
        for a in document["arrays"]
    ]

    def decode(value: Any) -> Any:
        if isinstance(value, list):
            return [decode(item) for item in value]
        if not isinstance(value, dict):
            return value
        if "array" in value:
            return arrays[value["array"]]
        if "pairs" in value:
            return {key: decode(item) for key, item in value["pairs"]}
        own = {name: decode(item) for name, item in value["fields"].items()}
        if "tag" in value:
            return _CLASSES[value["tag"]](**own)
        return replace(variables[value["variable"]], **own) if own else variables[value["variable"]]

    return decode(document["root"])
