"""A partition holds whole groups, and stretches of an order."""

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mdcore
from mdcore.data.partitioning import Together
from mdcore.data.partitions import FramePartitions
from tests.engine.contract import assert_contract
from tests.samples import codes, shops


@settings(max_examples=60, derandomize=True, deadline=None)
@given(
    sizes=st.lists(st.integers(1, 40) | st.integers(1, 400), min_size=1, max_size=40),
    size=st.integers(20, 300),
    is_ordered=st.booleans(),
)
def test_only_a_group_larger_than_a_partition_is_split(sizes, size, is_ordered):
    rng = np.random.default_rng(0)
    group = rng.permutation(np.repeat(np.arange(len(sizes)), sizes))
    inner, time = rng.integers(3, size=len(group)), rng.integers(50, size=len(group))
    frame = pl.DataFrame({"g": group, "inner": inner, "t": time}).with_columns(
        pl.col("g").replace(0, None)
    )
    together = Together({"by": ["g"], "classes": ["inner"]}, ["t"] if is_ordered else None)
    parts = list(FramePartitions.of(frame, size, 0, together).map(lambda part: part))
    assert sorted(np.concatenate([part.rows for part in parts])) == list(range(frame.height))
    assert all(0 < part.frame.height <= 1.5 * size for part in parts)
    dealt = pl.concat(part.frame.with_columns(part=part.index) for part in parts)
    for names in (["g"], ["g", "inner"]):
        spread = dealt.group_by(names).agg(pl.len(), pl.col("part").n_unique())
        assert spread.filter(pl.col("len") <= size, pl.col("part") > 1).is_empty()
    if is_ordered:
        assert dealt.sort("g", "inner", "t", "part")["part"].is_sorted()


@pytest.mark.parametrize(
    "options",
    [
        {"method": "mean", "by": "shop"},
        {"method": "mice", "by": "shop"},
        {"method": "hotdeck", "classes": "shop"},
        {"classes": "shop", "deck": "nearest"},
    ],
)
def test_small_groups_are_filled_as_well_in_batches(options):
    frame, truth = shops(100, 20)

    def error(**more):
        imputed = mdcore.impute(frame, m=2, seed=0, **options, **more)
        assert_contract(frame, imputed)
        assert not {"borrowed_from_table", "classes_merged"} & {e.code for e in imputed.events}
        return (imputed.completed(1)["sales"] - truth["sales"]).abs().mean()

    assert error(batch_rows=200) == pytest.approx(error(), rel=0.2)


@pytest.mark.parametrize(
    "options", [{}, {"order_by": "hour"}, {"order_by": "hour", "classes": "shop"}, {"by": "shop"}]
)
def test_the_sequential_deck_finds_the_same_donors_in_batches(options):
    frame, _ = shops(3, 400)
    # An outage that is longer than a batch.
    frame = frame.with_columns(pl.when(~pl.col("hour").is_between(0.3, 0.6)).then("sales"))
    whole, parts = (
        mdcore.impute(frame, "hotdeck", m=1, deck="sequential", batch_rows=size, **options)
        for size in (None, 100)
    )
    assert parts.settings["batches"] >= 12
    assert parts.fills["sales"].donors[0].tolist() == whole.fills["sales"].donors[0].tolist()


def test_a_large_group_is_split_and_a_group_without_donors_borrows():
    frame, _ = shops(2, 300)
    lonely = pl.DataFrame({"shop": "s05", "hour": 0.5, "sales": None}, schema=frame.schema)
    imputed = mdcore.impute(pl.concat([frame, lonely]), "mean", by="shop", batch_rows=100)
    assert {("group_split", None), ("borrowed_from_table", "sales")} <= codes(imputed)
    means = frame.group_by("shop").agg(pl.col("sales").mean())["sales"]
    assert means.min() < imputed.completed(1)["sales"][-1] < means.max()


def test_a_wrong_column_is_refused_by_its_option():
    with pytest.raises(mdcore.InputError, match=r"`by` names the column 'shoop'.*'shop'"):
        mdcore.impute(shops(3, 40)[0], by="shoop", batch_rows=20)
