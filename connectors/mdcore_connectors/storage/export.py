"""Writing a run's completed tables to a folder, with their provenance beside them."""

import json
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import Any, Literal

import polars as pl
import pyarrow.parquet

from mdcore_connectors.canonical import to_text
from mdcore_connectors.columns import Note
from mdcore_connectors.errors import SourceError, WarehouseError
from mdcore_connectors.names import digest
from mdcore_connectors.redaction import mask_job
from mdcore_connectors.storage.exported_rows import ExportedRows
from mdcore_connectors.storage.publication import Destination
from mdcore_connectors.storage.run_tables import RunTables

FileFormat = Literal["parquet", "csv", "spreadsheet"]
_FORMULA = r"^[=+\-@\t\r]"


def folder_database(folder: Path) -> Path:
    """The DuckDB file that keeps a folder's ledger and its runs' tables."""
    return folder / ".mdcore" / "ledger.duckdb"


def foreign_run_error(place: object, run_id: str) -> SourceError:
    return SourceError(
        f"{place} belongs to another job: its run {run_id} is not in this ledger. It was left "
        "untouched. Give this job the `state` that published it, or none if it had none, or "
        "publish under another name with --name (`destination.name`)."
    )


@dataclass(frozen=True)
class Export:
    folder: Path
    name: str
    format: FileFormat
    has_best: bool = False

    @property
    def _provenance(self) -> Path:
        return self.folder / f"{self.name}_provenance.json"

    @property
    def _manifest(self) -> Path:
        """The list of the files that mdcore wrote, and so may overwrite.

        It is saved before they are published, so that a crash leaves none of them unlisted.
        """
        return folder_database(self.folder).with_name(f"{digest(self.name)}.files.json")

    @property
    def _deduced(self) -> Path:
        """It is written only if a rule fixed some cell."""
        return self._file("deduced_cells")

    def _file(self, part: str) -> Path:
        return (
            self.folder / f"{self.name}_{part}.{'parquet' if self.format == 'parquet' else 'csv'}"
        )

    def files(self, m: int) -> list[Path]:
        return [
            self._file(f"imp_{k}") for k in (*range(1, m + 1), "long", *["best"] * self.has_best)
        ]

    def _own_file_names(self) -> list[str]:
        return json.loads(self._manifest.read_text("utf-8")) if self._manifest.exists() else []

    def published_paths(self) -> list[str]:
        paths = (self.folder / name for name in self._own_file_names())
        return [str(path) for path in paths if path.exists()]

    def check_available(self, m: int) -> None:
        for path in [*self.files(m), self._deduced, self._provenance]:
            if path.parent != self.folder:
                raise SourceError(f"{self.name!r} cannot be part of a file name. Use --name.")
            if path.exists() and path.name not in self._own_file_names():
                raise SourceError(
                    f"{path} exists and mdcore did not write it. It was left untouched. "
                    "Choose another folder, or another name with --name (`destination.name`)."
                )

    def _written_by(self) -> tuple[str | None, bool]:
        """The run whose files stand there, and whether its ledger is outside the folder."""
        try:
            provenance = json.loads(self._provenance.read_text("utf-8"))
            return provenance["run_id"], bool(provenance.get("destination"))
        except (OSError, ValueError, KeyError):
            return None, False

    def check_state(self, destination: Destination) -> None:
        """Raise if the files are those of a job that keeps another ledger."""
        run_id, is_apart = self._written_by()
        if not (run_id and (is_apart or destination.apart)):
            return
        if not (destination.has_ledger() and destination.ledger.run(run_id)):
            raise foreign_run_error(self._provenance, run_id)

    def is_whole(self, run_id: str, m: int) -> bool:
        """Whether the folder holds all the files of this run."""
        written, _ = self._written_by()
        deduced = [self._deduced] * (self._deduced.name in self._own_file_names())
        return written == run_id and all(path.exists() for path in [*self.files(m), *deduced])

    def stage(self, tables: RunTables) -> list[Note]:
        """Write every file under a hidden name. The published files change only in `commit`."""
        m, formulas = tables.layout.m, set[str]()
        rows = ExportedRows.of(tables, "Parquet" if self.format == "parquet" else "CSV")
        with self._disk_errors():
            for k, path in enumerate(self.files(m)[:m], 1):
                self._write(self._staged(path), rows.completed(k), formulas)
            long = chain.from_iterable(map(rows.long, range(1, m + 1)))
            self._write(self._staged(self.files(m)[m]), long, formulas)
            if self.has_best:
                self._write(self._staged(self.files(m)[-1]), rows.best(), formulas)
            self._staged(self._deduced).unlink(missing_ok=True)
            if tables.has_deduced():
                self._write(self._staged(self._deduced), tables.read_deduced(), set())
        return [*rows.notes, *map(self._formula_note, sorted(formulas))]

    def commit(self, m: int, provenance: Mapping[str, Any]) -> None:
        """Move the staged files into place.

        The provenance file is deleted first and written last, so it never describes a mixture of
        two runs.
        """
        deduced = [self._deduced] * self._staged(self._deduced).exists()
        paths = [*self.files(m), *deduced, self._provenance]
        names, before = [path.name for path in paths], self._own_file_names()
        with self._disk_errors():
            self._staged(self._provenance).write_text(json.dumps(provenance, indent=2), "utf-8")
            self._save_manifest(sorted({*names, *before}))
            self._provenance.unlink(missing_ok=True)
            for stale in set(before) - set(names):
                (self.folder / Path(stale).name).unlink(missing_ok=True)
            for path in paths:
                self._staged(path).replace(path)
            self._save_manifest(names)

    def mask_provenance(self) -> None:
        """Mask secrets in a provenance file of format 1, which a skipped run would leave."""
        with suppress(OSError, ValueError, KeyError):
            stored = json.loads(self._provenance.read_text("utf-8"))
            if (masked := stored | {"job": mask_job(stored["job"])}) != stored:
                self._staged(self._provenance).write_text(json.dumps(masked, indent=2), "utf-8")
                self._staged(self._provenance).replace(self._provenance)

    def clear_staged(self) -> None:
        for path in self._manifest.parent.glob(f"{digest(self.name)}.*.staged"):
            path.unlink()

    def _staged(self, path: Path) -> Path:
        return self._manifest.with_name(f"{digest(self.name)}.{digest(path.name)}.staged")

    def _save_manifest(self, names: list[str]) -> None:
        self._staged(self._manifest).write_text(json.dumps(names), "utf-8")
        self._staged(self._manifest).replace(self._manifest)

    @contextmanager
    def _disk_errors(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self.clear_staged()
            raise WarehouseError(
                f"Cannot write in {self.folder}: {error}. Check its free space and access."
            ) from None

    def _write(self, path: Path, chunks: Iterator[pl.DataFrame], formulas: set[str]) -> None:
        if self.format == "parquet":
            first = next(chunks).to_arrow()
            with pyarrow.parquet.ParquetWriter(path, first.schema, compression="zstd") as writer:
                writer.write_table(first)
                for chunk in chunks:
                    writer.write_table(chunk.to_arrow())
            return
        with path.open("wb") as file:
            for number, chunk in enumerate(chunks):
                text = pl.DataFrame([self._for_csv(series, formulas) for series in chunk])
                marked = number == 0 and self.format == "spreadsheet"
                text.write_csv(file, include_header=number == 0, include_bom=marked)

    def _for_csv(self, series: pl.Series, formulas: set[str]) -> pl.Series:
        name, text = series.name, to_text(series.alias(""))
        if re.match(_FORMULA, name) or (
            series.dtype == pl.String and text.str.contains(_FORMULA).any()
        ):
            formulas.add(name)
            if self.format == "spreadsheet":
                name = re.sub(f"({_FORMULA})", r"'\1", name)
                if series.dtype == pl.String:
                    text = text.str.replace(f"({_FORMULA})", "'$1")
        return text.alias(name)

    def _formula_note(self, name: str) -> Note:
        if self.format == "spreadsheet":
            message = f"Text in {name} that a spreadsheet would run as a formula starts with '."
            return Note("formulas_escaped", message, name)
        message = (
            f"{name} holds text that a spreadsheet would run as a formula. The CSV is exact; "
            "to open it in one, use --format spreadsheet."
        )
        return Note("formula_like_text", message, name, "warning")
