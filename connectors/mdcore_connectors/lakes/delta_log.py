"""Committing files that are already written to a Delta table.

deltalake's own writer commits as soon as its last file is written. Here the two are apart, so that
a run can make sure of its lock in between, and so that each file's name says whose it is.
"""

import json
import re
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import accumulate
from typing import Any
from urllib.parse import unquote

import polars as pl
import pyarrow

from mdcore_connectors.errors import SourceError
from mdcore_connectors.extras import require
from mdcore_connectors.lakes.commits import CommitLog, Head
from mdcore_connectors.lakes.part_files import Part, as_arrow
from mdcore_connectors.lakes.storage_access import storage_options
from mdcore_connectors.lakes.write_errors import storage_errors

RUN_ID = re.compile(r"\d{8}_\d{6}_[0-9a-f]{8}")
_RUN_KEY = "mdcore_run_id"
_RUN_COLUMN = re.compile(r"_run_id_*")
# Only the row and run columns have statistics. deltalake's PyArrow reader takes absent ones within
# this many columns for bounds that no row meets, and so would lose rows under a filter.
_CONFIGURATION = {"delta.dataSkippingNumIndexedCols": "2"}
# Under these, a writer must do more than add Parquet files.
_DEMANDING = re.compile(
    r"delta\.(columnMapping\.mode|constraints\..*|appendOnly|enableRowTracking|enableIceberg.*)"
)


def delta_library() -> Any:
    return require("deltalake", "delta", "A Delta table")


@dataclass(frozen=True)
class DeltaFiles:
    """All that a table is to show."""

    run_id: str
    row_column: str  # In each partition it counts from 1, in the order of the parts.
    run_column: str
    empty: pl.DataFrame  # It has the table's columns.
    parts: Mapping[int, Sequence[Part]]  # By the value of the partition column.
    partition_column: str | None = None


