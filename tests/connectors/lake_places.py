"""A lake to publish in, read with deltalake, PyArrow and DuckDB and not through mdcore."""

import io
import json
import os
import re
import sys
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import deltalake
import duckdb
import polars as pl
import pytest

from mdcore_connectors.lakes import object_folder
from mdcore_connectors.lakes.commits import Manifest
from mdcore_connectors.lakes.delta_log import DeltaLog
from mdcore_connectors.storage.publication import Publication
from mdcore_flows import run_job
from mdcore_flows.errors import exit_status
from tests.brief import shorten_runs
from tests.connectors.sabotage import INCREMENTAL_POINTS, exit_code_of, fault_at
from tests.warehouses import Warehouse

# Places within the step that publishes: the methods, and which call the fault comes just before.
COMMIT_POINTS = {
    "staging": ([(object_folder._LocalFolder, "put"), (object_folder._BucketFolder, "put")], 2),
    "commit": ([(DeltaLog, "commit"), (Manifest, "commit")], 1),
    "committed": ([(Publication, "publish")], 1),
    "best": ([(DeltaLog, "commit")], 2),
}


@dataclass
class Lake:
    form: str
    shop: Warehouse
    state: Warehouse | None
    bucket: object = None

    @property
    def url(self):
        return self.bucket.url("out") if self.bucket else str(Path("out").resolve())

    @property
    def words(self):
        """How the command line names it."""
        return [self.url, *(["--state", self.state.url] if self.state else [])]

    @property
    def ledger(self):
        return self.state or Warehouse("duckdb", "out/.mdcore/ledger.duckdb")

    def sent_here(self, job):
        destination = {**job.get("destination", {}), "url": self.url, "format": self.form}
        return job | {"destination": destination, "state": {"url": self.state and self.state.url}}

    def job(self, **options):
        return self.sent_here(self.shop.job(**options))

    def files(self):
        if self.bucket:
            return {key.removeprefix("out/") for key in self.bucket.keys("out/")}
        paths = (path.relative_to("out") for path in Path("out").rglob("*") if path.is_file())
        return {str(path) for path in paths if path.parts[0] != ".mdcore"}

    def get(self, key):
        return self.bucket.get(f"out/{key}") if self.bucket else Path("out", key).read_bytes()

    def runs_with_files(self):
        return set(re.findall(r"\d{8}_\d{6}_[0-9a-f]{8}", " ".join(self.files())))

    def delta(self, part="long"):
        options = {"aws_allow_http": "true"} if self.bucket else None
        return deltalake.DeltaTable(f"{self.url}/orders_imp_{part}", storage_options=options)

    def parquet(self, keys):
        return pl.concat(pl.read_parquet(io.BytesIO(self.get(key))) for key in keys)

    def read(self, part="long"):
        if self.form == "delta":
            # deltalake's own reader holds the GIL, which the S3 server in this process needs.
            rows = (pl.read_delta if self.bucket else rows_of)(self.delta(part))
        else:
            files = json.loads(self.get("orders_manifest.json"))["files"]
            rows = self.parquet(file["path"] for file in files if file["table"] == f"imp_{part}")
        return rows.sort(*["_imp"] * (part == "long"), "_row")

    def beside(self, table):
        """One of the tables in the folder of the run that is shown."""
        folder = f"orders_runs/{self.shown_run()}/{table}/"
        return self.parquet(sorted(key for key in self.files() if key.startswith(folder)))

    def shown_run(self):
        return self.read()["_run_id"].unique().item()

    def sql(self, query):
        """For one completed table, under the name that it would have in a warehouse."""
        name, part = re.search(r"orders_imp_(\w+)", query).group(0, 1)
        rows = self.read("best") if part == "best" else self.read().filter(_imp=int(part))
        with duckdb.connect() as connection:
            return connection.register(name, rows).execute(query).fetchall()

    def statuses(self):
        return self.ledger.statuses()

    def status_by_run(self):
        return dict(self.ledger.sql("SELECT run_id, status FROM mdcore_runs ORDER BY run_number"))


def rows_of(table):
    query = deltalake.QueryBuilder().register("t", table).execute("SELECT * FROM t")
    return pl.DataFrame(query.read_all())


@pytest.fixture
def lake(request, make_warehouse):
    """Its parameter is the format, the storage and the state's kind, as in "delta s3 duckdb"."""
    form, storage, *state = getattr(request, "param", "delta local").split()
    shop = make_warehouse("duckdb")
    shop.add_orders()
    bucket = request.getfixturevalue("s3") if storage == "s3" else None
    if bucket is None:
        Path("out").mkdir()
    return Lake(form, shop, make_warehouse(*state) if state else None, bucket)


def on(*lakes):
    return pytest.mark.parametrize("lake", lakes, indirect=True)


@contextmanager
def fault_in_commit(point, fault):
    """At one of `COMMIT_POINTS`, once."""
    (methods, number), calls = COMMIT_POINTS[point], []

    def faulty(original):
        def method(*arguments, **keywords):
            calls.append(None)
            if len(calls) == number:
                fault()
            return original(*arguments, **keywords)

        return method

    with pytest.MonkeyPatch.context() as patch:
        for owner, name in methods:
            patch.setattr(owner, name, faulty(getattr(owner, name)))
        yield


def _child(environment, job, point, fault):
    os.environ.clear()
    os.environ.update(environment)  # The fork server may have started before the S3 server.
    shorten_runs(setattr)
    is_general = point in INCREMENTAL_POINTS
    with (
        fault_at(point, fault, job.get("incremental", False))
        if is_general
        else fault_in_commit(point, fault)
    ):
        try:
            run_job(job, force=True)
        except Exception as error:
            sys.exit(exit_status(error))


def in_another_process(job, point, fault):
    """At one of `COMMIT_POINTS`, or of the points in sabotage.py."""
    return exit_code_of(_child, dict(os.environ), job, point, fault)
