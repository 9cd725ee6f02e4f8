"""Trying in a folder or a bucket all that publishing there needs."""

import secrets
from collections.abc import Callable

import polars as pl

from mdcore_connectors.doctor.findings import Finding
from mdcore_connectors.errors import SourceError, WarehouseError
from mdcore_connectors.lakes.delta_log import DeltaFiles, DeltaLog, delta_library
from mdcore_connectors.lakes.object_folder import ObjectFolder, is_writable_lake
from mdcore_connectors.lakes.part_files import write_parts
from mdcore_connectors.lakes.write_errors import StorageError
from mdcore_connectors.location import Location

_NOT_CONDITIONAL = (
    "Use a store that honours If-None-Match and If-Match on a PUT. Without them, a run that has "
    "lost its lock could still publish."
)


def lake_checks(location: Location) -> list[Finding]:
    """It works in a subfolder of its own, which it removes."""
    if location.kind != "folder" and not is_writable_lake(location):
        raise SourceError(
            f"mdcore only reads {location}. Try it with `mdcore profile`, or give a folder or a "
            "prefix to write in."
        )
    is_new = location.kind == "folder" and not location.path.exists()
    new_folders = [p for p in (location.path, *location.path.parents) if is_new and not p.exists()]
    trial = _Trial(ObjectFolder.at(location))
    findings = [
        _attempt("list", "List files", trial.list_files),
        written := _attempt("write", "Write a file", trial.write),
    ]
    for check, title, action in (
        ("read", "Read it back", trial.read),
        ("conditional_put", "Write a file only if it is unchanged", trial.put_conditionally),
        ("delta_commit", "Commit to a Delta table", trial.commit_to_delta),
        ("delete", "Delete files", trial.delete),
    ):
        needed = [written] if check in ("read", "delete") else findings[:3]
        obstacles = [f"It needs: {f.title.lower()}." for f in needed if f.outcome != "works"]
        obstacles += _missing_library() if check == "delta_commit" else []
        findings.append(
            Finding(check, title, "skipped", obstacles[0])
            if obstacles
            else _attempt(check, title, action)
        )
    for folder in new_folders:
        if folder.is_dir() and not any(folder.iterdir()):
            folder.rmdir()
    return findings


def _missing_library() -> list[str]:
    try:
        delta_library()
    except SourceError as error:
        return [str(error)]
    return []


def _attempt(check: str, title: str, action: Callable[[], None]) -> Finding:
    try:
        action()
    except StorageError as error:
        return Finding(check, title, "fails", error.problem, error.remedy)
    except (SourceError, WarehouseError) as error:
        return Finding(check, title, "fails", str(error))
    return Finding(check, title, "works")


class _Trial:
    def __init__(self, folder: ObjectFolder) -> None:
        self._folder, self._own = folder, f"mdcore_doctor_{secrets.token_hex(4)}"
        self._file, self._can_list = f"{self._own}/file", False

    def list_files(self) -> None:
        self._folder.sizes(self._own)
        self._can_list = True

    def write(self) -> None:
        self._folder.put(self._file, b"first")

    def read(self) -> None:
        found = self._folder.get(self._file)
        if found is None or found.data != b"first":
            raise StorageError(
                "A file that was just written did not come back as it was.",
                "Use a store that shows each write at once, without a cache in front of it.",
            )

    def put_conditionally(self) -> None:
        folder, key = self._folder, f"{self._own}/conditional"
        answers = [folder.put_if_unchanged(key, data, None) for data in (b"first", b"second")]
        seen = folder.get(key)
        answers += [folder.put_if_unchanged(key, data, seen) for data in (b"third", b"fourth")]
        if answers != [True, False, True, False]:
            raise StorageError("The store ignored the condition of a write.", _NOT_CONDITIONAL)

    def commit_to_delta(self) -> None:
        log = DeltaLog(self._folder, f"{self._own}/delta")
        head, rows = log.head(), pl.DataFrame({"row": [1], "run": ["trial"]})
        parts = write_parts(self._folder, f"{log.key}/part", [rows])
        log.commit(head, DeltaFiles("trial", "row", "run", rows.clear(), {0: parts}))
        log.fence(log.head())
        if ((head := log.head()).version, head.rows) != (1, 1):
            raise StorageError("The table does not show the commits to it.", _NOT_CONDITIONAL)

    def delete(self) -> None:
        keys = list(self._folder.sizes(self._own)) if self._can_list else [self._file]
        try:
            self._folder.delete(keys)
        except StorageError as error:
            left = f"Then delete {self._folder.address(self._own)}, which this check left."
            raise StorageError(error.problem, f"{error.remedy} {left}") from None
