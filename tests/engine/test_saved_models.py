"""A fitted model is frozen: a row's fills follow from the model, the seed and that row alone."""

import contextlib
import json
import zipfile
from functools import cache
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import mdcore
from mdcore.imputation.methods import METHODS
from tests.engine.contract import assert_contract
from tests.engine.variants import VARIANTS
from tests.samples import codes, correlated, mixed, with_gaps

BRIEF = {"m": 2, "seed": 0, "burn_in": 20, "thin": 5}
every_variant = pytest.mark.parametrize("variant", VARIANTS)


@cache
def fitted(variant):
    """On a table where `driver`, `count` and `active` have no gap."""
    frame = mixed(400).drop_nulls(["count", "active"])
    return mdcore.fit(frame, **BRIEF, **VARIANTS[variant], columns={"amount": {"min": 90}})


def new_rows():
    """With gaps in every column, a new level, and a row that has no observed value."""
    frame = with_gaps(mixed(60, seed=1), ["driver"], 0.3, np.random.default_rng(0))
    emptied = [frame[name].scatter(1, None) for name in frame.columns if name != "order_id"]
    return frame.with_columns(emptied).with_columns(frame["region"].scatter([0, 1], ["east", None]))


def assert_same(first, second):
    for one, other in zip(first, second, strict=True):
        assert one.rows() == other.rows()


@every_variant
def test_a_rows_fills_do_not_depend_on_its_companions(variant):
    model, new = fitted(variant), new_rows()
    together = model.apply(new, seed=1)
    assert_contract(new, together)
    assert "driver" in together.fills
    for row in range(8):
        assert_same(model.apply(new[row], seed=1), (table[row] for table in together))
    strangers = mixed(200, seed=2).with_columns(pl.col("amount", "driver") * 1000)
    crowd = model.apply(pl.concat([strangers, new.reverse()]), seed=1)
    assert_same((table.tail(new.height).reverse() for table in crowd), together)


@every_variant
def test_a_saved_model_gives_the_same_fills(variant):
    fitted(variant).save("orders.model")
    loaded = mdcore.load_model("orders.model")
    assert_same(loaded.apply(new_rows(), seed=1), fitted(variant).apply(new_rows(), seed=1))
    assert (loaded.options, loaded.events) == (fitted(variant).options, fitted(variant).events)


@pytest.mark.slow
@every_variant
def test_new_rows_are_filled_as_well_as_the_fitted_ones(variant):
    """The same gaps are filled by `impute`, and by a model that never saw a gap in them."""
    truth = mixed(2400, seed=3).drop_nulls(["amount", "count", "price", "region", "active"])
    half, rng = truth.height // 2, np.random.default_rng(0)
    new = with_gaps(truth[half:], ["amount", "price", "region"], 0.3, rng)
    options = BRIEF | VARIANTS[variant]
    frozen = mdcore.fit(truth[:half], **options).apply(new, seed=1)
    textbook = mdcore.impute(pl.concat([truth[:half], new]), **options)

    def errors(imputed):
        tables, true = [table.tail(new.height) for table in imputed], truth[half:]
        return [
            np.mean([(t["amount"] - true["amount"]).abs().mean() for t in tables]),
            np.mean([(t["region"] != true["region"]).mean() for t in tables]),
        ]

    # Each error is a mean over about 160 cells, which gives their ratio a standard error near 8%.
    assert np.all(np.array(errors(frozen)) < 1.25 * np.array(errors(textbook)))


@pytest.mark.parametrize("options", [{"method": "em"}, {"method": "mice", "model": "linear"}])
def test_one_seed_gives_each_call_its_own_noise(options):
    rng = np.random.default_rng(0)
    model = mdcore.fit(correlated(20_000, 2, 0.6, rng), m=1, seed=0, **options)

    def noise(given):
        rows = pl.DataFrame({"x0": given, "x1": None})
        return (model.apply(rows, seed=7).completed(1)["x1"].to_numpy() - 0.6 * given) / 0.8

    first, second = noise(rng.normal(size=2000)), noise(rng.normal(size=2000))
    assert abs(np.corrcoef(first, second)[0, 1]) < 4 / np.sqrt(2000)
    assert stats.kstest(first, "norm").pvalue > 0.001


