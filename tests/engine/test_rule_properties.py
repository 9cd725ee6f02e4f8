"""Over random rules, gaps and methods: no fill breaks a rule, unless the row is listed."""

import pickle

import numpy as np
import polars as pl
import pytest

import mdcore
from mdcore.data.partitions import FramePartitions
from tests.engine.ruled_tables import RuledTable

WAYS = {
    "mice": {"method": "mice", "sweeps": 2},
    "em": {"method": "em"},
    "hotdeck": {"method": "hotdeck"},
    "mean": {"method": "mean"},
    "best_value": {"method": "hotdeck", "best_value": True},
    "by": {"method": "mean", "by": "shop"},
    "batches": {"method": "hotdeck", "batch_rows": 80},
}


def table_for(seed, count=3):
    """Successive seeds go round all the kinds of rule."""
    kinds = [RuledTable.KINDS[(count * seed + j) % len(RuledTable.KINDS)] for j in range(count)]
    table = RuledTable.of(np.random.default_rng(seed), kinds)
    return table, table.with_gaps(0.2).with_columns(shop=np.arange(table.rows) % 2)


def assert_kept(table, frame, imputed, known=None):
    for completed in imputed:
        assert completed.schema == frame.schema
        for name in frame.columns:
            seen = frame[name].is_not_null()
            assert completed[name].filter(seen).equals(frame[name].filter(seen))
            assert not completed[name].has_nulls()
        for text, rows in table.broken(frame, completed, known).items():
            assert set(rows) <= set(imputed.conflicts.get(text, ())), text


def assert_no_needless_conflict(frame, imputed):
    """The truth keeps every rule. Only a client whose code no row shows may be out of reach."""
    for text, rows in imputed.conflicts.items():
        assert "->" in text
        assert frame["client_code"][rows].null_count() == len(rows) <= 4


@pytest.mark.parametrize(("seed", "way"), list(enumerate(WAYS)))
def test_fills_keep_random_rules(seed, way):
    table, frame = table_for(seed, count=2)
    imputed = mdcore.impute(frame, m=2, seed=seed, **WAYS[way], **table.arguments)
    assert_kept(table, frame, imputed)
    assert_no_needless_conflict(frame, imputed)
    for column in imputed.columns:
        if fills := imputed.fills.get(column.name):
            is_deduced = pl.Series(fills.is_deduced)
            assert column.deduced == is_deduced.sum()
            first, last = (fills.values[k].filter(is_deduced) for k in (0, -1))
            assert first.equals(last)


@pytest.mark.parametrize(("seed", "batch_rows"), [(0, None), (1, None), (2, 120)])
def test_where_observed_cells_break_rules_exactly_the_broken_rows_are_listed(seed, batch_rows):
    table, frame = table_for(seed)
    swapped = [table.rng.permutation(frame.height)[:12] for _ in frame.columns]
    picks = [np.arange(frame.height) for _ in frame.columns]
    for own, rows in zip(picks, swapped, strict=True):
        own[rows] = np.roll(rows, 1)
    frame = pl.DataFrame([series.gather(own) for series, own in zip(frame, picks, strict=True)])
    imputed = mdcore.impute(frame, "mean", seed=seed, batch_rows=batch_rows, **table.arguments)
    assert_kept(table, frame, imputed)
    broken = table.broken(frame, imputed.completed(1))
    assert broken
    for text, rows in imputed.conflicts.items():
        assert "->" in text or rows.tolist() == broken[text]
    assert "rule_conflict" in {event.code for event in imputed.events}


@pytest.mark.parametrize("seed", range(3))
def test_a_saved_model_keeps_them_and_a_row_ignores_its_companions(seed, tmp_path):
    table, frame = table_for(seed)
    known, new = frame[:200], frame[200:]
    fitted = mdcore.fit(known, "hotdeck", m=1, seed=seed, **table.arguments)
    fitted.save(tmp_path / "ruled.model")
    model = mdcore.load_model(tmp_path / "ruled.model")
    assert model.structure == fitted.structure
    imputed = model.apply(new, seed=1)
    assert_kept(table, new, imputed, known)
    # The rows of a key that the model has not seen do depend on each other.
    shared = {"client_code", "city", "land", "age", "tenure"} & set(new.columns)
    fewer = fitted.apply(new[::-3], seed=1).completed(1)
    assert fewer.drop(shared).equals(imputed.completed(1)[::-3].drop(shared))


def test_a_key_that_is_never_observed_gets_one_value_across_partitions(monkeypatch):
    def as_on_a_cluster(self, work):
        sent = pickle.loads(pickle.dumps(work))
        return (sent(self.read(index)) for index in range(self.plan.count))

    monkeypatch.setattr(FramePartitions, "map", as_on_a_cluster)
    rng = np.random.default_rng(0)
    who = rng.integers(60, size=900)
    city = rng.integers(20, size=60)[who]
    truth = pl.DataFrame({"who_id": who, "city": city.astype(str), "land": (city % 4).astype(str)})
    frame = truth.with_columns(
        pl.when((pl.col("who_id") >= 15) & pl.Series(rng.random(900) < 0.3)).then("city"),
        pl.when(pl.Series(rng.random(900) < 0.2)).then("land"),
    )
    structure = {"rules": ["who_id -> city", "city -> land"], "entity": []}
    imputed = mdcore.impute(frame, "hotdeck", m=3, seed=0, batch_rows=200, structure=structure)
    assert imputed.settings["batches"] == 5
    assert not imputed.conflicts
    shows_city = pl.col("city").is_not_null().any().over("who_id")
    is_fixed = frame.select(shows_city).to_series()
    for table in imputed:
        assert table.n_unique(["who_id", "city"]) == 60
        assert table.n_unique(["city", "land"]) == table["city"].n_unique()
        assert table["city"].filter(is_fixed).equals(truth["city"].filter(is_fixed))
    assert not imputed.completed(1).equals(imputed.completed(2))
