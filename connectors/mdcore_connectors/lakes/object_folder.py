"""A local folder or a prefix in a bucket, in which each file appears whole or not at all."""

import os
from abc import ABC, abstractmethod
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from filelock import FileLock

from mdcore_connectors.extras import require
from mdcore_connectors.lakes.storage_access import bucket_and_key, object_store
from mdcore_connectors.lakes.write_errors import storage_errors
from mdcore_connectors.location import WILDCARD, Location

_LOCK_SECONDS = 30


def is_writable_lake(location: Location) -> bool:
    return location.backend in ("s3", "gs", "az") and not WILDCARD.search(location.uri)


@dataclass(frozen=True)
class Fetched:
    data: bytes
    tag: dict[str, str] | None = None  # What the store calls this version of the object.


@dataclass(frozen=True)
class ObjectFolder(ABC):
    """A key is a path within the folder, with / between its parts."""

    location: Location

    @staticmethod
    def at(location: Location) -> "ObjectFolder":
        return (_LocalFolder if location.kind == "folder" else _BucketFolder)(location)

    @abstractmethod
    def address(self, key: str) -> str: ...

    @abstractmethod
    def sizes(self, prefix: str) -> dict[str, int]:
        """Of all the files under a subfolder, by key."""

    @abstractmethod
    def get(self, key: str) -> Fetched | None: ...

    @abstractmethod
    def put(self, key: str, data: bytes) -> None: ...

    @abstractmethod
    def put_if_unchanged(self, key: str, data: bytes, seen: Fetched | None) -> bool:
        """False, with nothing written, unless the file is still as `seen`, or still absent."""

    @abstractmethod
    def delete(self, keys: Sequence[str]) -> None: ...


class _LocalFolder(ObjectFolder):
    def _path(self, key: str) -> Path:
        return self.location.path / key

    def address(self, key: str) -> str:
        return str(self._path(key))

    def sizes(self, prefix: str) -> dict[str, int]:
        def refuse(error: OSError) -> None:
            if not isinstance(error, FileNotFoundError):
                raise error

        found = {}
        with storage_errors(self.location, "list"):
            for folder, _, names in os.walk(self._path(prefix), onerror=refuse):
                for path in (Path(folder, name) for name in names):
                    with suppress(FileNotFoundError):
                        found[path.relative_to(self.location.path).as_posix()] = path.stat().st_size
        return found

    def get(self, key: str) -> Fetched | None:
        with storage_errors(self.location, "read"), suppress(FileNotFoundError):
            return Fetched(self._path(key).read_bytes())
        return None

    def put(self, key: str, data: bytes) -> None:
        path = self._path(key)
        partial = path.with_name(f".{path.name}.partial")
        with storage_errors(self.location, "write"):
            path.parent.mkdir(parents=True, exist_ok=True)
            with partial.open("wb") as file:
                file.write(data)
                file.flush()
                os.fsync(file.fileno())  # Or a power cut could keep a commit and lose its data.
            partial.replace(path)

    def put_if_unchanged(self, key: str, data: bytes, seen: Fetched | None) -> bool:
        path = self._path(key)
        lock = FileLock(path.with_name(f".{path.name}.lock"), timeout=_LOCK_SECONDS)
        with storage_errors(self.location, "write"), lock:
            if is_unchanged := self.get(key) == seen:
                self.put(key, data)
            return is_unchanged

    def delete(self, keys: Sequence[str]) -> None:
        with storage_errors(self.location, "delete"):
            for key in keys:
                self._path(key).unlink(missing_ok=True)
                with suppress(OSError):  # Only a folder that is now empty can be removed.
                    for parent in Path(key).parents[:-1]:
                        (self.location.path / parent).rmdir()


class _BucketFolder(ObjectFolder):
    @property
    def _store(self) -> Any:
        """Made anew each time, since keys may expire during a run."""
        return object_store(self.location)

    def address(self, key: str) -> str:
        return f"{self.location.uri}/{key}"

    def _full(self, key: str) -> str:
        return bucket_and_key(self.address(key))[1]

    def sizes(self, prefix: str) -> dict[str, int]:
        with storage_errors(self.location, "list"):
            found = self._store.list(self._full(prefix)).collect()
        return {item["path"].removeprefix(self._full("")): item["size"] for item in found}

    def get(self, key: str) -> Fetched | None:
        with storage_errors(self.location, "read"):
            try:
                answer = self._store.get(self._full(key))
            except FileNotFoundError as error:
                if "NoSuchBucket" in str(error):
                    raise
                return None
            tag = {name: answer.meta[name] for name in ("e_tag", "version") if answer.meta[name]}
            return Fetched(bytes(answer.bytes()), tag)

    def put(self, key: str, data: bytes) -> None:
        # In one request, since a killed upload in parts leaves parts that no listing shows.
        with storage_errors(self.location, "write"):
            self._store.put(self._full(key), data, use_multipart=False)

    def put_if_unchanged(self, key: str, data: bytes, seen: Fetched | None) -> bool:
        errors = require("obstore.exceptions", "s3", "Object storage")
        with storage_errors(self.location, "write"):
            try:
                self._store.put(self._full(key), data, mode=seen.tag if seen else "create")
            except (errors.AlreadyExistsError, errors.PreconditionError):
                return False
        return True

    def delete(self, keys: Sequence[str]) -> None:
        if keys:
            with storage_errors(self.location, "delete"):
                self._store.delete([self._full(key) for key in keys])
