"""Random tables that keep random rules, and a check of those rules in plain Python."""

from collections import Counter, defaultdict
from datetime import date, datetime, timedelta
from decimal import Decimal

import numpy as np
import polars as pl


class RuledTable:
    """Each method adds columns and their rules. A dependency has None for its check of a row."""

    def __init__(self, rng, rows):
        self.rng, self.rows, self.checks, self.options = rng, rows, {}, {}
        self.cells = {"size": 1 + rng.poisson(3, rows), "noise": rng.normal(size=rows)}

    def rule(self, text, columns, check):
        self.checks[text] = (columns.split(), check)

    def places(self):
        rng = self.rng
        city = rng.integers(25, size=self.rows // 4)
        who = rng.integers(len(city), size=self.rows)
        self.cells |= {
            "client_code": who + 500,
            "city": [f"city {c}" for c in city[who]],
            "land": pl.Series([f"land {c % 6}" for c in city[who]], dtype=pl.Categorical),
            "age": rng.integers(30, 80, len(city))[who],
        }
        self.cells["tenure"] = (self.cells["age"] * rng.random(self.rows)).astype(int)
        self.rule("client_code -> city", "client_code city", None)
        self.rule("city -> land", "city land", None)
        self.rule("client_code -> age", "client_code age", None)
        self.rule("tenure <= age", "tenure age", lambda r: r["tenure"] <= r["age"])

    def bills(self):
        rng, size = self.rng, self.cells["size"]
        item, pack = rng.integers(8, size=self.rows), rng.integers(3, size=self.rows)
        cents = rng.integers(100, 5000, (8, 3))[item, pack]
        fee = rng.choice([0, 250, 490], self.rows)
        amounts = {"price": cents, "net": cents * size, "fee": fee, "total": cents * size + fee}
        dtype = [pl.Float64, pl.Decimal(9, 2)][rng.integers(2)]
        self.cells |= {"item": [f"item {i}" for i in item], "pack": np.array([*"SML"])[pack]}
        for name, values in amounts.items():
            self.cells[name] = pl.Series([Decimal(int(v)) / 100 for v in values]).cast(dtype)
        self.rule("item, pack -> price", "item pack price", None)
        self.rule(
            "net = size * price",
            "net size price",
            lambda r: abs(r["net"] - r["size"] * r["price"]) < 0.0051,
        )
        self.rule(
            "total = net + fee",
            "total net fee",
            lambda r: abs(r["total"] - r["net"] - r["fee"]) < 1e-9 and r["fee"] >= 0,
        )

    def one_hot(self):
        level = self.rng.choice(4, self.rows, p=[0.5, 0.3, 0.15, 0.05])
        names = [f"is{j}" for j in range(4)]
        self.cells |= {name: (level == j).astype(np.int8) for j, name in enumerate(names)}
        self.rule(
            "is0 + is1 + is2 + is3 = 1",
            " ".join(names),
            lambda r: sorted(r[name] for name in names) == [0, 0, 0, 1],
        )

    def counts(self):
        parts = self.rng.poisson(np.outer(self.cells["size"], [3, 2, 1]))
        self.cells |= {"won": parts[:, 0], "lost": parts[:, 1], "tied": parts[:, 2]}
        self.cells |= {"played": parts.sum(axis=1), "lead": parts[:, 0] - parts[:, 1]}
        self.rule(
            "played = won + lost + tied",
            "played won lost tied",
            lambda r: r["played"] == r["won"] + r["lost"] + r["tied"] and r["tied"] >= 0,
        )
        self.rule("lead = won - lost", "lead won lost", lambda r: r["lead"] == r["won"] - r["lost"])

    def quotes(self):
        level = 100 + 30 * self.cells["noise"].clip(-3, 3)
        ends = np.sort(level + self.rng.normal(size=(3, self.rows)), axis=0).round(2)
        dtype = [np.float64, np.float32][self.rng.integers(2)]
        self.cells |= dict(zip(["low", "close", "high"], ends.astype(dtype), strict=True))
        self.rule("low <= close", "low close", lambda r: r["low"] <= r["close"])
        self.rule("close <= high", "close high", lambda r: r["close"] <= r["high"])

    def dates(self):
        start = [date(2024, 1, 1), datetime(2024, 1, 1, 9)][self.rng.integers(2)]
        days, wait = self.rng.integers(700, size=self.rows), self.rng.integers(1, 6, self.rows)
        for name, values in (("ordered", days), ("shipped", days + wait)):
            self.cells[name] = [start + timedelta(int(day)) for day in values]
            self.options[name] = {"role": "number"}
        self.rule("ordered < shipped", "ordered shipped", lambda r: r["ordered"] < r["shipped"])

    def conditions(self):
        is_member = self.rng.random(self.rows) < 0.5
        self.cells["kind"] = np.where(is_member, "member", "guest")
        self.cells["rebate"] = is_member * self.rng.integers(0, 3 * self.cells["size"])
        self.rule(
            "kind = 'member' OR rebate = 0",
            "kind rebate",
            lambda r: r["kind"] == "member" or r["rebate"] == 0,
        )
        self.rule("rebate < 3 * size", "rebate size", lambda r: r["rebate"] < 3 * r["size"])

    def ratio(self):
        weight = self.rng.uniform(5, 90, self.rows).round(1)
        self.cells |= {"weight": weight, "each": (weight / self.cells["size"]).round(3)}
        self.rule(
            "each = weight / size",
            "each weight size",
            lambda r: abs(r["each"] - r["weight"] / r["size"]) < 0.00051,
        )

    KINDS = (places, bills, one_hot, counts, quotes, dates, conditions, ratio)

    @classmethod
    def of(cls, rng, kinds, rows=240):
        table = cls(rng, rows)
        for kind in kinds:
            kind(table)
        return table

    @property
    def arguments(self):
        return {"columns": self.options, "structure": {"rules": [*self.checks], "learn": False}}

    def with_gaps(self, share):
        """A few rows lose nearly every cell."""
        chance = np.where(self.rng.random(self.rows) < 0.04, 0.9, share)
        return pl.DataFrame(self.cells).with_columns(
            pl.when(pl.Series(self.rng.random(self.rows) >= chance)).then(pl.col(name))
            for name in self.cells
        )

    def broken(self, frame, completed, known=None):
        """By rule, the rows that have a fill and break it. `known` gives the keys their values."""
        before, after, found = frame.to_dicts(), completed.to_dicts(), {}
        for text, (columns, check) in self.checks.items():
            rows = [i for i, row in enumerate(before) if any(row[n] is None for n in columns)]
            if check is None:
                observed = [frame] if known is None else [known, frame]
                check = _agrees(columns, observed, [after[i] for i in rows])
            if wrong := [i for i in rows if not check(after[i])]:
                found[text] = wrong
        return found


def _agrees(columns, observed, filled):
    *keys, column = columns
    allowed = {}
    for rows in (*(frame.drop_nulls(columns).to_dicts() for frame in observed), filled):
        counts = defaultdict(Counter)
        for row in rows:
            counts[tuple(row[key] for key in keys)][row[column]] += 1
        for key, own in counts.items():
            commonest = [value for value in own if own[value] == max(own.values())]
            allowed.setdefault(key, commonest[:1] if rows is filled else commonest)
    return lambda row: row[column] in allowed[tuple(row[key] for key in keys)]
