"""Events of one kind, gathered so that a page says each thing once."""

from collections.abc import Iterable

from mdcore.events import Event, listed


def grouped(events: Iterable[Event]) -> list[list[Event]]:
    """Those with the same code and severity, the warnings first."""
    groups: dict[tuple[str, str], list[Event]] = {}
    for event in sorted(events, key=lambda event: event.severity != "warning"):
        groups.setdefault((event.code, event.severity), []).append(event)
    return list(groups.values())


def likewise(others: list[Event]) -> str:
    columns = list(dict.fromkeys(event.column for event in others if event.column))
    if len(columns) < len(others):
        return f"{len(others):,} more of this kind"
    return f"Likewise for {listed(columns)}"
