"""Joining the incidents of columns that broke together, and putting each into words."""

import hashlib
from collections.abc import Sequence
from dataclasses import replace

from mdcore.events import listed
from mdcore.watching.incidents import Finding, Incident, Place
from mdcore.watching.periods import Every, period_in_words, period_start

_LONGEST_VALUE = 60
_NEARLY_ALL = 0.85


def as_findings(incidents: Sequence[Incident], every: Every, this_year: int) -> list[Finding]:
    """The open ones first, and then the latest."""
    groups: list[list[Incident]] = []
    # Those that an earlier run has named come first, so that a new one can join them.
    for incident in sorted(incidents, key=lambda i: (not i.name, i.usual - i.observed)):
        group = next((group for group in groups if _go_together(group[0], incident)), None)
        if group and all(other.column != incident.column for other in group):
            group.append(incident)
        else:
            groups.append([incident])
    # A long history gives chance many tries, so what is over must meet a higher bar.
    groups = [g for g in groups if any(i.status != "over" or i.is_beyond_doubt for i in g)]
    groups.sort(key=lambda group: (group[0].status != "open", -group[0].until, -group[0].since))
    return [_finding(group, every, this_year) for group in groups]


def _go_together(first: Incident, other: Incident) -> bool:
    if None in (first.column, other.column) or first.status != other.status:
        return False
    if _clear_place(first) != _clear_place(other) or first.has_ended != other.has_ended:
        return False
    if other.name:
        return other.name == first.name
    return first.since == other.since and abs(first.until - other.until) <= 1


def _where(incident: Incident) -> object:
    return (place := incident.place) and (place.column, place.values, place.part is None)


def _clear_place(incident: Incident) -> object:
    """A segment that holds only most of a rise does not set it apart from the others."""
    part = incident.place.part if incident.place else None
    return None if part and part < _NEARLY_ALL else _where(incident)


def _finding(group: Sequence[Incident], every: Every, this_year: int) -> Finding:
    first = group[0]
    place = first.place if all(_where(other) == _where(first) for other in group) else None
    group = sorted(group, key=lambda incident: incident.usual - incident.observed)
    group = [replace(incident, place=place) for incident in group]
    since, until = (period_start(number, every) for number in (first.since, first.until))
    start, end = (period_in_words(moment, every, this_year) for moment in (since, until))
    is_lasting = not (first.has_ended or first.is_resuming)
    on = {"day": "on", "hour": "in the hour from"}.get(every, "in")
    when = f"since {start}" if is_lasting else f"from {start} to {end}"
    when = f"{on} {start}" if since == until and not is_lasting else when

    def words(shows_any_value: bool) -> str:
        segment = _segment_in_words(place, shows_any_value)
        if first.column is None:
            return _rows_in_words(group[0], when, every, segment)
        return _gaps_in_words(group, when, every, segment)

    name = repr((first.column, first.since, _where(first))).encode()
    return Finding(
        incident_id=first.name or hashlib.sha256(name).hexdigest()[:12],
        kind="rows" if first.column is None else "gaps",
        status=first.status,
        columns=tuple(incident.column for incident in group if incident.column is not None),
        since=since,
        until=until,
        observed=tuple(incident.observed for incident in group),
        usual=tuple(incident.usual for incident in group),
        segment=place.column if place else None,
        segment_values=place.values if place else (),
        segment_share=place.part if place else None,
        message=words(shows_any_value=True),
        alert_message=words(shows_any_value=False),
    )


def _segment_in_words(place: Place | None, shows_any_value: bool) -> str:
    if place is None:
        return ""
    if not (place.is_declared or shows_any_value):
        return f"{'one value' if len(place.values) == 1 else 'a few values'} of {place.column}"
    return f"{place.column} = {listed(map(_value_in_words, place.values), 3, ' or ')}"


def _value_in_words(value: str | None) -> str:
    if value is None:
        return "NULL"
    text = value if len(value) <= _LONGEST_VALUE else f"{value[:_LONGEST_VALUE]}…"
    return text if text.isprintable() and text.strip() == text and text else repr(text)


def _gaps_in_words(group: Sequence[Incident], when: str, every: Every, segment: str) -> str:
    names, place = [str(incident.column) for incident in group], group[0].place
    subject = f"{', '.join(names[:-1])} and {names[-1]}" if 1 < len(names) <= 6 else listed(names)
    verbs = ("was", "were") if group[0].has_ended else ("has been", "have been")
    rows = f"the rows with {segment}" if place and place.part is None else "rows"
    observed = _range_of([incident.observed for incident in group])
    usual = _range_of([incident.usual for incident in group])
    worst = max(incident.newest_share or 0 for incident in group)
    spread = f"; in the newest {every} it reached {_percent(worst)} of all rows" if worst else ""
    return (
        f"{subject} {verbs[len(names) > 1]} missing in {observed} of {rows} {when}, against a "
        f"usual {usual}{_part_in_words(place, 'rise', segment)}{spread}"
    )


def _rows_in_words(drop: Incident, when: str, every: Every, segment: str) -> str:
    rows, place, length = round(drop.observed), drop.place, drop.until - drop.since + 1
    span = f" in {length:,} {every}s" if length > 1 else ""
    count = "no rows" if not rows else "only 1 row" if rows == 1 else f"only {rows:,} rows"
    whose = f" with {segment}" if place and place.part is None else ""
    return (
        f"The table has {count}{whose} {when}, against a usual {drop.usual:,.0f}{span}"
        f"{_part_in_words(place, 'drop', segment)}"
    )


def _part_in_words(place: Place | None, change: str, segment: str) -> str:
    if place is None or place.part is None:
        return ""
    return (
        f"; {'nearly all' if place.part >= _NEARLY_ALL else 'most'} of the {change} is in {segment}"
    )


def _range_of(shares: Sequence[float]) -> str:
    return " to ".join(dict.fromkeys(map(_percent, (min(shares), max(shares)))))


def _percent(share: float) -> str:
    """With a decimal only where a whole number would hide much of it."""
    digits = 1 if share < 0.03 or share > 0.99 else 0
    return f"{round(100 * share, digits):g}%"
