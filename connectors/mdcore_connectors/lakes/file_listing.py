"""Listing and opening a lake's files, on the local disk or on object storage."""

import io
import os
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from datetime import timedelta
from functools import partial
from pathlib import Path
from typing import Any, Protocol

from mdcore_connectors.errors import SourceError, WarehouseError
from mdcore_connectors.extras import require
from mdcore_connectors.files.parquet_file import Address
from mdcore_connectors.lakes.storage_access import bucket_and_key, object_store, storage_options
from mdcore_connectors.location import Location

_RETRIES = {"max_retries": 3, "retry_timeout": timedelta(seconds=30)}
_SECONDS_OF_KEYS = 300  # A profile's keys may expire during a long read.
_BLOCK_BYTES = 8 * 2**20

Parts = tuple[str, ...]  # A path below some folder, split at its slashes.


class Files(Protocol):
    """Each method takes a whole path or URI, with no slash at its end."""

    def is_file(self, uri: str) -> bool: ...

    def has_folder(self, uri: str) -> bool: ...

    def below(self, uri: str, enters: Callable[[Parts], bool]) -> Iterator[tuple[Parts, int]]:
        """The files below a folder, with their sizes. It may skip a folder that fails `enters`."""

    def address(self, uri: str, name: str) -> Address: ...


class LocalFiles:
    def is_file(self, uri: str) -> bool:
        return Path(uri).is_file()

    def has_folder(self, uri: str) -> bool:
        return Path(uri).is_dir()

    def below(self, uri: str, enters: Callable[[Parts], bool]) -> Iterator[tuple[Parts, int]]:
        def walk(folder: Path, parts: Parts, above: set[Path]) -> Iterator[tuple[Parts, int]]:
            if (real := folder.resolve()) in above:  # A link that leads in a circle.
                return
            for entry in list(os.scandir(folder)):
                own = (*parts, entry.name)
                if entry.is_file() or not (entry.is_dir() or Path(entry).exists()):
                    yield own, entry.stat().st_size if entry.is_file() else 0
                elif entry.is_dir() and enters(own):
                    yield from walk(Path(entry), own, above | {real})

        try:
            yield from walk(Path(uri), (), set()) if self.has_folder(uri) else ()
        except OSError as error:
            raise SourceError(
                f"{error.filename} cannot be listed: {error.strerror}. Check its access."
            ) from None

    def address(self, uri: str, name: str) -> Address:
        return Address.local(uri, name)


class StoredObjects:
    def __init__(self, location: Location) -> None:
        self._location = location
        self._obstore = require("obstore", "s3", "Object storage")
        self._connected_at, self._options, self._store = -float("inf"), dict[str, str](), None

    def _connected(self) -> Any:
        if time.monotonic() - self._connected_at > _SECONDS_OF_KEYS:
            self._options = storage_options(self._location)
            self._store = object_store(self._location, retry_config=_RETRIES)
            self._connected_at = time.monotonic()
        return self._store

    def options(self) -> dict[str, str]:
        self._connected()
        return self._options

    @contextmanager
    def _errors(self, uri: str) -> Iterator[None]:
        errors = self._obstore.exceptions
        try:
            yield
        except (errors.BaseError, PermissionError) as error:
            raise storage_error(uri, error) from None

    def is_file(self, uri: str) -> bool:
        if key := bucket_and_key(uri)[1]:
            with self._errors(uri), suppress(FileNotFoundError):
                return bool(self._connected().head(key)["size"])
        return False

    def has_folder(self, uri: str) -> bool:
        return next(self.below(uri, lambda _: True), None) is not None

    def below(self, uri: str, enters: Callable[[Parts], bool]) -> Iterator[tuple[Parts, int]]:
        key = bucket_and_key(uri)[1]
        with self._errors(uri), suppress(FileNotFoundError):
            for page in self._connected().list(key or None):
                for item in page:
                    if rest := item["path"][len(key) :].strip("/"):
                        yield tuple(rest.split("/")), item["size"]

    def address(self, uri: str, name: str) -> Address:
        return Address(uri, name, partial(self._open, uri), self.options)

    @contextmanager
    def _open(self, uri: str) -> Iterator[io.RawIOBase]:
        with self._errors(uri):
            reader = self._obstore.open_reader(self._connected(), bucket_and_key(uri)[1])
            yield _Readable(reader)

    def download(self, uri: str, target: Path) -> None:
        with self._errors(uri), target.open("wb") as file:
            for block in self._connected().get(bucket_and_key(uri)[1]).stream(_BLOCK_BYTES):
                file.write(block)


class _Readable(io.RawIOBase):
    """obstore's reader, as the file that pyarrow expects."""

    def __init__(self, reader: Any) -> None:
        self._reader = reader

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = 0) -> int:
        return int(self._reader.seek(offset, whence))

    def read(self, size: int = -1) -> bytes:
        return bytes(self._reader.read(size if size >= 0 else None))


def storage_error(uri: str, error: Exception) -> SourceError | WarehouseError:
    """The libraries have few types of error, so their words must tell the cause."""
    text = str(error)
    cause = text.partition("\n")[0][:300]
    if "NoSuchBucket" in text:
        return SourceError(f"The bucket of {uri} does not exist. Check the URL and the endpoint.")
    signs = ("403 Forbidden", "401 Unauthorized", "ACCESS_DENIED", "lacked the necessary priv")
    if isinstance(error, PermissionError) or any(sign in text for sign in signs):
        return WarehouseError(
            f"Access to {uri} was refused ({cause}). Check the keys or the profile, and that they "
            "may list the bucket and read its objects."
        )
    return WarehouseError(
        f"{uri} cannot be reached ({cause}). Check the endpoint, the region and the credentials.",
        transient=True,
    )
