"""Simulated tables that several test files share."""

from datetime import UTC, datetime, timedelta
from decimal import Decimal

import numpy as np
import polars as pl


def with_gaps(frame, names, share, rng):
    return frame.with_columns(
        frame[name].scatter(np.flatnonzero(rng.random(frame.height) < share), None)
        for name in names
    )


def correlated(rows, columns, correlation, rng):
    common = rng.normal(size=(rows, 1)) * np.sqrt(correlation)
    values = common + rng.normal(size=(rows, columns)) * np.sqrt(1 - correlation)
    return pl.DataFrame(values, schema=[f"x{j}" for j in range(columns)])


MIXED_GAPS = ["amount", "count", "price", "region", "active"]


def mixed(rows=300, seed=0):
    """Numbers, categories, a boolean, an identifier, text and a time, with related columns."""
    rng = np.random.default_rng(seed)
    driver = rng.normal(size=rows)

    def noisy():
        return driver + rng.normal(size=rows) * 0.7

    start = datetime(2026, 1, 1, tzinfo=UTC)
    frame = pl.DataFrame(
        {
            "order_id": np.arange(rows) + 1000,
            "driver": driver,
            "amount": noisy() * 10 + 100,
            "count": pl.Series(rng.poisson(np.exp(1 + driver / 2)), dtype=pl.Int16),
            "price": pl.Series([Decimal(f"{50 + 5 * v:.2f}") for v in noisy()]).cast(
                pl.Decimal(10, 2)
            ),
            "region": np.array(["north", "south", "west"])[np.digitize(noisy(), [-0.5, 0.5])],
            "active": noisy() > 0,
            "note": [f"call back about order number {i}" if i % 3 else None for i in range(rows)],
            "created": [start + timedelta(hours=int(h)) for h in rng.integers(2000, size=rows)],
        }
    )
    return with_gaps(frame, MIXED_GAPS, 0.15, rng)


def shops(count, rows_each, seed=0):
    """Shuffled rows of shops whose levels differ far more than their rows do, and the truth."""
    rng = np.random.default_rng(seed)
    shop = rng.permutation(np.repeat(np.arange(count), rows_each))
    sales = rng.normal(100, 20, count)[shop] + rng.normal(size=len(shop))
    truth = pl.DataFrame(
        {"shop": [f"s{n}" for n in shop], "hour": rng.random(len(shop)), "sales": sales}
    )
    return with_gaps(truth, ["sales"], 0.2, rng), truth


def codes(result):
    return {(event.code, event.column) for event in result.events}


def daily_orders(last, days, rows_a_day):
    """Spread evenly over the days up to `last`. A twentieth of the discounts are missing."""
    rng, rows = np.random.default_rng(last.toordinal()), days * rows_a_day
    start = np.datetime64(last + timedelta(1 - days), "us")
    frame = pl.DataFrame(
        {
            "id": np.arange(rows),
            "ordered_at": start
            + np.arange(rows) * np.timedelta64(86_400_000_000 // rows_a_day + 1),
            "channel": rng.choice(["app", "web", "shop"], rows),
            "discount": rng.random(rows).round(2),
        }
    )
    return with_gaps(frame, ["discount"], 0.05, rng)
