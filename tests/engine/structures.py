"""Made-up tables whose structure is known, and a short way to find it."""

import datetime as dt

import numpy as np
import polars as pl

from mdcore.data.columns import read_table
from mdcore.data.dataset import Dataset
from mdcore.data.partitions import FramePartitions
from mdcore.events import EventLog
from mdcore.options import StructureOptions
from mdcore.structure.discovery import find_structure


def search(frame, batch_rows=None, columns=None, **options):
    """The structure, and the events by code."""
    partitions = FramePartitions.of(pl.DataFrame(frame), batch_rows)
    dataset, log = Dataset.of(partitions, lambda rows: read_table(rows, columns)), EventLog()
    found = find_structure(dataset, StructureOptions(**options), True, log)
    return found, {event.code: event for event in log.freeze()}


def rules_in(frame, **options):
    return {rule.text for rule in search(frame, **options)[0].rules}


def with_gaps(frame, share=0.1, but=()):
    frame, rng = pl.DataFrame(frame), np.random.default_rng(1)
    return pl.DataFrame(
        [
            s
            if s.name in but
            else s.clone().scatter(np.flatnonzero(rng.random(len(s)) < share), None)
            for s in frame
        ]
    )


def sales(rows=1500, customers=150):
    rng = np.random.default_rng(0)
    who, what = rng.integers(customers, size=rows), rng.integers(40, size=rows)
    town, quantity = rng.integers(20, size=customers)[who], 1 + rng.poisson(2, rows)
    price, fee = rng.uniform(1, 60, 40).round(2)[what], rng.uniform(0, 9, rows).round(2)
    soonest = rng.integers(1, 6, rows)
    return pl.DataFrame(
        {
            "sold_at": np.datetime64(dt.datetime(2025, 1, 1))
            + rng.integers(3e7, size=rows) * 10**6,
            "customer_id": who + 700,
            "age": rng.integers(18, 80, customers)[who],
            "town": [f"town {t}" for t in town],
            "land": [f"land {t % 4}" for t in town],
            "product_id": what,
            "kind": [f"kind {w % 5}" for w in what],
            "quantity": quantity,
            "price": price,
            "net": (quantity * price).round(2),
            "fee": fee,
            "total": (quantity * price + fee).round(2),
            "min_days": soonest,
            "max_days": soonest + rng.integers(0, 4, rows),
        }
    )


def panel(units=30, periods=10, names=("unit", "period"), correlation=0.7):
    rng = np.random.default_rng(0)
    path = rng.normal(size=(units, periods))
    for t in range(1, periods):
        path[:, t] = correlation * path[:, t - 1] + np.sqrt(1 - correlation**2) * path[:, t]
    frame = pl.DataFrame(
        {
            names[0]: np.repeat(np.arange(units), periods),
            names[1]: np.tile(np.arange(periods), units),
            "x": rng.normal(size=units * periods),
            "y": (path + rng.normal(size=(units, 1))).ravel(),
        }
    )
    return with_gaps(frame, but=names)[rng.permutation(frame.height)]
