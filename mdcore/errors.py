"""The error for input that the caller can correct."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """The data or the options cannot be used. The message ends with the remedy.

    It is a `ValueError`. Trying again will not help until the input changes, and the command
    line exits with status 2.

    Example:
        >>> import mdcore
        >>> try:
        ...     mdcore.profile({"order_id": [1, 2, 3]}, key="orderid")
        ... except mdcore.InputError as error:
        ...     print(error)
        `key` names the column 'orderid', which the table does not have. Did you mean 'order_id'?
    """


def nearest_hint(wanted: str, known: Iterable[str]) -> str:
    """A sentence that suggests the closest known name, or lists a few."""
    names = list(known)
    by_lower = {name.lower(): name for name in names}
    if close := get_close_matches(wanted.lower(), by_lower, n=1):
        return f"Did you mean {by_lower[close[0]]!r}?"
    more = ", ..." if len(names) > 12 else ""
    return f"Choose from: {', '.join(names[:12])}{more}."


def require_columns(wanted: Iterable[str], known: Iterable[str], where: str) -> None:
    names = dict.fromkeys(known)
    for name in wanted:
        if name not in names:
            raise InputError(
                f"{where} names the column {name!r}, which the table does not have. "
                + nearest_hint(name, names)
            )