def test_related_columns_that_are_both_missing_follow_the_observed_one():
    rng = np.random.default_rng(0)
    x, shared, own = rng.normal(size=(3, 6000))
    frame = pl.DataFrame({"x": x, "a": x + shared / 2, "b": x + shared / 2 + own / 100})
    model = mdcore.fit(frame[:4000], "mice", m=1, seed=0)
    table = model.apply(frame[4000:].with_columns(a=None, b=None), seed=0).completed(1)
    assert_allclose(table.corr(), frame.corr(), atol=0.02)


@pytest.mark.parametrize("method", [name for name, own in METHODS.items() if own.traits.is_single])
def test_on_the_fitted_rows_a_single_value_is_that_of_impute(method):
    rng = np.random.default_rng(0)
    frame = with_gaps(correlated(200, 5, 0.6, rng), ["x1", "x2"], 0.2, rng)
    imputed = mdcore.impute(frame, method, seed=0).completed(1)
    applied = mdcore.fit(frame, method, seed=0).apply(frame, seed=0).completed(1)
    is_random = not applied.equals(mdcore.fit(frame, method).apply(frame).completed(1))
    assert np.allclose(applied, imputed, atol=1e-4) != is_random


def test_a_gap_may_turn_a_pandas_column_of_integers_into_floats():
    frame = pl.DataFrame({"items": np.arange(60) % 9, "paid": np.arange(60) % 9 * 2.5})
    model = mdcore.fit(frame.to_pandas(), "mice", seed=0)
    new = pl.DataFrame({"items": [None, 3.0], "paid": [10, 5]})
    table = model.apply(new.to_pandas(), seed=0).completed(1)
    assert (table.schema, table.rows()) == (new.schema, [(4.0, 10), (3.0, 5)])


def test_a_deck_fills_each_of_a_rows_gaps_from_what_predicts_it():
    rng = np.random.default_rng(0)
    x, z, *noise = rng.normal(size=(4, 4000))
    frame = pl.DataFrame({"x": x, "z": z, "a": x + noise[0] / 5, "b": z + noise[1] / 5})
    model = mdcore.fit(frame[:3000], "hotdeck", m=1, seed=0)
    table = model.apply(frame[3000:].with_columns(a=None, b=None), seed=0).completed(1)
    assert min(table.select(pl.corr("x", "a"), pl.corr("z", "b")).row(0)) > 0.9


def test_more_gaps_than_donors_are_warned_of():
    frame = correlated(50, 2, 0.6, np.random.default_rng(0))
    new = pl.DataFrame({"x0": np.arange(51) / 50, "x1": None})
    for model, rows, is_warned in (("pmm", 51, True), ("pmm", 50, False), ("linear", 51, False)):
        imputed = mdcore.fit(frame, "mice", model=model).apply(new[:rows])
        assert (("few_donors", "x1") in codes(imputed)) == is_warned


def test_a_complete_table_whose_columns_repeat_each_other_gives_a_model():
    frame = pl.DataFrame({"metres": np.arange(20) / 7, "millimetres": np.arange(20) / 0.007})
    model = mdcore.fit(frame, "regression")
    table = model.apply({"metres": [1.5], "millimetres": [None]}).completed(1)
    assert table["millimetres"][0] == pytest.approx(1500, rel=1e-3)


