import numpy as np
import polars as pl
import pytest

import mdcore
from tests.samples import codes, with_gaps


def parcels(rows=1000):
    rng = np.random.default_rng(1)
    length = rng.normal(50, 10, rows).round(1)
    truth = pl.DataFrame(
        {"length": length, "weight": (2 * length + rng.normal(0, 3, rows)).round(1)}
    )
    return pl.concat([truth[:5], with_gaps(truth[5:], ["weight"], 0.2, rng)]), truth


def times(frame, factor, *names, rows=(0,)):
    return frame.with_columns(frame[n].scatter(rows, frame[n].gather(rows) * factor) for n in names)


def error(imputed, truth):
    fills = imputed.fills["weight"]
    return np.mean(
        [(own - truth["weight"].gather(fills.rows)).abs().mean() for own in fills.values]
    )


@pytest.mark.parametrize("name", ["weight", "length"])
@pytest.mark.parametrize("factor", [1000, -1000])
@pytest.mark.parametrize(
    "options", [{}, {"batch_rows": 300}, {"method": "mice", "model": "spline"}]
)
def test_a_wild_value_is_kept_left_out_of_the_fit_and_named(name, factor, options):
    frame, truth = parcels()
    frame = times(frame, factor, name, rows=(0, 1))
    imputed = mdcore.impute(frame, seed=1, **options)
    # Two draws with a deviation of 3 differ by 3.4 on average.
    assert error(imputed, truth) < 4
    assert imputed.completed(1)[:5].equals(frame[:5])
    assert [e.column for e in imputed.events if e.code == "wild_values"] == [name]


def test_so_are_thirty_rows_in_another_unit():
    frame, truth = parcels()
    rows = frame["weight"].is_not_null().arg_true()[:30]
    assert error(mdcore.impute(times(frame, 1000, "weight", rows=rows), seed=1), truth) < 4


def test_so_it_is_in_a_series():
    rng = np.random.default_rng(0)
    days = pl.date_range(pl.date(2024, 1, 1), pl.date(2025, 12, 31), eager=True)
    truth = pl.DataFrame({"day": days, "weight": 100 + rng.normal(size=len(days)).cumsum()})
    frame = pl.concat([truth[:5], with_gaps(truth[5:], ["weight"], 0.2, rng)])
    assert error(mdcore.impute(times(frame, 1000, "weight"), seed=1), truth) < 1.3


def test_a_saved_model_keeps_its_fences(tmp_path):
    frame, truth = parcels()
    mdcore.fit(times(frame, 1000, "weight"), seed=1).save(tmp_path / "parcels.model")
    model = mdcore.load_model(tmp_path / "parcels.model")
    assert ("wild_values", "weight") in codes(model)
    assert error(model.apply(frame, seed=1), truth) < 4
    slipped = model.apply({"length": [50_000.0, 50.0], "weight": [None, 100.0]}, seed=1)
    assert ("wild_values", "length") in codes(slipped)
    assert 20 < slipped.completed(1)["weight"][0] < 200


def test_what_is_far_out_for_a_reason_is_not_wild():
    frame, rng = parcels()[0], np.random.default_rng(0)
    giant, typo = times(frame, 1000, "weight", "length"), times(frame, 1000, "weight")
    long_tail = frame.with_columns(tail=np.exp(rng.normal(0, 1.5, 1000)))
    mostly_zero = frame.with_columns(refund=rng.exponential(50, 1000) * (rng.random(1000) < 0.005))
    for imputed in (
        *(mdcore.impute(own, m=2, seed=1) for own in (giant, long_tail, mostly_zero)),
        mdcore.impute(typo, m=2, seed=1, columns={"weight": {"max": 1e6}}),
        mdcore.impute(typo, "mice", m=2, seed=1),
    ):
        assert "wild_values" not in {event.code for event in imputed.events}
