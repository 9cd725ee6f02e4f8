"""A table of orders that changes night by night, and what must hold of its published tables.

The judge here shares no code with mdcore: it works on plain rows, read with plain SQL.
"""

import datetime as dt
import random
from collections import Counter, defaultdict
from decimal import Decimal

from mdcore_flows import run_job

TYPES = {
    "id": "INTEGER",
    "customer": "VARCHAR(10)",
    "region": "VARCHAR(10)",
    "product": "VARCHAR(10)",
    "price": "DECIMAL(8,2)",
    "quantity": "INTEGER",
    "total": "DECIMAL(10,2)",
    "weight": "DOUBLE PRECISION",
    "updated_at": "TIMESTAMP NULL",
}
NAMES = list(TYPES)
GAP_SHARES = {
    "customer": 0.03,
    "region": 0.4,
    "price": 0.3,
    "quantity": 0.15,
    "total": 0.3,
    "weight": 0.12,
}
RULES = ["customer -> region", "product -> price", "total = price * quantity"]
REGIONS = ("north", "south", "west")
_START = dt.datetime(2026, 1, 1)


def literal(value):
    return (
        "NULL"
        if value is None
        else f"'{value}'"
        if isinstance(value, str | dt.date)
        else str(value)
    )


class GrowingShop:
    def __init__(self, warehouse, seed=0, rows=150):
        self.warehouse, self.random = warehouse, random.Random(seed)
        self.truth, self.rows, self.regions, self.prices = {}, {}, {}, {}
        self.night, self.last_id = 0, 0
        warehouse.sql(f"CREATE TABLE orders ({', '.join(f'{n} {t}' for n, t in TYPES.items())})")
        self.insert(rows)

    def job(self, **more):
        job = self.warehouse.job(key=["id"], destination={"best": True})
        structure = {"rules": RULES, "entity": ["customer"]}
        columns = {"customer": {"role": "category"}, "updated_at": {"role": "keep"}}
        columns["quantity"] = {"min": 1}
        return job | {"incremental": True, "structure": structure, "columns": columns} | more

    def run(self, **more):
        self.night += 1
        return run_job(self.job(**more))

    def _stamp(self):
        """Some rows arrive up to ten days late."""
        late = self.random.choice([0, 0, 0, self.random.randrange(240)])
        return _START + dt.timedelta(
            days=self.night, hours=-late, seconds=self.random.randrange(3600)
        )

    def _write(self, rows):
        if rows:
            ids = ", ".join(str(row["id"]) for row in rows)
            values = ", ".join(f"({', '.join(literal(row[n]) for n in NAMES)})" for row in rows)
            self.warehouse.sql(
                f"DELETE FROM orders WHERE id IN ({ids})",
                f"INSERT INTO orders ({', '.join(NAMES)}) VALUES {values}",
            )
            self.rows |= {row["id"]: row for row in rows}

    def insert(self, count, **given):
        rows, pick = [], self.random
        for _ in range(count):
            self.last_id += 1
            customer = given.get("customer", f"c{pick.randrange(10 + self.last_id // 4)}")
            product = given.get("product", f"p{pick.randrange(8 + self.last_id // 15)}")
            price = self.prices.setdefault(product, Decimal(pick.randrange(200, 3000)) / 100)
            quantity = pick.randint(1, 9)
            true = self.truth[self.last_id] = {
                "id": self.last_id,
                "customer": customer,
                "region": self.regions.setdefault(customer, pick.choice(REGIONS)),
                "product": product,
                "price": price,
                "quantity": quantity,
                "total": price * quantity,
                "weight": round(2 * quantity + pick.gauss(5, 1), 3),
                "updated_at": self._stamp(),
            }
            shares = dict.fromkeys(GAP_SHARES, 0) if given else GAP_SHARES
            gaps = {name: None for name, share in shares.items() if pick.random() < share}
            rows.append(true | gaps | given)
        self._write(rows)
        return [row["id"] for row in rows]

    def _some(self, count, ids=None):
        ids = sorted(self.rows if ids is None else ids)
        return self.random.sample(ids, min(count, len(ids)))

    def change(self, changes):
        self._write(
            [self.rows[i] | own | {"updated_at": self._stamp()} for i, own in changes.items()]
        )

    def update(self, count):
        self.change({i: {"weight": round(self.random.gauss(15, 4), 3)} for i in self._some(count)})

    def reveal(self, count):
        """Gaps get their real values."""
        gaps = {i: [n for n in NAMES if row[n] is None] for i, row in self.rows.items()}
        chosen = self._some(count, [i for i in gaps if gaps[i]])
        self.change({i: {n: self.truth[i][n] for n in self._some(1, gaps[i])} for i in chosen})

    def blank(self, count):
        self.change({i: {self.random.choice(list(GAP_SHARES)): None} for i in self._some(count)})

    def delete(self, count):
        if ids := self._some(count):
            self.warehouse.sql(f"DELETE FROM orders WHERE id IN ({', '.join(map(str, ids))})")
            self.rows = {i: row for i, row in self.rows.items() if i not in ids}

    def ordinary_night(self):
        self.insert(8)
        self.update(2)
        self.reveal(2)
        self.delete(2)


