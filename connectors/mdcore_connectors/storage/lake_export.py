"""Publishing a run in a lake by one commit, and keeping the ledger in step with the lake.

The lake decides which run is published. A run writes files that no reader looks at yet, commits,
and only then moves the views and tells the ledger. After a crash, those catch up with the lake.
"""

import json
import re
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from typing import Any

import polars as pl

from mdcore_connectors.columns import Note
from mdcore_connectors.errors import SourceError, WarehouseError
from mdcore_connectors.lakes.commits import CommitLog, Head
from mdcore_connectors.lakes.delta_log import RUN_ID
from mdcore_connectors.lakes.object_folder import ObjectFolder
from mdcore_connectors.lakes.part_files import write_parts
from mdcore_connectors.storage.export import foreign_run_error
from mdcore_connectors.storage.exported_rows import ExportedRows
from mdcore_connectors.storage.ledger import RunRow, now
from mdcore_connectors.storage.publication import Publication, extras_of
from mdcore_connectors.storage.run_tables import RunTables

# Readers take these for a separator, an escape or a wildcard.
_UNFIT_IN_A_PATH = re.compile(r"[/\\%#?*\[\]{}\x00-\x1f\x7f]")


class LakeExport(ABC):
    log: CommitLog

    def __init__(self, folder: ObjectFolder, publication: Publication, has_best: bool) -> None:
        self._folder, self._publication, self._has_best = folder, publication, has_best
        self._destination, self._name = publication.destination, publication.name
        self._runs = f"{self._name}_runs"  # It has a subfolder for each run.
        self._tried_on: Head | None = None  # Set once a commit may have been sent.

    @abstractmethod
    def files(self, m: int) -> list[str]:
        """The addresses that readers use."""

    @abstractmethod
    def stage(self, tables: RunTables) -> list[Note]:
        """Write the run's files. No reader sees them before `commit`."""

    @abstractmethod
    def _commit_staged(self, head: Head) -> None: ...

    @property
    def _prefixes(self) -> list[str]:
        """The subfolders in which the runs' files stand."""
        return [self._runs]

    def _update_extras(self, run: RunRow) -> None:  # noqa: B027  Only Delta has a second table.
        """Bring whatever is not part of the commit up to the run that the lake shows."""

    def published_paths(self) -> list[str]:
        """Empty if nothing has been committed."""
        paths = dict.fromkeys([self.log.key, *self._prefixes])
        return [] if self.log.head().version is None else list(map(self._folder.address, paths))

    def check_available(self, names: Sequence[str]) -> None:
        """Raise if a table with these columns cannot be published here."""
        if _UNFIT_IN_A_PATH.search(self._name):
            raise SourceError(f"{self._name!r} cannot be part of a path in a lake. Use --name.")
        self._run_in(self.log, self.log.head())

    def _own_run(self, head: Head) -> RunRow | None:
        has_run = head.run_id and self._destination.has_ledger()
        run = self._destination.ledger.run(str(head.run_id)) if has_run else None
        return run if run and run.name == self._name else None

    def _run_in(self, log: CommitLog, head: Head) -> RunRow | None:
        """Raises if the log shows anything but a run of this ledger."""
        if head.is_foreign:
            raise SourceError(
                f"{log} holds data that mdcore did not write. It was left untouched. Move it, or "
                "publish under another name with --name (`destination.name`)."
            )
        if (run := self._own_run(head)) is None and head.run_id:
            raise foreign_run_error(log, head.run_id)
        return run

    def shown_run(self) -> RunRow | None:
        return self._own_run(self.log.head())

    def is_whole(self, run_id: str, m: int) -> bool:
        """Whether the lake shows this run, and still has all its files."""
        head = self.log.head()
        run = self._own_run(head)
        if run is None or run.run_id != run_id or head.rows != m * (run.row_count or 0):
            return False
        return self._has_files(head.sizes) and self._listed_files(run_id) is not None

    def commit(self, run: RunRow, provenance: Mapping[str, Any]) -> None:
        """Publish the staged run."""
        # A reader comes to this file only by way of the commit.
        document = {**provenance, "status": "published", "published_at": now().isoformat()}
        self._put_json(f"{self._runs}/{run.run_id}/provenance.json", document)
        self._publication.check_available(run, run.m or 0, extras_of(run))
        # The head is read first. Whoever takes the lock after it was confirmed fences that head.
        head = self.log.head()
        self._run_in(self.log, head)
        self._destination.state.db.confirm_locks()
        self._destination.ledger.require_open(run.run_id)
        self._tried_on = self._tried_on or head
        try:
            self._commit_staged(head)
        except WarehouseError:
            latest = self.log.head()  # The commit may have arrived, and only its answer been lost.
            if latest.run_id != run.run_id or latest.sizes == head.sizes:
                raise
        self._publication.publish(run)
        self._update_extras(run)

    def has_committed(self, run_id: str) -> bool:
        """For a run that failed. If this says no, a commit that is still on its way will fail."""
        if self._tried_on is None:
            return False
        head = self.log.head()
        is_undecided = head.run_id == self._tried_on.run_id
        return (self._fenced(head) if is_undecided else head).run_id == run_id

    def _fenced(self, head: Head, tries: int = 3) -> Head:
        """The head, once no commit that was prepared before now can succeed."""
        if head.is_foreign or (head.run_id and not self._own_run(head)):
            return head
        try:
            self.log.fence(head)
        except WarehouseError:
            latest = self.log.head()
            if latest.version == head.version or tries == 1:
                raise
            return self._fenced(latest, tries - 1)
        return self.log.head()

    def catch_up(self, open_runs: Collection[str] = ()) -> None:
        """Make the views and the ledger agree with the lake. The lock must be held.

        `open_runs` have lost that lock, but may be alive and about to commit, which is stopped.
        """
        head = self.log.head()
        others = set(open_runs) - {head.run_id}
        if others and others & set(self._runs_by_key().values()):
            head = self._fenced(head)
        run = self._own_run(head)
        if run is None or run.pruned_at:
            return
        viewed = self._publication.current()
        if viewed is None or viewed.run_id != run.run_id or run.status != "published":
            self._publication.publish(run)
        self._update_extras(run)

    def sweep(self, runs: Sequence[RunRow]) -> None:
        """Delete the files of runs that failed or were pruned.

        The run that was published before the present one stays, as a reader may be under way in it.
        """
        once_shown = [run for run in runs if run.published_at]
        once_shown.sort(key=lambda run: run.published_at or run.started_at)
        doomed = {run.run_id for run in runs if run.pruned_at or run.status == "failed"}
        doomed -= {run.run_id for run in once_shown[-2:]}
        if keys := {key: run for key, run in self._runs_by_key().items() if run in doomed}:
            shown = self.log.head().run_id
            self._folder.delete([key for key, run in keys.items() if run != shown])

    def _runs_by_key(self) -> dict[str, str]:
        """Each file that mdcore writes has its run's id in its key."""
        return {
            key: found[0]
            for prefix in self._prefixes
            for key in self._folder.sizes(prefix)
            if (found := RUN_ID.search(key, len(prefix)))
        }

    def _has_files(self, sizes: Mapping[str, int]) -> bool:
        present = {k: s for prefix in self._prefixes for k, s in self._folder.sizes(prefix).items()}
        return sizes.items() <= present.items()

    def _listed_files(self, run_id: str) -> list[dict[str, Any]] | None:
        """The files in the run's own subfolder, if all of them are there."""
        with suppress(ValueError, KeyError, TypeError):
            if found := self._folder.get(f"{self._runs}/{run_id}/files.json"):
                files: list[dict[str, Any]] = json.loads(found.data)
                return files if self._has_files({f["path"]: f["size"] for f in files}) else None
        return None

    def _write_run_folder(
        self, rows: ExportedRows, streams: Mapping[str, Iterable[pl.DataFrame]]
    ) -> list[dict[str, Any]]:
        """Write the streams and the run's notes on its cells, unless all are there already.

        A stream is named `<table>/<stem of its files>`.
        """
        tables, streams = rows.tables, dict(streams)
        if (files := self._listed_files(tables.run_id)) is not None:
            return files
        if tables.layout.versions:
            streams["imp_why/part"] = rows.why()
        if tables.has_deduced():
            streams["deduced_cells/part"] = tables.read_deduced()
        own = f"{self._runs}/{tables.run_id}"
        self._folder.delete(list(self._folder.sizes(own)))
        files = [
            {"table": stem.partition("/")[0], "path": part.key, "size": part.size}
            for stem, chunks in streams.items()
            for part in write_parts(self._folder, f"{own}/{stem}", chunks)
        ]
        self._put_json(f"{own}/files.json", files)
        return files

    def _put_json(self, key: str, document: object) -> None:
        self._folder.put(key, json.dumps(document, indent=2).encode())
