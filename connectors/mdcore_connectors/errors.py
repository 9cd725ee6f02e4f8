"""Errors that say what to do next. The type decides the exit status and whether to retry."""

from collections.abc import Iterable
from difflib import get_close_matches

from mdcore_connectors.redaction import redact


class SourceError(ValueError):
    """A file, table, name or option cannot be used. Trying again will not help."""

    def __init__(self, message: str) -> None:
        super().__init__(redact(message))


class WarehouseError(RuntimeError):
    """A database or the disk failed. `transient` says whether trying again may help."""

    def __init__(self, message: str, transient: bool = False) -> None:
        super().__init__(redact(message))
        self.transient = transient


class StatementError(WarehouseError):
    """The database refused a statement. `code` is the driver's, and `detail` its own words."""

    def __init__(
        self, message: str, code: str = "", detail: str = "", transient: bool = False
    ) -> None:
        super().__init__(message, transient)
        self.code, self.detail = code, redact(detail)


def suggestion(wanted: str, known: Iterable[str]) -> str:
    names = sorted(known)
    by_lower = {name.lower(): name for name in names}
    if close := get_close_matches(wanted.lower(), by_lower, n=1):
        return f"Did you mean {by_lower[close[0]]!r}?"
    if not names:
        return "There are none to choose from."
    return f"It has: {', '.join(names[:10])}{', ...' if len(names) > 10 else ''}."