def test_equal_rows_get_their_own_fills_and_a_key_tells_which_row_is_which():
    frame = correlated(500, 2, 0.6, np.random.default_rng(0)).with_row_index("id")
    model, equal = mdcore.fit(frame, "em", key="id", seed=0), {"x0": [0.5] * 50, "x1": [None] * 50}
    imputed = model.apply(equal, seed=1)
    assert (imputed.completed(1)["x1"].n_unique(), ("equal_rows", None) in codes(imputed)) == (
        50,
        True,
    )
    model.save("keyed.model")
    model, keyed = mdcore.load_model("keyed.model"), pl.DataFrame(equal).with_row_index("id")
    tonight = model.apply(keyed.with_columns(loaded=2).slice(20), seed=1)
    yesterday = model.apply(keyed.with_columns(loaded=1), seed=1)
    assert tonight.completed(1)["x1"].equals(yesterday.completed(1)["x1"].slice(20))
    assert ("equal_rows", None) not in codes(tonight)


def test_what_is_solved_or_shifted_is_frozen_too():
    side = np.random.default_rng(0).uniform(1, 9, 200)
    frame = pl.DataFrame({"side": side, "area": side**2, "weight": side * 3 + np.sin(side)})
    columns = {"area": {"derive": "side * side"}, "weight": {"shift": -20}}
    model = mdcore.fit(frame, "mice", m=1, seed=0, columns=columns)
    new = pl.DataFrame(
        {"side": [None, -7.0, 2.0], "area": [16.0, 49.0, None], "weight": [None, -5.0, None]}
    )
    together = model.apply(new, seed=0).completed(1)
    assert together.row(0) == (4.0, 16.0, 0.0)  # No fitted weight is negative, so no fill is.
    assert_same(
        [model.apply(new[k], seed=0).completed(1) for k in range(3)], together.iter_slices(1)
    )


def test_groups_classes_and_order_come_from_the_fitted_rows():
    shop, day = np.repeat(["a", "b"], 20), np.tile(np.arange(20), 2)
    frame = pl.DataFrame({"shop": shop, "day": day, "y": np.where(shop == "a", 0, 100) + day + 0.5})
    new = pl.DataFrame({"shop": ["b", "a", "new"], "day": [7, 30, 3], "y": None})

    def fills(**options):
        imputed = mdcore.fit(frame, m=1, seed=0, **options).apply(new, seed=0)
        return imputed.completed(1)["y"].to_list(), codes(imputed)

    values, events = fills(method="mean", by="shop")
    assert (values, ("borrowed_from_table", "y") in events) == (pytest.approx([110, 10, 60]), True)
    assert fills(deck="sequential", classes="shop", order_by="day")[0] == [107.5, 19.5, 103.5]
    assert ("order_by_missing", None) in codes(
        mdcore.fit(frame, deck="sequential", method="hotdeck")
    )


def test_structural_zeros_hold_for_a_column_that_had_no_gap():
    frame = pl.DataFrame({"sex": ["f", "f", "m"] * 30, "pregnant": ["yes", "no", "no"] * 30})
    zeros = "sex = 'm' AND pregnant = 'yes'"
    model = mdcore.fit(frame, "loglinear", **BRIEF, structural_zeros=zeros)
    new = pl.DataFrame({"sex": ["m", None] * 200, "pregnant": [None, "yes"] * 200})
    for table in model.apply(new, seed=0):
        assert set(table.rows()) == {("m", "no"), ("f", "yes")}


@pytest.mark.slow
def test_a_large_table_gives_its_parameters_and_some_of_its_rows(monkeypatch):
    monkeypatch.setattr("mdcore.data.sampling.MOST_ROWS", 30)
    rng = np.random.default_rng(0)
    frame = with_gaps(correlated(20_000, 2, 0.6, rng), ["x1"], 0.2, rng)
    for options in ({"method": "em"}, {"method": "mice", "model": "linear"}):
        model = mdcore.fit(frame, seed=0, **options)
        assert ("model_on_sample", None) in codes(model)
        for table in model.apply(pl.DataFrame({"x0": rng.normal(size=70_000), "x1": None}), seed=0):
            # 16,000 rows give the slope a standard error of 0.006, and 30 rows one of 0.15.
            assert np.polyfit(table["x0"], table["x1"], 1)[0] == pytest.approx(0.6, abs=0.03)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["em", "mice", "hotdeck", "mean"])
