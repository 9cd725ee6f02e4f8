"""The whole command with its defaults, beside that of another checkout of mdcore.

    python benchmarks/whole_job.py [CHECKOUT] [CASE ...]

A time is that of `mdcore impute` in a new process, from its start to its report, on a fresh copy of
the source. The checkouts take turns, and each time is the median of three. A run on a small table
comes first and is not counted, since the first run on a machine compiles. MDCORE_TEST_POSTGRES can
name the server for the case `postgres`.
"""

import compileall
import os
import sys
import tempfile
import uuid
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import duckdb
import polars as pl
import psycopg
import sqlalchemy as sa
import structured
import workloads
from nights import copy_into_postgres, create_statement
from timed_command import HERE, Run, time_impute

POSTGRES = os.environ.get("MDCORE_TEST_POSTGRES", "postgresql://postgres@127.0.0.1:5432/test")
Words = list[str]  # Those that name the source on the command line.


def orders(rows: int) -> pl.DataFrame:
    """A tenth of the cells are missing in 13 of the 16 columns."""
    case = replace(structured.CASES["orders"], load=partial(structured.orders, rows))
    return structured.with_gaps(case)[0].sort("order_id")


@contextmanager
def in_csv(frame: pl.DataFrame, folder: Path) -> Iterator[Words]:
    frame.write_csv(folder / "source.csv")
    yield ["source.csv"]


@contextmanager
def in_duckdb(frame: pl.DataFrame, folder: Path) -> Iterator[Words]:
    with duckdb.connect(folder / "shop.duckdb") as connection:
        connection.register("frame", frame)
        connection.execute("CREATE TABLE source AS FROM frame")
    yield ["shop.duckdb", "--table", "source"]


@contextmanager
def in_postgres(frame: pl.DataFrame, _folder: Path) -> Iterator[Words]:
    name = f"mdcore_bench_{uuid.uuid4().hex[:8]}"
    url = sa.make_url(POSTGRES).set(database=name).render_as_string(hide_password=False)
    with psycopg.connect(POSTGRES, autocommit=True) as admin:
        admin.execute(f"CREATE DATABASE {name}")
        try:
            with psycopg.connect(url, autocommit=True) as connection:
                connection.execute(create_statement(frame))
                copy_into_postgres(connection, frame)
            yield [url, "--table", "orders"]
        finally:
            admin.execute(f"DROP DATABASE {name} WITH (FORCE)")


@dataclass(frozen=True)
class Case:
    place: Callable[[pl.DataFrame, Path], AbstractContextManager[Words]]
    table: Callable[[int], pl.DataFrame]
    rows: int

    def run(self, frame: pl.DataFrame, checkout: Path = HERE) -> Run:
        with tempfile.TemporaryDirectory() as folder, self.place(frame, Path(folder)) as words:
            return time_impute(words, folder, checkout)


CASES = {
    "small-csv": Case(in_csv, lambda rows: workloads.flights(rows)[0], 300),
    "small-orders": Case(in_csv, orders, 300),
    "tall": Case(in_duckdb, lambda rows: workloads.tall(rows)[0], 1_000_000),
    "orders": Case(in_duckdb, orders, 200_000),
    "postgres": Case(in_postgres, orders, 200_000),
}


def compare(name: str, case: Case, checkouts: list[Path]) -> None:
    frame, small = case.table(case.rows), case.table(min(case.rows, 2000))
    for checkout in checkouts:
        for package in ("mdcore", "connectors", "flows"):  # As an installation does.
            compileall.compile_dir(checkout / package, quiet=1)
        case.run(small, checkout)
    turns = [[case.run(frame, checkout) for checkout in checkouts] for _ in range(3)]
    runs = [sorted(own, key=lambda run: run.seconds) for own in zip(*turns, strict=True)]
    print(f"{name}, {case.rows:,} rows")
    for checkout, (least, middle, most) in zip(checkouts, runs, strict=True):
        print(
            f"  {checkout.name}: {middle.seconds / runs[0][1].seconds:.2f} times ours; "
            f"{least.seconds:.1f} to {most.seconds:.1f} s\n    {middle}",
            flush=True,
        )


if __name__ == "__main__":
    others = [Path(word).resolve() for word in sys.argv[1:] if word not in CASES]
    for name in [word for word in sys.argv[1:] if word in CASES] or CASES:
        compare(name, CASES[name], [HERE, *others])
