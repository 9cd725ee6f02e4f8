"""Delta and Iceberg tables as sources."""

import json
import shutil
import struct
import zlib
from contextlib import ExitStack
from datetime import UTC, date, datetime
from decimal import Decimal
from pathlib import Path
from urllib.parse import quote

import polars as pl
import pyarrow as pa
import pytest
from deltalake import DeltaTable, write_deltalake

from mdcore_connectors import SourceError
from mdcore_connectors.sources import read_whole
from tests.lakes.reading import opened, read, write
from tests.own_s3 import s3, s3_server  # noqa: F401

ROWS = pl.DataFrame(
    {
        "id": [1, 2, 3, 4],
        "price": pl.Series(["231.69", None, "0.10", "5"]).cast(pl.Decimal(10, 2)),
        "at": [datetime(2026, 1, day, 1, 2, 3, 4, UTC) for day in (1, 2, 3, 4)],
        "day": [date(2026, 1, 1), date(2026, 1, 1), date(2026, 1, 2), None],
        "city": ["New York", "a/b%20=c", None, "Köln"],
    }
)


def assert_rows(url, expected=ROWS, **options):
    found = read(url, key=["id"], **options)
    assert (found.frame.schema, found.frame.rows()) == (expected.schema, expected.rows())
    return found


def delta_by_hand(fields, add, features=(), **configuration):
    """A table of the file t/a.parquet, with what deltalake does not write."""
    protocol = {"minReaderVersion": 3, "minWriterVersion": 7}
    protocol |= {"readerFeatures": features, "writerFeatures": features}
    fields = [{"nullable": True, "metadata": {}, **field} for field in fields]
    about = {
        "id": "1",
        "format": {"provider": "parquet", "options": {}},
        "schemaString": json.dumps({"type": "struct", "fields": fields}),
        "partitionColumns": configuration.pop("partitions", []),
        "configuration": configuration,
    }
    path = Path("t/a.parquet").rename("t/at 8%3A30.parquet")
    size = path.stat().st_size
    file = {"path": quote(path.name), "size": size, "modificationTime": 1, "dataChange": True}
    file |= {"partitionValues": {}, **add}
    Path("t/_delta_log").mkdir()
    actions = [{"protocol": protocol}, {"metaData": about}, {"add": file}]
    Path(f"t/_delta_log/{0:020}.json").write_text("\n".join(map(json.dumps, actions)))


@pytest.mark.parametrize("partitions", [None, ["day", "city"], ["at", "price"]])
def test_a_delta_table_keeps_its_types_and_not_its_deleted_rows(partitions):
    write_deltalake("t", ROWS, partition_by=partitions)
    assert_rows("t")
    assert_rows("t", ROWS[2], where="day > '2026-01-01' AND price < 1")
    DeltaTable("t").delete("id = 1")
    assert_rows("t", ROWS[1:])
    DeltaTable("t").delete()
    assert_rows("t", ROWS[:0])


def test_a_delta_read_stays_at_its_version_and_in_the_order_of_the_commits():
    write_deltalake("t", pl.DataFrame({"x": [1]}))
    write_deltalake("t", pl.DataFrame({"x": [2], "y": ["b"]}), mode="append", schema_mode="merge")
    with ExitStack() as stack:
        source = opened("t", stack)
        write_deltalake("t", pl.DataFrame({"x": [3], "y": ["c"]}), mode="overwrite")
        assert read_whole(source)[1].rows() == [(1, None), (2, "b")]
        assert "Version 1 " in source.notes[0].message


def test_a_delta_table_keeps_the_far_dates_that_spark_writes():
    moments = [datetime(9999, 12, 31, tzinfo=UTC), datetime(2026, 1, 1, tzinfo=UTC)]
    write("t/a.parquet", {"t": moments}, use_deprecated_int96_timestamps=True, store_schema=False)
    delta_by_hand([{"name": "t", "type": "timestamp"}], {})
    assert read("t").table == {"t": moments}


