"""The two forms of a run in a lake: a Delta table, and Parquet files under a manifest."""

import secrets
from collections.abc import Sequence
from typing import Any

import polars as pl

from mdcore_connectors.columns import Note
from mdcore_connectors.errors import SourceError
from mdcore_connectors.lakes.commits import Head, Manifest
from mdcore_connectors.lakes.delta_log import DeltaFiles, DeltaLog
from mdcore_connectors.lakes.object_folder import ObjectFolder
from mdcore_connectors.lakes.part_files import Part, write_parts
from mdcore_connectors.lakes.written_types import check_delta_names, delta_name_notes
from mdcore_connectors.storage.exported_rows import ExportedRows
from mdcore_connectors.storage.lake_export import LakeExport
from mdcore_connectors.storage.layout import BEST, own_columns
from mdcore_connectors.storage.ledger import RunRow
from mdcore_connectors.storage.publication import Publication, extras_of
from mdcore_connectors.storage.run_tables import RunTables


class ManifestExport(LakeExport):
    log: Manifest

    def __init__(self, folder: ObjectFolder, publication: Publication, has_best: bool) -> None:
        super().__init__(folder, publication, has_best)
        self.log = Manifest(folder, f"{self._name}_manifest.json")
        self._contents: dict[str, Any] = {}

    def files(self, m: int) -> list[str]:
        return [str(self.log)]

    def stage(self, tables: RunTables) -> list[Note]:
        rows, layout = ExportedRows.of(tables, "Parquet"), tables.layout
        streams = {f"imp_long/imp_{k}": rows.long(k) for k in range(1, layout.m + 1)}
        if layout.has_best:
            streams["imp_best/part"] = (_without_first(chunk) for chunk in rows.long(BEST))
        self._contents = {
            "run_id": tables.run_id,
            "folder": f"{self._runs}/{tables.run_id}",
            "m": layout.m,
            "rows": layout.m * layout.rows,
            "files": self._write_run_folder(rows, streams),
        }
        return list(rows.notes)

    def _commit_staged(self, head: Head) -> None:
        self.log.commit(head, self._contents)


class DeltaExport(LakeExport):
    """The best values are a second table, which follows the first."""

    log: DeltaLog

    def __init__(self, folder: ObjectFolder, publication: Publication, has_best: bool) -> None:
        super().__init__(folder, publication, has_best)
        self.log = DeltaLog(folder, f"{self._name}_imp_long")
        self._best_log = DeltaLog(folder, f"{self._name}_imp_best")
        self._staged: DeltaFiles | None = None
        self._staged_best: DeltaFiles | None = None

    @property
    def _prefixes(self) -> list[str]:
        return [self.log.key, self._best_log.key, self._runs]

    def files(self, m: int) -> list[str]:
        return [str(self.log), *[str(self._best_log)] * self._has_best]

    def check_available(self, names: Sequence[str]) -> None:
        check_delta_names(names)
        if "%" in str(self._folder.location):
            raise SourceError(
                f"deltalake cannot write in {self._folder.location}, as it has a % in it. "
                "Choose another folder."
            )
        super().check_available(names)
        self.log.check_writable(self.log.head(), own_columns(names)[1])
        if self._has_best:
            self._run_in(self._best_log, head := self._best_log.head())
            self._best_log.check_writable(head, None)

    def is_whole(self, run_id: str, m: int) -> bool:
        if not super().is_whole(run_id, m):
            return False
        if not self._has_best:
            return True
        best = self._best_log.head()
        is_all = best.run_id == run_id and best.rows * m == self.log.head().rows
        return is_all and self._has_files(best.sizes)

    def stage(self, tables: RunTables) -> list[Note]:
        rows, layout = ExportedRows.of(tables, "Delta"), tables.layout
        parts = {
            k: _write_imputation(self.log, f"{layout.imp_column}={k}/", rows, k)
            for k in range(1, layout.m + 1)
        }
        own = tables.run_id, layout.row_column, layout.run_column
        self._staged = DeltaFiles(*own, rows.empty_long(), parts, layout.imp_column)
        self._staged_best = self._stage_best(rows) if layout.has_best else None
        self._write_run_folder(rows, {})
        return [*rows.notes, *delta_name_notes(layout.names)]

    def _stage_best(self, rows: ExportedRows) -> DeltaFiles:
        tables, parts = rows.tables, {BEST: _write_imputation(self._best_log, "", rows, BEST)}
        empty, layout = _without_first(rows.empty_long()), tables.layout
        return DeltaFiles(tables.run_id, layout.row_column, layout.run_column, empty, parts)

    def _commit_staged(self, head: Head) -> None:
        assert self._staged is not None
        self.log.check_writable(head, self._staged.partition_column)
        self.log.commit(head, self._staged)

    def _update_extras(self, run: RunRow) -> None:
        log, staged, self._staged_best = self._best_log, self._staged_best, None
        head = log.head()
        if "best" not in extras_of(run):
            if self._own_run(head):  # It must not go on showing an older run.
                log.clear(head)
            return
        if staged is None and head.run_id == run.run_id:
            return
        self._run_in(log, head)
        log.check_writable(head, None)
        staged = staged or self._stage_best(ExportedRows.of(self._destination.tables(run), "Delta"))
        # A run that stalled after its commit must not undo what a later one has published.
        if self.log.head().run_id == run.run_id:
            log.commit(head, staged)


def _write_imputation(log: DeltaLog, subfolder: str, rows: ExportedRows, k: int) -> list[Part]:
    """Under new names each time, since one commit may not both remove and add a path."""
    stem = f"{log.key}/{subfolder}{rows.tables.run_id}-{secrets.token_hex(4)}"
    return write_parts(log.folder, stem, map(_without_first, rows.long(k)))


def _without_first(long: pl.DataFrame) -> pl.DataFrame:
    """The first column numbers the imputations."""
    return pl.DataFrame(long.get_columns()[1:])
