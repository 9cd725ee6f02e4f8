"""What is too large is refused before the work that would take minutes, and the rest is quick."""

import numpy as np
import polars as pl
import pytest

import mdcore
from mdcore.data.expressions import Expression
from mdcore.expression_size import quick_to_parse
from mdcore.pooling.formula import Formula

NAMES = [f"c{j}" for j in range(500)]


def total(start, end):
    return f"({' + '.join(NAMES[start:end])})"


@pytest.mark.parametrize(
    ("text", "limit"),
    [
        ("a" + " - b" * 1001, "1,000 operators in one chain"),
        (" OR ".join(["a = 1"] * 1001), "1,000 operators in one chain"),
        ("(" * 11 + "a" + ("*b" * 100 + ")") * 11, "1,000 operators in one chain"),
        ("a" + "::int" * 1001, "1,000 operators in one chain"),
        ("a" + "||b" * 501, "1,000 operators in one chain"),
        ("a IN (b" + ", b" * 1000 + ")", "1,000 operators in one chain"),
        ("a" + "[1]" * 1001, "1,000 operators in one chain"),
        ("a" + "||b" * 100_000, "20,000 operators"),
        ("abs(" * 50_000 + "a" + ")" * 50_000, "levels of brackets"),
        ("CASE " + "WHEN a THEN 1 " * 3001 + "END", "3,000 WHEN"),
        ("nullif(" * 17 + "a" + ", 0)" * 17, "copies"),
        ("(" * 17 + "a" + " BETWEEN b AND b)" * 17, "copies"),
    ],
    ids=lambda value: value[:12],
)
def test_an_expression_past_a_limit_is_refused_wherever_it_stands(text, limit):
    frame = pl.DataFrame({"a": [1, 2, None], "b": [1, 2, 2]})
    for call in (
        lambda: mdcore.impute(frame, columns={"b": {"derive": text}}),
        lambda: mdcore.profile(frame, columns={"b": {"not_applicable": text}}),
        lambda: mdcore.impute(frame, "loglinear", structural_zeros=text),
        lambda: mdcore.fit_loglinear(frame, structural_zeros=[text]),
    ):
        with pytest.raises(mdcore.InputError, match=limit):
            call()


@pytest.mark.parametrize(
    "text",
    [
        " - ".join(f"{name} * -1e-3" for name in NAMES[:80]),
        " OR ".join(f"NOT {name} BETWEEN -1 AND 2 AND s IS NOT NULL" for name in NAMES[:70]),
        " AND ".join(f"\"a+{name}\" NOT IN (1, -2) AND s NOT LIKE 'x or'''" for name in NAMES[:40]),
        " + ".join(f"CASE WHEN {name} >= .5 THEN -x::float ELSE 0 END" for name in NAMES[:70]),
        " + ".join(NAMES[:70]) + " NOT IN (1, 2)",
        " || ".join(f"CAST({name} AS varchar(3)) || `é f`" for name in NAMES[:40]),
        " OR ".join(f"{name} IS DISTINCT FROM DATE '2020-01-01' - 1" for name in NAMES[:70]),
    ],
    ids=lambda text: text[:12],
)
def test_a_long_expressions_columns_are_those_that_polars_finds(text):
    assert quick_to_parse(text) != text
    columns = set(pl.sql_expr(text).meta.root_names())
    assert set(pl.sql_expr(quick_to_parse(text)).meta.root_names()) == columns
    assert set(Expression(text, "it").columns) == columns


def test_long_lists_are_no_chains():
    listed = f"a IN ({', '.join(str(-n) for n in range(2500))})"
    assert Expression(listed, "it").holds(pl.DataFrame({"a": [-7, 7]})).to_list() == [True, False]


def test_a_long_sum_is_solved_in_a_few_evaluations(monkeypatch):
    a, b = np.random.default_rng(0).normal(size=(2, 30))
    frame = pl.DataFrame({"a": [None, *a[1:]], "b": b, "c": a + 200 * b})
    calls, evaluate = [], Expression.evaluate
    monkeypatch.setattr(Expression, "evaluate", lambda *own: calls.append(1) or evaluate(*own))
    imputed = mdcore.impute(frame, "mean", columns={"c": {"derive": "a" + " + b" * 200}})
    assert imputed.completed(1)["a"][0] == pytest.approx(a[0])
    assert len(calls) < 20


@pytest.mark.parametrize(
    ("terms", "cause"),
    [
        ("c1" + " + c2" * 100_000, "20,000 characters"),
        (":".join(total(20 * j, 20 * j + 20) for j in range(6)), "too many interactions"),
        ("*".join(total(20 * j, 20 * j + 20) for j in range(5)), "too many interactions"),
        (total(1, 400) + "**2", "too many interactions"),
        ("(c1 + I(c1 + 1) + I(c1 + 2) + I(c1 + 3) + I(c1 + 4))**12", "too many interactions"),
        ("c1**999999999", "too many interactions"),
        ("I(c1" + "+c2" * 3000 + ")", "too long"),
        ("C(c1):C(c2):C(c3)", "2,000 terms"),
    ],
    ids=lambda value: value[:12],
)
def test_a_formula_past_a_limit_is_refused_before_it_is_built(terms, cause):
    with pytest.raises(mdcore.InputError, match=cause):
        Formula(f"c0 ~ {terms}", NAMES).matrix(dict.fromkeys(NAMES, pl.Series(np.arange(200.0))))


def test_many_products_inside_one_term_are_no_interactions():
    formula = Formula(f"c0 ~ I({'*'.join(NAMES[1:20])}) + {total(1, 5)}**4", NAMES)
    assert len(formula.matrix(dict.fromkeys(NAMES, pl.Series([1.0, 2.0]))).names) == 2 + 15


def test_too_many_columns_are_refused_before_any_row_is_read():
    frame = pl.DataFrame(np.full((1, 5002), -1.0))  # No valid count, had it been looked at.
    with pytest.raises(mdcore.InputError, match="5,001 columns"):
        mdcore.impute(frame, count="column_0")
