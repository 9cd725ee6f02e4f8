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
BEST = 0  # The imputation number under which best values are stored.
LayoutKind = Literal["tables", "compact"]


def extra_views(has_best: bool, is_incremental: bool) -> list[str]:
    """How the names end that are published besides the m tables and the long one."""
    return ["best"] * has_best + ["why"] * is_incremental


def new_run_id() -> str:
    return f"{datetime.now(UTC):%Y%m%d_%H%M%S}_{secrets.token_hex(4)}"


@dataclass(frozen=True)
class Versions:
    """Which row versions an incremental run shows, among those that its store holds.

    Versions are numbered as they arrive. A run shows those up to its `last_row`, less those that it
    or an earlier run ended. It ignores all that the runs in `left_out` did: they failed, or were
    rolled back.
    """

    store: str  # The shared tables are named as if this were a run's id.
    key: Sequence[str]
    run_number: int
    first_row: int  # The first version that the run itself brought.
    last_row: int
    model_run_id: str  # The id of the run that stored its model.
    left_out: Sequence[Sequence[int]] = ()  # Each is a run's number, first row and last row.

    def builds_on(self, run_number: int) -> bool:
        """True for the run's own number, too."""
        return run_number <= self.run_number and all(run_number != n for n, *_ in self.left_out)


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
    has_best: bool = False  # Whether the best values are stored.
    versions: Versions | None = None

    @property
    def imputations(self) -> range:
        """The numbers of all the stored sets of fills."""
        return range(BEST if self.has_best else 1, self.m + 1)

    @property
    def extras(self) -> list[str]:
        return extra_views(self.has_best, self.versions is not None)

    @property
    def names(self) -> list[str]:
        return [column.name for column in self.columns]

    def dumps(self) -> str:
        return json.dumps({**asdict(self), "columns": [c.to_json() for c in self.columns]})

    @classmethod
    def loads(cls, text: str) -> "Layout":
        stored = json.loads(text)
        stored["columns"] = [Column.from_json(column) for column in stored["columns"]]
        stored["versions"] = Versions(**stored["versions"]) if stored.get("versions") else None
        return cls(**stored)


def own_columns(names: Sequence[str]) -> tuple[str, str, str, list[str]]:
    """Names for the row number, the imputation, the run, and each column's flag."""
    namer = Namer(names)
    return (
        namer.claim("_row"),
        namer.claim("_imp"),
        namer.claim("_run_id"),
        [namer.claim(name, "_imputed") for name in names],
    )