def _plain(name, value):
    if value is None or name not in ("price", "total", "updated_at"):
        return value
    return (
        str(value).removesuffix("+00:00")
        if name == "updated_at"
        else Decimal(str(value)).quantize(Decimal("0.01"))
    )


def read_rows(warehouse, table):
    found = warehouse.sql(f"SELECT {', '.join(NAMES)} FROM {table}")
    rows = {row[0]: dict(zip(NAMES, map(_plain, NAMES, row), strict=True)) for row in found}
    assert len(rows) == len(found)
    return rows


class Published:
    """The source and the completed tables, as they are after one night."""

    def __init__(self, warehouse, source=None, parts=(1, 2, "best")):
        self.source = read_rows(warehouse, "orders") if source is None else source
        self.tables = {part: read_rows(warehouse, f"orders_imp_{part}") for part in parts}
        self.run_id = warehouse.shown_run()

    def fills(self, row):
        gaps = [name for name, value in self.source[row].items() if value is None]
        return {name: [table[row][name] for table in self.tables.values()] for name in gaps}

    def count_fills(self):
        return sum(len(self.fills(row)) for row in self.source)

    def _known_values(self):
        """By rule and key, the values that observed cells allow."""
        counts = defaultdict(Counter)
        for row in self.source.values():
            if row["customer"] and row["region"]:
                counts["region", row["customer"]][row["region"]] += 1
            if row["price"]:
                counts["price", row["product"]][row["price"]] += 1
        known = {
            key: {value for value, count in own.items() if count == max(own.values())}
            for key, own in counts.items()
        }
        for row in self.source.values():
            if row["total"] and row["quantity"] and ("price", row["product"]) not in counts:
                known["price", row["product"]] = {row["total"] / row["quantity"]}
        return known

    def rows_that_break_a_rule(self, table, rows):
        known, broken = self._known_values(), set()
        for i in rows:
            given, row = self.source[i], table[i]
            for key, column in (("customer", "region"), ("product", "price")):
                allowed = known.get((column, row[key]), {row[column]})
                if None in (given[key], given[column]) and row[column] not in allowed:
                    broken.add(i)
            if row["total"] != row["price"] * row["quantity"]:
                broken.add(i)
        return broken

    def assert_sound(self, excused=()):
        """`excused` rows have observed cells that no fill can reconcile with the rules."""
        known = self._known_values()
        for table in self.tables.values():
            assert table.keys() == self.source.keys()
            unknown = defaultdict(set)
            for i, given in self.source.items():
                row = table[i]
                assert None not in row.values()
                assert all(value in (None, row[name]) for name, value in given.items())
                for key, column in (("customer", "region"), ("product", "price")):
                    if (column, row[key]) not in known and i not in excused:
                        unknown[column, row[key]].add(row[column])
            broken = self.rows_that_break_a_rule(table, table.keys() - set(excused))
            assert not broken, [(self.source[i], table[i]) for i in broken]
            assert {key: values for key, values in unknown.items() if len(values) > 1} == {}

    def _with_impossible_prices(self, table, rows):
        """The rows whose drawn price no whole quantity would turn into another row's total."""
        prices = {table[i]["product"]: table[i]["price"] for i in rows}
        impossible = {
            row["product"]
            for row in self.source.values()
            if row["total"] and row["total"] % prices.get(row["product"], row["total"])
        }
        return {
            i for i in rows if table[i]["product"] in impossible and not self.source[i]["price"]
        }

    def assert_keeps_fills_of(self, before):
        """Returns the unchanged rows whose fills had to go, since they would now break a rule."""
        same = [i for i, row in self.source.items() if before.source.get(i) == row]
        overruled = set().union(
            *(self.rows_that_break_a_rule(t, same) for t in before.tables.values())
        )
        for table in before.tables.values():
            overruled |= self._with_impossible_prices(table, same)
        moved = {i for i in same if self.fills(i) != before.fills(i)}
        assert moved == overruled
        return overruled
