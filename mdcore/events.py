"""Structured records of every automatic repair and warning."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Literal

Severity = Literal["info", "warning"]


@dataclass(frozen=True)
class Event:
    """Something mdcore did or noticed. Match on `code`; `message` is for people."""

    code: str
    message: str
    column: str | None = None
    severity: Severity = "info"


class EventLog:
    """Keeps one event a code and column, however many chains and sweeps meet it."""

    def __init__(self) -> None:
        self._events: set[Event] = set()

    def note(self, code: str, message: str, column: str | None = None) -> None:
        self._events.add(Event(code, message, column))

    def warn(self, code: str, message: str, column: str | None = None) -> None:
        self._events.add(Event(code, message, column, "warning"))

    def extend(self, events: Iterable[Event]) -> None:
        self._events.update(events)

    def freeze(self) -> tuple[Event, ...]:
        # Sorted, so that the order in which threads finish leaves no mark.
        first: dict[tuple[str, str | None], Event] = {}
        for event in sorted(self._events, key=lambda e: (e.column or "", e.code, e.message)):
            first.setdefault((event.code, event.column), event)
        return tuple(first.values())


def listed(names: Iterable[str], most: int = 5, separator: str = ", ") -> str:
    """Names for a sentence: the first few, then how many more."""
    items = list(names)
    rest = f" and {len(items) - most} more" if len(items) > most else ""
    return separator.join(items[:most]) + rest


_WITH_COUNTS = {
    *("infinite_values", "not_applicable", "applicability_unknown", "outside_bounds"),
    *("mostly_missing", "borrowed_from_table", "solved_from_derived", "derived_not_solved"),
    *("derived_left_empty", "not_monotone", "few_complete_rows", "poor_fit"),
}


def counted_in_a_batch(event: Event) -> Event:
    if event.code not in _WITH_COUNTS:
        return event
    return replace(event, message=f"In a batch of the rows: {event.message}")
