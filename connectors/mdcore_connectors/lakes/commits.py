"""What decides which run a lake shows: a Delta table's log, or a manifest."""

import json
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from mdcore_connectors.errors import WarehouseError
from mdcore_connectors.lakes.object_folder import Fetched, ObjectFolder

_MANIFEST_FORMAT = "mdcore_manifest"


@dataclass(frozen=True)
class Head:
    """The latest commit. A commit that builds on it fails if another has come first."""

    version: int | None = None  # None before the first commit.
    run_id: str | None = None
    rows: int = 0
    sizes: Mapping[str, int] = field(default_factory=dict)  # Of the files that it shows, by key.
    is_foreign: bool = False  # Something stands there that mdcore did not write.
    handle: Any = None  # What a commit is made conditional on.


@dataclass(frozen=True)
class CommitLog(ABC):
    folder: ObjectFolder
    key: str

    def __str__(self) -> str:
        return self.folder.address(self.key)

    @abstractmethod
    def head(self) -> Head: ...

    @abstractmethod
    def fence(self, head: Head) -> None:
        """Commit no change, so that no other commit that builds on `head` can ever succeed."""

    def _overtaken(self) -> WarehouseError:
        return WarehouseError(
            f"Another writer changed {self} just before mdcore's commit, which was not made. "
            "Run the job again.",
            transient=True,
        )


class Manifest(CommitLog):
    """It lists the published run's files in one line of JSON, as Spark and Polars read best."""

    def head(self) -> Head:
        if (found := self.folder.get(self.key)) is None:
            return Head()
        try:
            stored = json.loads(found.data)
            if stored[_MANIFEST_FORMAT] == 1:
                sizes = {file["path"]: file["size"] for file in stored["files"]}
                return Head(
                    stored["version"], stored["run_id"], stored["rows"], sizes, False, found
                )
        except (ValueError, KeyError, TypeError):
            pass
        return Head(is_foreign=True)

    def commit(self, head: Head, contents: Mapping[str, Any]) -> None:
        # The version also keeps two manifests of one run from having the same ETag.
        version = 0 if head.version is None else head.version + 1
        text = json.dumps({_MANIFEST_FORMAT: 1, **contents, "version": version}) + "\n"
        if not self.folder.put_if_unchanged(self.key, text.encode(), head.handle):
            raise self._overtaken()

    def fence(self, head: Head) -> None:
        seen: Fetched | None = head.handle
        nothing: dict[str, Any] = {"run_id": None, "rows": 0, "files": []}
        self.commit(head, json.loads(seen.data) if seen else nothing)