def test_a_saved_model_fills_new_rows(method):
    model = mdcore.fit(mixed(2000), method, m=3, seed=0, columns={"amount": {"min": 80}})
    model.save("orders.model")
    assert zipfile.ZipFile("orders.model").namelist() == ["model.json", "sample.parquet"]
    assert "note" not in pl.read_parquet(zipfile.ZipFile("orders.model").read("sample.parquet"))
    new = mixed(600, seed=1)
    new = new.with_columns(new["region"].scatter(0, "east"), new["driver"].scatter(1, None))
    loaded = mdcore.load_model("orders.model")
    imputed = loaded.apply(new, seed=1)
    assert_contract(new, imputed)
    assert imputed.completed(1).equals(model.apply(new, seed=1).completed(1))
    assert ("new_level", "region") in codes(imputed)
    one_row = loaded.apply(new.head(1).with_columns(amount=None, driver=2.0)).completed(1)
    assert one_row["amount"][0] > (100 if method != "mean" else 80)


def test_a_model_of_format_1_still_applies():
    model = mdcore.load_model(Path(__file__).parent / "format_1.model")
    # It was fitted on y = 3 + 2x, plus 10 in group b, with noise of deviation 0.1.
    new = pl.DataFrame({"x": [0.0, 1.0, 0.0], "group": ["a", "b", None], "y": [None, None, 13.0]})
    table = model.apply(new, seed=0).completed(1)
    assert_allclose(table["y"], [3, 15, 13], atol=0.5)
    assert table["group"][2] == "b"
    assert_same([model.apply(new[k], seed=0).completed(1) for k in range(3)], table.iter_slices(1))
    model.save("again.model")
    assert mdcore.load_model("again.model").apply(new, seed=0).completed(1).equals(table)
    # x had no gap, so the file has no parameters for it.
    for found in model.apply(pl.DataFrame({"x": [None] * 200, "group": "b", "y": 15.0}), seed=0):
        assert found["x"].mean() == pytest.approx(1, abs=0.25)


def test_a_damaged_file_is_refused_or_is_still_the_same_model():
    fitted("mean").save("whole.model")
    whole, expected = Path("whole.model").read_bytes(), fitted("mean").apply(new_rows(), seed=1)
    # The first member's header, and the zip file's directory.
    for place in [*range(40), *range(len(whole) - 140, len(whole))]:
        damaged = bytearray(whole)
        damaged[place] ^= 1
        Path("damaged.model").write_bytes(damaged)
        with contextlib.suppress(mdcore.InputError):
            assert_same(mdcore.load_model("damaged.model").apply(new_rows(), seed=1), expected)


def test_saving_again_keeps_a_private_file_private():
    Path("private.model").touch(mode=0o600)
    fitted("mean").save("private.model")
    assert Path("private.model").stat().st_mode & 0o777 == 0o600


def test_a_bad_model_file_or_frame_is_refused():
    Path("junk.model").write_text("junk")
    with zipfile.ZipFile("new.model", "w") as archive:
        archive.writestr("model.json", json.dumps({"format_version": 99}))
    for name, remedy in (("junk.model", "Save it again"), ("new.model", "Upgrade mdcore")):
        with pytest.raises(mdcore.InputError, match=remedy):
            mdcore.load_model(name)
    model = mdcore.fit(mixed(), "em")
    for frame, cause in (
        (mixed().drop("driver"), "driver"),
        (mixed().with_columns(pl.col("count") + 0.5), "Cast it"),
        (mixed().cast({"amount": int}), "Cast it"),
    ):
        with pytest.raises(mdcore.InputError, match=cause):
            model.apply(frame)
