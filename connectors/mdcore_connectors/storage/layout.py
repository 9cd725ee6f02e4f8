"""The names and shape of one run's tables. The ledger keeps this, so they can be read later."""

import json
import re
import secrets
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from datetime import UTC, datetime
from typing import Literal

from mdcore_connectors.columns import Column
from mdcore_connectors.names import Namer

RUN_ID_IN_TABLE_NAME = re.compile(r"r(\d{8}_\d{6}_[0-9a-f]{8})_")
LayoutKind = Literal["tables", "compact"]


def new_run_id() -> str:
    return f"{datetime.now(UTC):%Y%m%d_%H%M%S}_{secrets.token_hex(4)}"


@dataclass(frozen=True)
class Layout:
    """The columns and size of one run's tables.

    The names of mdcore's own columns are recorded, since they change if the source has a column of
    the same name.
    """

    columns: Sequence[Column]
    rows: int
    row_column: str
    imp_column: str
    run_column: str
    flag_columns: Sequence[str]
    kind: LayoutKind = "tables"
    m: int = 0
    filled: Sequence[str] = ()

    @property
    def names(self) -> list[str]:
        return [column.name for column in self.columns]

    def dumps(self) -> str:
        return json.dumps({**asdict(self), "columns": [c.to_json() for c in self.columns]})

    @classmethod
    def loads(cls, text: str) -> "Layout":
        stored = json.loads(text)
        return cls(**{**stored, "columns": [Column.from_json(c) for c in stored["columns"]]})


def own_columns(names: Sequence[str]) -> tuple[str, str, str, list[str]]:
    """Names for the row number, the imputation, the run, and each column's flag."""
    namer = Namer(names)
    return (
        namer.claim("_row"),
        namer.claim("_imp"),
        namer.claim("_run_id"),
        [namer.claim(name, "_imputed") for name in names],
    )