@pytest.mark.parametrize("is_nested", [False, True])
def test_a_deletion_vector_is_obeyed(is_nested, monkeypatch):
    monkeypatch.setattr("mdcore_connectors.files.scan._PIECE_CELLS", 1)
    deleted = [0, 99, 100, 150]
    write("t/a.parquet", {"x": range(400), "y": [[1]] * 400})
    # The protocol's magic number, and one roaring bitmap with one array of rows.
    bitmap = struct.pack("<IQIIIHHI4H", 1681511377, 1, 0, 12346, 1, 0, 3, 16, *deleted)
    checked = struct.pack(">I", len(bitmap)) + bitmap + struct.pack(">I", zlib.crc32(bitmap))
    Path("t/deleted.bin").write_bytes(b"\1" + checked)
    vector = {"storageType": "p", "pathOrInlineDv": Path("t/deleted.bin").absolute().as_uri()}
    vector |= {"offset": 1, "sizeInBytes": len(bitmap), "cardinality": 4}
    lists = {"type": "array", "elementType": "long", "containsNull": True}
    fields = [{"name": "x", "type": "long"}, *[{"name": "y", "type": lists}] * is_nested]
    add = {"deletionVector": vector, "stats": '{"numRecords": 400}'}
    delta_by_hand(fields, add, ["deletionVectors"])
    kept = [x for x in range(400) if x not in deleted]
    assert read("t", key=["x"]).table["x"] == kept
    assert read("t", where="x > 98", key=["x"]).table["x"] == kept[98:]


@pytest.mark.parametrize("mode", ["name", "id"])
def test_mapped_columns_are_read_under_their_present_names(mode):
    def stored(name, number):
        return pa.field(name, pa.int64(), metadata={"PARQUET:field_id": str(number)})

    def mapped(name, physical, number):
        about = {"delta.columnMapping.physicalName": physical, "delta.columnMapping.id": number}
        return {"name": name, "type": "long", "metadata": about}

    # a and b have swapped their names.
    write("t/a.parquet", pa.table([[1, 2], [3, 4]], pa.schema([stored("a", 1), stored("b", 2)])))
    fields = [mapped("b", "a", 1), mapped("a", "b", 2), mapped("p", "col-p", 3)]
    settings = {"delta.columnMapping.mode": mode, "delta.columnMapping.maxColumnId": "3"}
    add = {"partitionValues": {"col-p": "9"}}
    delta_by_hand(fields, add, ["columnMapping"], partitions=["p"], **settings)
    assert read("t", where="a = 4 AND p = 9").table == {"b": [2], "a": [4], "p": [9]}


def test_an_unknown_delta_feature_is_refused():
    write("t/a.parquet", {"x": [1]})
    delta_by_hand([{"name": "x", "type": "long"}], {}, ["fromTheFuture"])
    with pytest.raises(SourceError, match="fromTheFuture"):
        read("t")


@pytest.mark.parametrize("url", ["lake", "lake/t/day=2026-01-01", "lake/*/**/*.parquet"])
def test_the_files_of_a_delta_table_are_not_read_without_its_log(url):
    write_deltalake("lake/t", ROWS, partition_by=["day"])
    with pytest.raises(SourceError, match=r"files of the table at .*lake/t,"):
        read(url)


def iceberg_table(warehouse=None, **properties):
    from pyiceberg.catalog.sql import SqlCatalog

    warehouse = warehouse or Path.cwd().as_uri()
    catalog = SqlCatalog("own", uri="sqlite:///catalog.db", warehouse=warehouse, **properties)
    catalog.create_namespace("shop")
    table = catalog.create_table("shop.t", ROWS.to_arrow().schema)
    with table.update_spec() as spec:
        spec.add_identity("city")
    table.append(ROWS.to_arrow())
    return table


IN_CATALOG = "iceberg://own/shop.t?uri=sqlite:///catalog.db"


@pytest.mark.slow
def test_an_iceberg_table_is_read_at_one_snapshot_with_its_present_columns():
    table = iceberg_table()
    first = table.metadata_location.removeprefix("file://")
    with ExitStack() as stack:
        source = opened(IN_CATALOG, stack, key=["id"])
        table.delete("id = 1")
        assert read_whole(source)[1].equals(ROWS)
    with table.update_schema() as change:
        change.rename_column("price", "cost")
    now = ROWS[1:].rename({"price": "cost"})
    assert not assert_rows(IN_CATALOG, now).warnings
    assert_rows(IN_CATALOG, now[1].select("id"), columns=["id"], where="day > '2026-01-01'")
    assert not assert_rows(first).warnings
    assert list(assert_rows("shop/t", now).warnings) == ["metadata_guessed"]
    for url, words in {
        "shop/t/data": "files of the table",
        IN_CATALOG.replace("shop.t", "shop.u"): "shop.u cannot be read",
        IN_CATALOG.replace("catalog.db", "absent.db"): "no catalog file",
        "iceberg://absent/shop.t": "no Iceberg catalog 'absent'",
    }.items():
        with pytest.raises(SourceError, match=words):
            read(url)


