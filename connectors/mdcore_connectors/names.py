"""Names that fit a database's limit and do not clash."""

import hashlib
from collections.abc import Iterable

LONGEST_NAME = 63  # Bytes. PostgreSQL's limit is used everywhere, so that names do not vary.
# The schema for each run's own tables. In SQLite and MySQL it is a prefix of their names.
STORE = "_mdcore_store"


def digest(text: str, length: int = 8) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:length]


def suffixed(stem: str, suffix: str = "", room: int | None = None) -> str:
    """Join a stem and a suffix into a name of at most `LONGEST_NAME` bytes.

    A stem that is too long is cut and ends in a hash, so that it stays unique. `room` is the number
    of bytes to reserve for the suffix, so that related names are all cut alike.
    """
    space = LONGEST_NAME - (len(suffix.encode()) if room is None else room)
    if len(stem.encode()) > space:
        stem = f"{stem.encode()[: space - 9].decode(errors='ignore')}_{digest(stem)}"
    return stem + suffix


class Namer:
    """Hands out column names, adding underscores to any that is taken in any letter case."""

    def __init__(self, taken: Iterable[str] = ()) -> None:
        self._taken = {name.casefold() for name in taken}

    def claim(self, stem: str, suffix: str = "") -> str:
        while (name := suffixed(stem, suffix)).casefold() in self._taken:
            suffix += "_"
        self._taken.add(name.casefold())
        return name
