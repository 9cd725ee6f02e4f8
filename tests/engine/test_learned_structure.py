import datetime as dt

import numpy as np
import polars as pl
import pytest

import mdcore
from mdcore.structure.learning import drawing
from tests.engine.structures import panel, rules_in, sales, search, with_gaps

SALES = with_gaps(sales(), but=["sold_at", "customer_id", "product_id"])
SALES_RULES = {
    *("net = quantity * price", "total = net + fee", "min_days <= max_days", "town -> land"),
    *("customer_id -> age", "customer_id -> town", "customer_id -> land"),
    *("product_id -> kind", "product_id -> price"),
}
A, B, C = np.random.default_rng(0).uniform(5, 90, (3, 400)).round(2)
WHOLE = np.random.default_rng(1).integers(0, 4, 400)


def test_a_table_of_sales_shows_its_structure_and_no_more():
    found = mdcore.profile(SALES).structure
    assert {rule.text for rule in found.rules} == SALES_RULES
    assert {entity.columns: entity.count for entity in found.entities} == {
        ("customer_id",): 150,
        ("product_id",): 40,
        ("town",): 20,
    }
    assert (found.time.columns, found.time.step) == (("sold_at",), None)
    assert not mdcore.profile(SALES, structure=False).structure


def test_neither_row_order_nor_partitions_matter():
    assert search(SALES.reverse())[0] == search(SALES, batch_rows=400)[0] == search(SALES)[0]


def test_shuffled_columns_show_no_rule_or_entity():
    found, _ = search([series.shuffle(seed) for seed, series in enumerate(SALES)])
    assert (found.rules, found.entities, found.suggestions) == ((), (), ())


def test_learned_rules_mean_the_same_when_declared():
    learned = search(SALES)[0].rules
    declared = search(SALES, rules=[rule.text for rule in learned])[0].rules
    assert [(r.form, r.checked, True) for r in learned] == [
        (r.form, r.checked, r.declared) for r in declared
    ]


def test_what_is_ignored_kept_or_derived_is_not_learned():
    columns = {"age": {"role": "keep"}, "net": {"derive": "price * quantity"}}
    ignore = ["land", "max_days >= min_days", "fee = total - net"]
    found, _ = search(SALES, columns=columns, ignore=ignore, entity=[], time=[])
    assert {rule.text for rule in found.rules} == {
        *("customer_id -> town", "product_id -> kind", "product_id -> price")
    }
    assert (found.time, found.entities) == (None, ())


@pytest.mark.parametrize(
    ("columns", "rule"),
    [
        ({"t": A + B + C}, "t = a + b + c"),
        ({"t": A - B}, "t = a - b"),
        ({"t": 200 - A - B}, "a + b + t = 200"),
        ({"t": A}, "t = a"),
        ({"t": (0.27 * A).round(2)}, "t = 0.27 * a"),
        ({"t": (1.8 * A + 32).round(1)}, "t = 1.8 * a + 32"),
        ({"t": (A + B + C) / 3}, "t = a / 3 + b / 3 + c / 3"),
        ({"t": (A * B).round(2)}, "t = a * b"),
        ({"t": (A * B + C).round(2)}, "t = a * b + c"),
        ({"t": (100 * A / B).round(1)}, "t = 100 * a / b"),
        ({"t": A / B**2}, "t = a / (b * b)"),
        ({"r": C * (A < 5.8), "t": A + B - C * (A < 5.8)}, "t = a + b - r"),
        ({"t": np.log(A)}, "t = LN(a)"),
        ({"d": WHOLE / 20, "t": (A * B * (1 - WHOLE / 20)).round(2)}, "t = a * b - a * b * d"),
        ({name: 1 * (j == WHOLE) for j, name in enumerate("pqrs")}, "p + q + r + s = 1"),
        (
            {"t": np.minimum(A, 100 - B), "u": A + np.random.default_rng(2).normal(30, 8, 400)},
            "t <= a",
        ),
        (
            {"t": np.where(A > 40, "old", "young"), "a": A.round(-1).astype(int) + 1000 * (A > 40)},
            "a -> t",
        ),
    ],
)
def test_each_relation_gives_one_rule(columns, rule):
    assert rules_in(with_gaps({"a": A, "b": B, "c": C} | columns)) == {rule}


@pytest.mark.parametrize(("exceptions", "rules"), [(4, {"t = a + b"}), (20, set())])
def test_a_rule_may_have_only_a_few_exceptions(exceptions, rules):
    total = A + B + 500 * (np.arange(400) < exceptions)
    found, events = search({"a": A, "b": B, "t": total})
    assert {rule.text for rule in found.rules if rule.kind == "arithmetic"} == rules
    assert ("rule_broken" in events) == bool(rules)


def test_a_date_and_a_duration_give_another():
    start = pl.Series(np.datetime64("2024-01-01", "us") + (A * 1e11).astype(int))
    wait = pl.Series((B * 1e9).astype("timedelta64[us]"))
    assert rules_in(with_gaps({"s": start, "w": wait, "e": start + wait})) == {"e = s + w"}


def test_a_number_of_days_lies_between_two_dates():
    start = pl.Series(np.datetime64("2024-01-01") + A.astype(int))
    frame = {"s": start, "e": pl.Series(start.to_numpy() + WHOLE), "n": WHOLE}
    assert rules_in(frame) == {"n = e - s", "s <= e"}


