"""What went wrong, when and where: first for each column, and then as it is reported."""

from dataclasses import dataclass
from datetime import datetime
from typing import Literal

Kind = Literal["gaps", "rows"]
# "settling" is for a column whose newest values always arrive later, such as a date of delivery.
Status = Literal["open", "over", "settling"]
MOST_NAMED_VALUES = 3


@dataclass(frozen=True)
class Place:
    """The segment values that hold an incident."""

    column: str
    values: tuple[str | None, ...]
    is_declared: bool
    # Their part of the whole table's change. None if the figures are those of their own rows.
    part: float | None


@dataclass(frozen=True)
class Incident:
    """One column's rise in gaps, or a drop in rows. Periods are given by their numbers."""

    column: str | None  # None for a drop in rows.
    since: int
    until: int
    has_ended: bool
    observed: float  # A share of gaps, or a number of rows.
    usual: float
    place: Place | None
    is_beyond_doubt: bool
    newest_share: float | None = None  # That of all the newest period's rows, if it is far higher.
    is_resuming: bool = False  # After a drop, a period that is still unfinished has rows again.
    # These come from the earlier runs.
    name: str | None = None  # That of the finding which they made of it.
    was_missed: bool = False  # It began and ended since the last one, so it is still news.
    is_settling: bool = False

    @property
    def status(self) -> Status:
        if self.is_settling:
            return "settling"
        return "over" if self.has_ended and not self.was_missed else "open"

    def overlaps(self, since: int, until: int) -> bool:
        return self.since <= until and since <= self.until


@dataclass(frozen=True)
class Finding:
    """An incident as it is reported. Columns that broke together share one.

    `observed` and `usual` have a share for each of the `columns`, or one number of rows. They are
    those of the segment's own rows if there is a `segment` but no `segment_share`.
    """

    incident_id: str  # The same from run to run, for as long as it lasts.
    kind: Kind
    status: Status
    columns: tuple[str, ...]
    since: datetime  # The start of its first period.
    until: datetime  # The start of its last period so far.
    observed: tuple[float, ...]
    usual: tuple[float, ...]
    segment: str | None
    segment_values: tuple[str | None, ...]
    segment_share: float | None
    message: str
    alert_message: str  # It has segment values only from a column that the job names.