@pytest.mark.slow
def test_the_current_metadata_of_a_folder_is_never_guessed_in_silence():
    current = Path(iceberg_table().metadata_location.removeprefix("file://"))
    shutil.copy(current, current.with_name(current.name[:6] + "rival.metadata.json"))
    with pytest.raises(SourceError, match="only its catalog knows"):
        read("shop/t")
    for number, file in enumerate(sorted(current.parent.glob("*.metadata.json")), 8):
        file.rename(file.with_name(f"v{number}.metadata.json"))
    current.with_name("version-hint.text").write_text("8")
    assert not assert_rows("shop/t").warnings
    shutil.copytree("shop/t", "copy")
    assert list(assert_rows("copy").warnings) == ["table_elsewhere"]


@pytest.mark.slow
def test_an_imported_iceberg_file_never_gives_a_changed_date():
    table = iceberg_table().catalog.create_table("shop.old", pa.schema({"t": pa.timestamp("us")}))
    far = {"t": [datetime(9999, 12, 31)]}
    write("old.parquet", far)
    table.add_files([Path("old.parquet").absolute().as_uri()])
    url = IN_CATALOG.replace("shop.t", "shop.old")
    assert read(url).table == far
    write("old.parquet", far, use_deprecated_int96_timestamps=True, store_schema=False)
    with pytest.raises(SourceError, match="INT96 dates outside"):
        read(url)


@pytest.mark.stack
def test_tables_on_s3(s3):  # noqa: F811
    from mdcore_connectors.lakes.storage_access import iceberg_properties
    from mdcore_connectors.location import locate

    write_deltalake("t", ROWS, partition_by=["city"])
    assert_rows(s3.upload("t", "delta"))
    table = iceberg_table(s3.url("ice"), **iceberg_properties(locate(s3.url())))
    for url in (IN_CATALOG, table.metadata_location, s3.url("ice/shop/t")):
        assert_rows(url)


@pytest.mark.stack
def test_files_on_s3(s3):  # noqa: F811
    for folder, row in {"New York": 0, "a%2Fb%2520%3Dc": 1, "": 2, "Köln": 3}.items():
        write(f"t/city={folder}/a[1].parquet", ROWS[row].drop("city"))
    Path("t/_SUCCESS").touch()
    s3.put("t/city=Köln/", b"")
    s3.put("t2/other.parquet", b"beside the table")
    assert not assert_rows(s3.upload("t", "t")).notes
    assert_rows(s3.url("t/city=K*/*.parquet"), ROWS[3])
    assert_rows(s3.url("t/city=Köln/a[1].parquet"), ROWS[3].drop("city"))
    assert read(s3.put("a.csv", b"x;y\n1,5;a\n")).table == {"x": [1.5], "y": ["a"]}
    write("wide.parquet", {"x": pa.array([Decimal("1.5")], pa.decimal256(76, 38))})
    wide = s3.put("wide.parquet", Path("wide.parquet").read_bytes())
    assert read(wide).table == {"x": [Decimal("1.5")]}
    for url, words in {
        s3.url("absent"): "There is nothing at",
        "s3://absent-bucket/t": "bucket of .* does not exist",
        s3.url("t2"): "other.parquet cannot be read as Parquet",
    }.items():
        with pytest.raises(SourceError, match=words):
            read(url)


@pytest.mark.stack
def test_storage_that_is_down_is_a_failure_of_a_service(s3, cli, unused_port):  # noqa: F811
    outcome = cli("profile", s3.url(f"t?endpoint=http://127.0.0.1:{unused_port}"))
    assert (outcome.status, "cannot be reached" in outcome.err) == (3, True)
