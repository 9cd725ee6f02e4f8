import os
from pathlib import Path

import polars as pl
import pytest

from mdcore_connectors import SourceError
from mdcore_connectors.lakes.storage_access import iceberg_properties, object_store, storage_options
from mdcore_connectors.location import locate
from mdcore_connectors.redaction import mask_url, redact
from tests.own_s3 import SECRET_KEY, s3, s3_environment, s3_server  # noqa: F401


@pytest.mark.parametrize(
    ("text", "uri", "stem"),
    [
        ("s3://b/sales/orders/?region=eu-west-1", "s3://b/sales/orders", "orders"),
        ("s3a://b/orders.csv.gz", "s3://b/orders.csv.gz", "orders"),
        ("s3://b/orders/to=a@b.c,x=1/*.parquet", "s3://b/orders/to=a@b.c,x=1/*.parquet", "orders"),
        ("s3://b/t/metadata/v2.metadata.json", "s3://b/t/metadata/v2.metadata.json", "t"),
        ("gs://bucket", "gs://bucket", "bucket"),
        ("abfss://box@account.example/t", "abfss://box@account.example/t", "t"),
        ("iceberg://prod/sales.orders?type=sql", "iceberg://prod/sales.orders", "orders"),
        ("/data/orders/**/*.parquet", "/data/orders/**/*.parquet", "orders"),
    ],
)
def test_a_lake_is_named_without_its_options(text, uri, stem):
    found = locate(text)
    assert (found.kind, found.uri, str(found), found.stem) == ("lake", uri, uri, stem)
    assert not found.is_database
    assert mask_url(text) == text


def test_a_name_with_brackets_is_a_glob_only_if_it_can_be_nothing_else():
    Path("a[1].csv").write_text("x\n1\n")
    kinds = [locate(text).kind for text in ("a[1].csv", "a[2].csv", "a[1].duckdb", "out[1]/")]
    assert kinds == ["file", "lake", "duckdb", "folder"]


@pytest.mark.parametrize(
    "text",
    [
        "s3://key:hunter2/hunter2@bucket/t",
        "s3://bucket/t?aws_secret_access_key=hunter2",
        "s3://bucket/t&secret=hunter2",
        "az://box/t?sig=hunter2",
        "iceberg://ann:hunter2@prod/sales.orders",
    ],
)
def test_a_credential_in_a_url_is_refused_and_not_shown(text):
    with pytest.raises(SourceError) as refusal:
        locate(text)
    assert "hunter2" not in str(refusal.value) + mask_url(text)


def test_the_login_of_a_catalog_is_masked():
    text = "iceberg://prod/a.b?uri=postgresql://ann:hunter3@db/catalog&token=hunter4"
    assert "hunter" not in mask_url(text) + repr(locate(text))


def test_a_profile_in_the_url_wins_over_the_keys_in_the_environment(monkeypatch):
    Path("keys").write_text("[lake]\naws_access_key_id=lake-id\naws_secret_access_key=lake-secret")
    settings = s3_environment("http://127.0.0.1:1") | {"AWS_SHARED_CREDENTIALS_FILE": "keys"}
    monkeypatch.setattr(os, "environ", settings)
    assert storage_options(locate("s3://b/t"))["aws_secret_access_key"] == SECRET_KEY
    location = locate("s3://b/t?profile=lake&region=eu-west-1")
    assert storage_options(location)["aws_secret_access_key"] == "lake-secret"
    assert iceberg_properties(location)["s3.region"] == "eu-west-1"
    assert redact(f"lake-secret {SECRET_KEY}") == "*** ***"
    with pytest.raises(SourceError, match="profile cannot be used"):
        storage_options(locate("s3://b/t?profile=absent"))


@pytest.mark.stack
def test_each_library_takes_the_settings(s3):  # noqa: F811
    from deltalake import DeltaTable, write_deltalake

    location, frame = locate(s3.url(f"t?endpoint={s3.endpoint}")), pl.DataFrame({"x": [1, 2]})
    options = storage_options(location)
    write_deltalake(location.uri, frame, storage_options=options)
    files = DeltaTable(location.uri, storage_options=options).file_uris()
    assert pl.read_parquet(files, storage_options=options).equals(frame)
    assert [item["path"] for item in object_store(location).list("t").collect()] == s3.keys()