class DeltaLog(CommitLog):
    def _table(self) -> Any:
        options = storage_options(self.folder.location)
        return delta_library().DeltaTable(str(self), storage_options=options)

    def head(self) -> Head:
        library = delta_library()
        # Listed first, since deltalake takes no folder that is absent.
        if not self.folder.sizes(f"{self.key}/_delta_log"):
            return self._before_first_commit()
        with storage_errors(self.folder.location, "read"):
            try:
                table = self._table()
            except library.exceptions.TableNotFoundError:
                return self._before_first_commit()
            files = pl.DataFrame(table.get_add_actions(flatten=True))
            pairs = files.select("path", "size_bytes").iter_rows()
            sizes = {f"{self.key}/{unquote(path)}": size for path, size in pairs}
            head = Head(table.version(), None, int(files["num_records"].sum()), sizes, False, table)
            latest: dict[str, Any] = next(iter(table.history(1)), {})
            return (
                replace(head, run_id=latest[_RUN_KEY])
                if _RUN_KEY in latest
                else _after_another_writer(head, files)
            )

    def _before_first_commit(self) -> Head:
        sizes = self.folder.sizes(self.key)  # A bucket may mark a folder with an empty object.
        names = (key.removeprefix(self.key) for key in sizes if sizes[key])
        is_own = (RUN_ID.search(name) or name.startswith("/_delta_log/") for name in names)
        return Head(is_foreign=not all(is_own))

    def check_writable(self, head: Head, partition_column: str | None) -> None:
        if head.handle is None:
            return
        metadata = head.handle.metadata()
        for name, value in metadata.configuration.items():
            if _DEMANDING.fullmatch(name) and value.lower() not in ("none", "false"):
                raise SourceError(
                    f"{self} has the property {name}, under which mdcore cannot write it. "
                    "Remove the property, or delete the table."
                )
        if partition_column and metadata.partition_columns != [partition_column]:
            raise SourceError(
                f"{self} is not partitioned by {partition_column} alone, as this run needs. "
                "Delete the table, or publish under another name with --name."
            )

    def commit(self, head: Head, files: DeltaFiles) -> None:
        """Replace the table's files and columns in one commit."""
        library, partition = delta_library(), [*filter(None, [files.partition_column])]
        schema = library.Schema.from_arrow(as_arrow(files.empty).schema)
        added = [
            self._addition(part, last_row, files, value)
            for value, parts in files.parts.items()
            for part, last_row in zip(parts, accumulate(p.rows for p in parts), strict=True)
        ]
        if head.handle is None:
            self._create(schema, added, partition, files.run_id)
            return
        with self._committing():
            features = head.handle.protocol().reader_features or ()
            # deltalake would commit such a column without its feature, and then no reader could
            # open the table.
            if _has_unzoned_timestamp(json.loads(schema.to_json())) and (
                "timestampNtz" not in features
            ):
                head.handle.alter.add_feature(
                    library.TableFeatures.TimestampWithoutTimezone,
                    allow_protocol_versions_increase=True,
                    commit_properties=_properties(head.run_id),
                )
                if head.handle.version() - 1 != head.version:
                    raise self._overtaken()
            head.handle.create_write_transaction(
                added, "overwrite", schema, partition, commit_properties=_properties(files.run_id)
            )

    def clear(self, head: Head) -> None:
        self._commit_no_files(head, "overwrite", None)

    def fence(self, head: Head) -> None:
        if head.handle is not None:
            self._commit_no_files(head, "append", head.run_id)
            return
        # The partition column cannot change later, so it is read off the staged files.
        keys = (key.removeprefix(f"{self.key}/") for key in self.folder.sizes(self.key))
        partition = next((key.partition("=")[0] for key in keys if "=" in key), "_imp")
        columns = pyarrow.schema([(partition, pyarrow.int64()), ("_row", pyarrow.int64())])
        self._create(delta_library().Schema.from_arrow(columns), [], [partition], None)

    def _commit_no_files(self, head: Head, mode: str, run_id: str | None) -> None:
        table = head.handle
        with self._committing():
            partition = table.metadata().partition_columns
            table.create_write_transaction(
                [], mode, table.schema(), partition, commit_properties=_properties(run_id)
            )

    def _create(
        self, schema: Any, added: list[Any], partition: list[str], run_id: str | None
    ) -> None:
        with self._committing():
            delta_library().transaction.create_table_with_add_actions(
                str(self),
                schema,
                added,
                partition_by=partition,
                configuration=_CONFIGURATION,
                storage_options=storage_options(self.folder.location),
                commit_properties=_properties(run_id),
            )

    def _addition(self, part: Part, last_row: int, files: DeltaFiles, value: int) -> Any:
        row, run = files.row_column, files.run_column
        statistics = {
            "numRecords": part.rows,
            "minValues": {row: last_row - part.rows + 1, run: files.run_id},
            "maxValues": {row: last_row, run: files.run_id},
            "nullCount": {row: 0, run: 0},
        }
        return delta_library().transaction.AddAction(
            path=part.key.removeprefix(f"{self.key}/"),
            size=part.size,
            partition_values={files.partition_column: str(value)} if files.partition_column else {},
            modification_time=int(time.time() * 1000),
            data_change=True,
            stats=json.dumps(statistics),
        )

    @contextmanager
    def _committing(self) -> Iterator[None]:
        with storage_errors(self.folder.location, "write"):
            try:
                yield
            except delta_library().exceptions.DeltaError as error:
                if re.search(r"Failed to commit transaction: 0|already exists", str(error)):
                    raise self._overtaken() from None
                raise


def _properties(run_id: str | None) -> Any:
    """Without retries, deltalake commits only on top of the version that it has loaded."""
    return delta_library().CommitProperties({_RUN_KEY: run_id}, max_commit_retries=0)


def _after_another_writer(head: Head, files: pl.DataFrame) -> Head:
    """After OPTIMIZE, VACUUM or RESTORE, the files' statistics still say which run they hold."""
    table = head.handle
    if files.is_empty():
        return replace(head, is_foreign=all(_RUN_KEY not in commit for commit in table.history()))
    names = (field.name for field in table.schema().fields)
    column = next(filter(_RUN_COLUMN.fullmatch, names), None)
    ends = [f"{end}.{column}" for end in ("min", "max")]
    runs = {run for end in ends for run in files.get_column(end, default=[None])}
    run_id = runs.pop()
    is_one_run = not runs and isinstance(run_id, str)
    return replace(head, run_id=run_id) if is_one_run else replace(head, is_foreign=True)


def _has_unzoned_timestamp(kind: Any) -> bool:
    """`kind` is a type or a field, as the Delta protocol spells it in JSON."""
    if not isinstance(kind, dict):
        return bool(kind == "timestamp_ntz")
    inner = [kind.get(key) for key in ("type", "elementType", "keyType", "valueType")]
    return any(map(_has_unzoned_timestamp, [*inner, *kind.get("fields", ())]))
