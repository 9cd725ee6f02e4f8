"""Sending one message through Apprise, cut to what its service takes."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from mdcore import InputError
from mdcore_connectors import WarehouseError
from mdcore_connectors.redaction import remember_secret
from mdcore_flows.job.credentials import resolve
from mdcore_flows.job.options import AlertOptions

if TYPE_CHECKING:
    from apprise import Apprise

_MOST_LINES = 10
_LONGEST_TITLE = 100
# PagerDuty's limit for title and body together. It is applied to every service, since a webhook may
# forward to PagerDuty.
_LONGEST_MESSAGE = 1024
_TITLE_BREAK = "\r\n"  # Apprise puts this after the title, for a service that has no titles.
_SHORTEST_LINE = 60


def service_for(alert: AlertOptions) -> "Apprise | str":
    """The Apprise service for an alert, or a sentence that says what is wrong with its URL."""
    import apprise

    try:
        url = resolve(alert.url)
    except (InputError, WarehouseError) as error:
        return str(error)
    remember_secret(url)
    services = apprise.Apprise()
    if not services.add(url):
        return "its URL is no Apprise URL. Correct it; a webhook's starts with json:// or jsons://."
    return services


def deliver(
    alert: AlertOptions, title: str, lines: Sequence[str], footer: Sequence[str], kind: str
) -> str | None:
    """Send one message. Returns what went wrong, or None if it was delivered."""
    import apprise

    if isinstance(services := service_for(alert), str):
        return services
    limit = min(_LONGEST_MESSAGE, *(service.body_maxlen for service in services))
    title = _cut(title, min(_LONGEST_TITLE, limit // 3))
    body = fitted_body(lines, footer, limit - _size(title + _TITLE_BREAK))
    if services.notify(body, title, apprise.NotifyType(kind), apprise.NotifyFormat.TEXT):
        return None
    return "the service refused it or did not answer. The next run tries again."


def fitted_body(lines: Sequence[str], footer: Sequence[str], room: int) -> str:
    """A body of at most `room` bytes: as many whole lines as fit, and then the footer."""
    for count in range(min(len(lines), _MOST_LINES), 0, -1):
        more = [f"{len(lines) - count} more are in the report."] * (count < len(lines))
        if _size(body := "\n".join([*lines[:count], *more, *footer])) <= room:
            return body
    rest = "".join(f"\n{line}" for line in [*more, *footer])
    return _cut(_cut(lines[0], max(room - _size(rest), _SHORTEST_LINE)) + rest, room)


def _size(text: str) -> int:
    """The length in bytes, since some services limit bytes and not characters."""
    return len(text.encode(errors="replace"))


def _cut(text: str, size: int) -> str:
    if _size(text) <= size:
        return text
    return text.encode(errors="replace")[: size - 3].decode(errors="ignore") + "..."
