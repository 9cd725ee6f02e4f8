"""The doctor's checks of a folder and of a bucket."""

# ruff: noqa: F811  A test names an imported fixture as its argument.

import sys
from pathlib import Path

import pytest

from mdcore_connectors import SourceError
from mdcore_connectors.doctor.lake_checks import lake_checks
from mdcore_connectors.location import locate
from tests.connectors.s3_front import front  # noqa: F401
from tests.own_s3 import s3, s3_server  # noqa: F401

pytestmark = pytest.mark.slow


def not_working(url):
    findings = lake_checks(locate(url))
    assert len(findings) == 6
    return {finding.check: finding for finding in findings if finding.outcome != "works"}


def test_all_works_in_a_folder_and_a_bucket_and_nothing_is_left(s3):
    s3.put("mine", b"mine")
    assert (not_working("new/out/"), not_working(s3.url())) == ({}, {})
    assert (list(Path().iterdir()), s3.keys()) == ([], ["mine"])
    with pytest.raises(SourceError, match="only reads"):
        not_working(s3.url("*.parquet"))


@pytest.mark.parametrize(
    ("denied", "check", "grant"),
    [
        ("list-type", "list", "s3:ListBucket on arn:aws:s3:::{}."),
        ("^PUT", "write", "s3:PutObject on arn:aws:s3:::{}/out/*."),
        ("^GET .*/out/", "read", "s3:GetObject on arn:aws:s3:::{}/out/*."),
        ("^DELETE|delete", "delete", "s3:DeleteObject on arn:aws:s3:::{}/out/*. Then delete s3:"),
    ],
)
def test_a_missing_permission_is_named(s3, front, denied, check, grant):
    front.denied = denied
    found = not_working(s3.url("out"))
    assert [name for name in found if found[name].outcome == "fails"] == [check]
    assert grant.format(s3.name) in found[check].remedy
    assert bool(s3.keys()) == (check == "delete")


def test_a_store_without_conditions_a_missing_bucket_and_a_missing_library(s3, front, monkeypatch):
    front.ignores_conditions = True
    monkeypatch.setitem(sys.modules, "deltalake", None)
    found = not_working(s3.url("out"))
    assert "If-None-Match" in found["conditional_put"].remedy
    assert 'pip install ".[delta]"' in found["delta_commit"].detail
    assert "no such bucket" in not_working("s3://absent/out")["list"].detail
