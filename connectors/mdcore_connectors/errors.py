"""Errors that say what to do next. The type decides the exit status and whether to retry."""

from collections.abc import Iterable
from difflib import get_close_matches

from mdcore_connectors.redaction import redact


class SourceError(ValueError):
    r"""A file, table, name or option cannot be used. Trying again will not help.

    It is a `ValueError`, and the command line exits with status 2.

    Args:
        message: What is wrong, and what to do. Passwords in URLs and known secrets are masked.

    Example:
        >>> from pathlib import Path
        >>> from mdcore_connectors import SourceError
        >>> from mdcore_flows import read_source
        >>> _ = Path("orders.csv").write_text("item,price\npen,2\nink,4\n")
        >>> try:
        ...     read_source("orders.csv", columns=["prise"])
        ... except SourceError as error:
        ...     print(error)
        The source has no column 'prise'. Did you mean 'price'?
    """

    def __init__(self, message: str) -> None:
        super().__init__(redact(message))


class WarehouseError(RuntimeError):
    """A database, the disk or another service failed, or a run passed its time-out.

    It is a `RuntimeError`, and the command line exits with status 3.

    Args:
        message: What failed, and what to do. Passwords in URLs and known secrets are masked.
        transient: Whether trying again may help.

    Attributes:
        transient: Whether trying again may help, as after a lost connection. A job retries a step
            that fails in this way, up to its `retries`.

    Example:
        >>> from mdcore_connectors import WarehouseError
        >>> error = WarehouseError("postgresql://ann:hunter2@db/shop is down.", transient=True)
        >>> str(error), error.transient
        ('postgresql://ann:***@db/shop is down.', True)
    """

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


class LockBusyError(WarehouseError):
    """Another run holds a lock."""


def suggestion(wanted: str, known: Iterable[str]) -> str:
    names = sorted(known)
    by_lower = {name.lower(): name for name in names}
    if close := get_close_matches(wanted.lower(), by_lower, n=1):
        return f"Did you mean {by_lower[close[0]]!r}?"
    if not names:
        return "There are none to choose from."
    return f"It has: {', '.join(names[:10])}{', ...' if len(names) > 10 else ''}."
