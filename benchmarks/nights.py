"""What a night costs an incremental job, beside a full run of the same table.

    python benchmarks/nights.py cost DATABASE [ROWS]
    python benchmarks/nights.py reading DATABASE [ROWS [NIGHTS]]

DATABASE is `duckdb`, or the URL of an empty PostgreSQL database. The table is `orders`, with a
tenth of the cells missing in 13 of its 16 columns. A night changes 1% of its rows: it adds 0.5%,
updates 0.4% and deletes 0.1%. `cost` times the command line, with its start and its report.
"""

import subprocess
import sys
import tempfile
import time
from contextlib import chdir, closing
from pathlib import Path
from statistics import median

import duckdb
import numpy as np
import polars as pl
import psycopg
import structured
import yaml

from mdcore.data.columns import blanked
from mdcore_flows import run_job

NEW, UPDATED, DELETED = 0.005, 0.004, 0.001
_POSTGRES_TYPES = {
    pl.Int64: "bigint",
    pl.Float64: "float8",
    pl.String: "text",
    pl.Datetime: "timestamp",
}


def create_statement(frame: pl.DataFrame) -> str:
    types = (f"{name} {_POSTGRES_TYPES[kind.base_type()]}" for name, kind in frame.schema.items())
    return f"CREATE TABLE orders ({', '.join(types)})"


def copy_into_postgres(connection: psycopg.Connection, frame: pl.DataFrame) -> None:
    with connection.cursor().copy("COPY orders FROM STDIN (FORMAT csv)") as copy:
        # As one text, 20 million rows would take several gigabytes.
        for piece in frame.iter_slices(100_000):
            copy.write(piece.write_csv(include_header=False))
    connection.execute("VACUUM ANALYZE orders")


class Shop:
    def __init__(self, database: str, rows: int, nights: int) -> None:
        self.url = "shop.duckdb" if database == "duckdb" else database
        self.is_file, self.rows, self.loaded, self.night = database == "duckdb", rows, 0, 0
        rng, whole = np.random.default_rng(1), structured.orders(round(rows * (1 + NEW * nights)))
        gappy = structured.CASES["orders"].targets
        self.frame = whole.with_columns(
            blanked(whole[n], rng.random(whole.height) < 0.1) for n in gappy
        )
        self.sql(create_statement(whole))
        self.add(rows)

    def connect(self):
        return (
            duckdb.connect(self.url) if self.is_file else psycopg.connect(self.url, autocommit=True)
        )

    def sql(self, statement: str):
        with closing(self.connect()) as connection:
            cursor = connection.execute(statement)
            return cursor.fetchall() if cursor.description else None

    def add(self, count: int) -> None:
        part, self.loaded = self.frame.slice(self.loaded, count), self.loaded + count
        with closing(self.connect()) as connection:
            if self.is_file:
                connection.register("part", part)
                connection.execute("INSERT INTO orders FROM part")
            else:
                copy_into_postgres(connection, part)

    def change(self) -> None:
        """The updated and the deleted rows are spread over the whole table."""
        self.night += 1
        own = f"(order_id + 7 * {self.night}) % 1000"
        later = "ordered_at = ordered_at + INTERVAL '1 second'"
        self.sql(f"UPDATE orders SET {later} WHERE {own} < {round(1000 * UPDATED)}")
        self.sql(f"DELETE FROM orders WHERE {own} BETWEEN 4 AND {3 + round(1000 * DELETED)}")
        self.add(round(self.rows * NEW))

    def job(self, name: str, incremental: bool) -> dict:
        return {
            "source": {"url": self.url, "table": "orders", "key": ["order_id"]},
            "destination": {"name": name},
            "impute": {"seed": 1},
            "incremental": incremental,
        }

    def stored_bytes(self) -> int:
        if self.is_file:
            return self.sql("SELECT used_blocks * block_size FROM pragma_database_size()")[0][0]
        return self.sql("SELECT pg_database_size(current_database())")[0][0]

    def timed_run(self, name: str, incremental: bool) -> tuple[float, int]:
        Path("job.yaml").write_text(yaml.safe_dump(self.job(name, incremental)))
        before, start = self.stored_bytes(), time.perf_counter()
        command = [sys.executable, "-m", "mdcore_flows", "run", "job.yaml"]
        said = subprocess.run(command, capture_output=True, text=True, check=True).stdout
        seconds = time.perf_counter() - start
        print(
            *(line for line in said.splitlines() if "Fills:" in line or "because" in line), sep="\n"
        )
        return seconds, self.stored_bytes() - before

    def reading_seconds(self, names: list[str]) -> list[float]:
        """For each name, the median time to sum six filled columns. The names take turns."""
        sums = "sum(quantity), sum(net), sum(total), avg(customer_age), count(city), max(max_days)"
        seconds: dict[str, list[float]] = {name: [] for name in names}
        with closing(self.connect()) as connection:
            for name in names * 15:
                start = time.perf_counter()
                connection.execute(f"SELECT {sums} FROM {name}_imp_1").fetchall()
                seconds[name].append(time.perf_counter() - start)
        return list(map(median, seconds.values()))


def cost(database: str, rows: int = 2_000_000) -> None:
    shop = Shop(database, rows, 4)
    full_seconds, full_bytes = shop.timed_run("full", incremental=False)
    print(f"A full run: {full_seconds:.1f} s, {full_bytes / 1e6:,.0f} MB", flush=True)
    for night in range(5):
        if night:
            shop.change()
        seconds, size = shop.timed_run("nightly", incremental=True)
        print(
            f"{f'Night {night}' if night else 'The first incremental run'}: {seconds:.1f} s "
            f"({seconds / full_seconds:.1%}), {size / 1e6:,.1f} MB ({size / full_bytes:.1%})",
            flush=True,
        )


def reading(database: str, rows: int = 300_000, nights: int = 100) -> None:
    """A second job stops after its first run, so that both can be timed side by side."""
    shop, quick = Shop(database, rows, nights), {"impute": {"method": "hotdeck", "seed": 1}}
    run_job(shop.job("early", incremental=True) | quick)
    for night in range(nights + 1):
        if night:
            shop.change()
        result = run_job(shop.job("nightly", incremental=True) | quick)
        if result.changes.refit_reason:
            print(f"Night {night}:", *result.changes.sentences(), flush=True)
    first, last = shop.reading_seconds(["early", "nightly"])
    print(
        f"{rows:,} rows after the first run: {1000 * first:.0f} ms. {result.rows:,} rows after "
        f"{nights} nights: {1000 * last:.0f} ms, or {last / first:.2f} times as long."
    )


if __name__ == "__main__":
    what, database, *sizes = sys.argv[1:]
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        {"cost": cost, "reading": reading}[what](database, *map(int, sizes))
