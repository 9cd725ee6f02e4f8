"""Structured records of every automatic repair and warning."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Literal

Severity = Literal["info", "warning"]


@dataclass(frozen=True)
class Event:
    """Something that mdcore did on its own or noticed, as listed in a result's `events`.

    Attributes:
        code: A short name for the kind of event, such as `"empty_column"`. Programs should match
            on this.
        message: What happened, in words for people. The wording may change.
        column: The column concerned, or None if the event is not about one column.
        severity: `"warning"` if it may need your attention, and otherwise `"info"`.

    Example:
        >>> import mdcore
        >>> (event,) = mdcore.profile({"price": [1.5, 2.5, 4.0], "note": [None] * 3}).events
        >>> isinstance(event, mdcore.Event)
        True
        >>> event.code, event.column, event.severity
        ('empty_column', 'note', 'warning')
    """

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


_CODES_WITH_COUNTS = {
    *("infinite_values", "not_applicable", "applicability_unknown", "outside_bounds"),
    *("mostly_missing", "borrowed_from_table", "solved_from_derived", "derived_not_solved"),
    *("derived_left_empty", "not_monotone", "few_complete_rows", "poor_fit"),
    *("deduced", "drawn_inside_rules", "rule_conflict", "wild_values"),
}


def labelled_as_from_a_batch(event: Event) -> Event:
    """A count in a partition's event must not be read as that of the whole table."""
    if event.code not in _CODES_WITH_COUNTS:
        return event
    return replace(event, message=f"In a batch of the rows: {event.message}")
