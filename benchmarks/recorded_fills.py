"""Shows that a change keeps the fills: `record FILE` before it, and `compare FILE` after it.

Every method runs with fixed seeds on several tables: whole, in groups, in batches, from a saved
model and as a job. Run both commands on one machine, since processors round differently.
"""

import hashlib
import json
import sys
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

import mdcore
from mdcore_flows import run_job

CHOICES = mdcore.ImputeOptions.model_json_schema()["properties"]
METHODS = CHOICES["method"]["enum"]
COLUMN_MODELS = CHOICES["model"]["anyOf"][0]["enum"]
BRIEF = {"seed": 7, "m": 2, "burn_in": 20, "thin": 5}
VARIANTS: dict[str, dict[str, Any]] = {
    **{method: {"method": method} for method in METHODS},
    **{f"mice {model}": {"method": "mice", "model": model, "sweeps": 3} for model in COLUMN_MODELS},
    **{f"{method} best": {"method": method, "best_value": True} for method in ("em", "mice")},
    **{f"{method} by": {"method": method, "by": "shop"} for method in ("em", "mice", "hotdeck")},
    "hotdeck classes": {"method": "hotdeck", "classes": "shop"},
    "hotdeck nearest": {"method": "hotdeck", "deck": "nearest"},
    "hotdeck sequential": {"method": "hotdeck", "deck": "sequential", "order_by": "driver"},
    "svd iterative": {"method": "svd", "iterative": True, "rank": 1},
    "mean mode": {"method": "mean", "statistic": "mode"},
    "da chains": {"method": "da", "chains": 2},
}
COLUMN_OPTIONS = {
    "amount": {"min": 85, "shift": 1},
    "count": {"transform": "sqrt"},
    "total": {"derive": "amount * count"},
}


def orders(rows: int, seed: int = 0) -> pl.DataFrame:
    """Mixed types, a column that repeats another, and one that shares another's gaps."""
    rng = np.random.default_rng(seed)
    driver = rng.normal(size=rows)
    amount, region, active, weight = driver + rng.normal(size=(4, rows)) * 0.7
    count = rng.poisson(np.exp(1 + driver / 2))
    columns = {
        "amount": 100 + 10 * amount,
        "cents": 10_000 + 1000 * amount,
        "count": count,
        "region": np.array(["north", "south", "west"])[np.digitize(region, [-0.5, 0.5])],
        "active": active > 0,
        "weight": np.exp(weight),
        "total": (100 + 10 * amount) * count,
    }
    gaps = {name: rng.random(rows) < 0.15 for name in columns}
    gaps["weight"] |= gaps["count"]
    gappy = [pl.Series(n, v).scatter(np.flatnonzero(gaps[n]), None) for n, v in columns.items()]
    shop = pl.Series("shop", rng.integers(6, size=rows)).cast(pl.String)
    return pl.DataFrame([pl.Series("driver", driver), shop, *gappy])


def from_a_model(frame: pl.DataFrame, **options: Any) -> mdcore.Imputed:
    return mdcore.fit(frame, **options).apply(orders(100, seed=1), seed=1)


def from_a_job(frame: pl.DataFrame, **options: Any) -> list[pl.DataFrame]:
    with tempfile.TemporaryDirectory() as folder:
        frame.write_parquet(source := f"{folder}/orders.parquet")
        job = {"source": source, "destination": {"url": f"{folder}/out/"}, "impute": options}
        files = run_job(job | {"report_dir": folder}).tables
        return [pl.read_parquet(file) for file in files if "long" not in Path(file).name]


def cases() -> Iterator[tuple[str, Callable[[], Any]]]:
    small, large = orders(600), orders(60_000)
    staircase = small.select("driver", "amount", pl.when(pl.col("amount") > 95).then("count"))
    for name, variant in VARIANTS.items():
        impute = partial(mdcore.impute, **BRIEF, **variant)
        yield f"whole: {name}", partial(impute, small)
        yield f"column options: {name}", partial(impute, small, columns=COLUMN_OPTIONS)
        yield f"staircase: {name}", partial(impute, staircase.with_columns(small["shop"]))
        yield f"batches: {name}", partial(impute, small, batch_rows=150)
        yield f"small batches: {name}", partial(impute, small.head(100), batch_rows=20)
        yield f"saved model: {name}", partial(from_a_model, small, **BRIEF, **variant)
    for name in ("em", "mice", "mice cart", "hotdeck", "hotdeck nearest"):
        options = BRIEF | VARIANTS[name] | {"sweeps": 2}
        yield f"large: {name}", partial(mdcore.impute, large, **options)
    for name in ("auto", "em", "hotdeck", "mice by"):
        job = partial(from_a_job, small, **BRIEF, **VARIANTS[name])
        yield f"job: {name}", job
        yield f"job in batches: {name}", partial(job, batch_rows=150)


def digest(impute: Callable[[], Any]) -> str:
    """Of every cell of every completed table, to the last digit, and of the events' codes."""
    result = impute()
    events = [(event.code, event.column) for event in getattr(result, "events", ())]
    return hashlib.sha256(repr(([table.rows() for table in result], events)).encode()).hexdigest()


if __name__ == "__main__":
    command, path, *prefixes = sys.argv[1:]
    found = {n: digest(impute) for n, impute in cases() if n.startswith(tuple(prefixes or [""]))}
    if command == "record":
        Path(path).write_text(json.dumps(found, indent=0), "utf-8")
        sys.exit()
    recorded = json.loads(Path(path).read_text("utf-8"))
    changed = [name for name in found if found[name] != recorded.get(name)]
    print(*changed, f"{len(changed)} of {len(found)} cases changed.", sep="\n")
    sys.exit(bool(changed))
