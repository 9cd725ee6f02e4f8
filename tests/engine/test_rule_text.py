import datetime as dt
from decimal import Decimal

import numpy as np
import polars as pl
import pytest

from mdcore import InputError
from mdcore.data.columns import read_table
from mdcore.structure.rule_forms import Condition, Dependency, Equation, Formula, Order, Product
from mdcore.structure.rule_text import as_text, derivation, parse_rule
from tests.engine.structures import search

TABLE = read_table(
    {
        **{name: [1.25, 2.5, 4.0] for name in ("a", "b", "c", "x.y", 'say "hi"', "*", "end")},
        "word": ["p", "q", "r"],
        "iso": ["2024-01-01", "2024-01-02", "2024-01-03"],
        "day": [dt.date(2024, 1, d) for d in (1, 2, 3)],
        "at": [dt.datetime(2024, 1, d, 9) for d in (1, 2, 3)],
    }
)


def equation(target, *terms):
    return Equation(target, tuple(Product(factor, tuple(names)) for factor, *names in terms), 0.005)


@pytest.mark.parametrize(
    ("text", "forms"),
    [
        ("a, b -> c, word", [Dependency(("a", "b"), "c"), Dependency(("a", "b"), "word")]),
        ('"*" -> "say ""hi"""', [Dependency(("*",), 'say "hi"')]),
        ("a <= b < c", [Order("a", "b"), Order("b", "c", strict=True)]),
        ("at >= day", [Order("day", "at")]),
        ('x.y > "end"', [Order("end", "x.y", strict=True)]),
        ("a + b = c", [equation("c", (1, "a"), (1, "b"))]),
        ("a + b + c = 100", [equation("c", (100,), (-1, "a"), (-1, "b"))]),
        ("c = a * (1 - b / 4)", [equation("c", (1, "a"), (-0.25, "a", "b"))]),
        ("c = -(a + b) / 3", [equation("c", (-1 / 3, "a"), (-1 / 3, "b"))]),
        ('"*" = 2e-3 * "end"', [equation("*", (0.002, "end"))]),
        ("c = a / b", [Formula("c", "a / b", 0.005)]),
        ("c = a * a", [Formula("c", "a * a", 0.005)]),
        ("iso <= word", [Condition("iso <= word")]),
        ("0 <= a <= 5", [Condition("0 <= a"), Condition("a <= 5")]),
        ("a < b OR word = 'x -> y'", [Condition("a < b OR word = 'x -> y'")]),
    ],
)
def test_a_rule_is_read_and_written_back(text, forms):
    assert parse_rule(text, TABLE, "rule") == forms
    for form in forms:
        assert parse_rule(as_text(form), TABLE, "rule") == [form]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rules": "wordd -> a"}, "Did you mean 'word'"),
        ({"rules": "a -> b -> c"}, "one arrow"),
        ({"rules": "a -> a"}, "both sides"),
        ({"rules": "a = 2 * word"}, "holds text"),
        ({"rules": "a <= day"}, "one kind"),
        ({"rules": "a + b"}, "not a condition"),
        ({"rules": "a <="}, "empty side"),
        ({"rules": "a = (SELECT 1)"}, "subquery"),
        ({"entity": "nobody"}, "structure.entity names"),
        ({"time": "word"}, "as a time"),
        ({"ignore": "wordd"}, "structure.ignore names"),
    ],
)
def test_a_mistake_is_named(options, message):
    with pytest.raises(InputError, match=message):
        search(TABLE.frame, **options)


def test_a_derivation_is_a_rule_only_if_numeric():
    assert derivation("c", "a * b", TABLE) == equation("c", (1, "a", "b"))
    assert derivation("c", "ABS(a)", TABLE) == Formula("c", "ABS(a)", 0.005)
    assert derivation("word", "UPPER(iso)", TABLE) is None


def tolerance(frame):
    return parse_rule("t = a + b", read_table(frame), "rule")[0].tolerance


def test_the_tolerance_widens_only_for_rounded_inputs():
    a, b = np.random.default_rng(0).uniform(0, 50, (2, 400))
    exact = {"a": a.round(1), "b": b.round(1), "t": (a.round(1) + b.round(1)).round(1)}
    assert tolerance(exact) == tolerance(pl.DataFrame(exact).cast(pl.Float32)) == 0.05
    assert tolerance(exact | {"t": exact["t"] + 0.1 * (np.arange(400) < 4)}) == 0.05
    assert 0.1 < tolerance(exact | {"t": (a + b).round(1)}) <= 0.15
    assert tolerance({"a": [1], "b": [2], "t": [Decimal("3.000")]}) == 0.0005


@pytest.mark.parametrize("batch_rows", [None, 20])
def test_broken_rows_are_counted_over_all_partitions(batch_rows):
    key = np.arange(200) // 10
    frame = {"key": key, "value": np.where(np.arange(200) % 50 == 0, -1, key)}
    rules = ["key -> value", "key <= value"]
    columns = {"key": {"missing_values": [19]}}
    found, events = search(frame, batch_rows, columns, rules=rules, entity="key", learn=False)
    assert [(rule.checked, rule.broken) for rule in found.rules] == [(190, 4), (190, 4)]
    assert found.entities[0].count == 19
    assert "4 of 190" in events["rule_broken"].message