def test_two_keys_fix_a_price():
    name, size = (A // 9).astype(int), WHOLE
    menu = np.random.default_rng(3).uniform(5, 20, (11, 4)).round(2)
    frame = {"name": name.astype(str), "*": np.array(list("SMLX"))[size], "price": menu[name, size]}
    assert rules_in(with_gaps(frame | {"other": B})) == {'name, "*" -> price'}


@pytest.mark.parametrize("names", [("unit", "period"), ("p", "q")])
def test_a_small_panel_is_found_by_any_names(names):
    found, _ = search(panel(names=names))
    assert (found.time.columns, found.time.series, found.time.step) == (names[1:], names[:1], "1")
    assert [(entity.columns, entity.count) for entity in found.entities] == [(names[:1], 30)]


def test_a_measurement_is_neither_an_entity_nor_a_time():
    assert not search({"k": (A // 3).astype(int), "time": B.round(), "y": A + B + C})[0].time
    assert not search({"k": (A // 3).astype(int), "y": A + C})[0].entities
    found, _ = search(panel(names=("p", "q"), correlation=0))
    assert (found.time, [entity.columns for entity in found.entities]) == (None, [("p",)])


@pytest.mark.parametrize(
    "time", [("at",), ("text",), ("date", "hour"), ("year", "month", "day", "hour")]
)
def test_a_time_has_its_step_seasons_and_series(time):
    start, at = dt.datetime(2024, 1, 20), pl.col("at")
    hours = pl.datetime_range(start, start + dt.timedelta(days=20), "1h", eager=True).alias("at")
    frame = hours.to_frame().join(pl.DataFrame({"site": ["n", "s"]}), how="cross")
    frame = frame.with_columns(
        text=at.dt.to_string("%Y-%m-%dT%H:%M:%S"),
        date=at.dt.date(),
        **{part: getattr(at.dt, part)() for part in ("year", "month", "day", "hour")},
        y=(at.dt.hour() * np.pi / 12).sin() + np.random.default_rng(0).normal(0, 0.3, frame.height),
    ).select(*time, "site", "y")
    declared = search(frame, time=time, learn=False)[0].time
    for found in (search(frame)[0].time, declared):
        assert (found.step, found.seasons, found.series) == ("1 hour", ("day",), ("site",))


@pytest.mark.parametrize(("is_designed", "series"), [(False, None), (True, ("country",))])
def test_events_that_share_a_second_by_chance_form_no_series(is_designed, series):
    rng, rows = np.random.default_rng(0), 200_000
    seconds = [rng.choice(1_000_000, rows // 8, replace=not is_designed) for _ in range(8)]
    frame = {
        "at": np.datetime64("2026-01-01", "ms") + 1000 * np.concatenate(seconds),
        "country": np.repeat(list("abcdefgh"), rows // 8),
        "amount": rng.normal(size=rows),
    }
    assert search(frame)[0].time.series == series


def test_a_key_that_a_sample_seldom_repeats_is_sampled_whole(monkeypatch):
    monkeypatch.setattr(drawing, "MOST_ROWS", 150)
    frame = sales(30_000, customers=12_000).select("customer_id", "age", "fee")
    found, _ = search(frame, batch_rows=8000)
    assert [(rule.text, rule.checked) for rule in found.rules] == [("customer_id -> age", 30_000)]
    assert found.entities[0].count == frame["customer_id"].n_unique()


def test_a_rule_of_the_sample_alone_is_dropped(monkeypatch):
    monkeypatch.setattr(drawing, "MOST_ROWS", 25)
    # With 2% of exceptions, more than half of such samples hold none.
    for a in np.random.default_rng(0).integers(1000, size=(8, 2000)):
        assert "b = a" not in rules_in({"a": a, "b": a + (np.arange(2000) < 40) * 5000})


def test_a_column_that_may_not_apply_is_only_suggested():
    status = np.array(["paid", "won't", "sent", "held"])[WHOLE]
    frame = {"status": status, "refund": np.where(WHOLE == 1, np.nan, A)}
    found, events = search(frame)
    (suggestion,) = found.suggestions
    assert (suggestion.not_applicable, suggestion.rows) == ("status = 'won''t'", sum(WHOLE == 1))
    assert "outage" in events["maybe_not_applicable"].message
    columns = {"refund": {"not_applicable": suggestion.not_applicable}}
    assert not search(frame, columns=columns)[0].suggestions


def test_a_wide_table_is_searched_in_part_and_says_so(monkeypatch):
    monkeypatch.setattr(drawing, "MOST_COLUMNS", 70)
    noise = np.random.default_rng(0).normal(size=(90, 400))
    frame = {f"x{j}": column for j, column in enumerate(noise)}
    found, events = search(frame | dict(with_gaps({"a": A, "b": B, "t": A + B}).to_dict()))
    assert [rule.text for rule in found.rules] == ["t = a + b"]
    assert "structure_columns_capped" in events


def test_of_two_keys_for_the_same_things_the_entity_is_the_one_without_gaps():
    rng = np.random.default_rng(0)
    who = rng.integers(200, size=3000)
    frame = pl.DataFrame(
        {
            "zip": [f"Z{7 * n % 200}" if rng.random() > 0.03 else None for n in who],
            "customer": [f"C{n}" for n in who],
            "amount": rng.normal(size=200)[who] + rng.normal(size=3000),
        }
    )
    assert [found.columns for found in mdcore.profile(frame).structure.entities] == [("customer",)]
