"""Records as JSON: no NaN, no infinity."""

import json
import math
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from datetime import date, datetime
from pathlib import Path
from typing import Any

import numpy as np

from mdcore.backend import PRIVATE


def as_document(value: Any) -> Any:
    if is_dataclass(value):
        # `lambda_` has its underscore only because Python needs it.
        names = (f.name for f in fields(value) if f.metadata != PRIVATE)
        return {name.rstrip("_"): as_document(getattr(value, name)) for name in names}
    if isinstance(value, Mapping):
        return {str(key): as_document(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return as_document(value.tolist())
    if isinstance(value, list | tuple):
        return [as_document(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    if isinstance(value, datetime):  # The ledger's times are in UTC.
        return value.isoformat(timespec="seconds") + "Z"
    return str(value) if isinstance(value, Path | date) else value


def as_json(value: Any, indent: int | None = None) -> str:
    return json.dumps(as_document(value), indent=indent, allow_nan=False)
