"""Fills that use entities and time. Each bar comes from the model that made the table."""

import datetime as dt

import numpy as np
import polars as pl
import pytest

import mdcore
from mdcore.data.columns import blanked
from mdcore.imputation.methods.contextual import context_chain
from mdcore.imputation.methods.contextual.processes import GroupLevels, SeriesPaths, _variances
from mdcore.imputation.methods.contextual.tracks import Track


def with_gaps(truth, rng, **gaps):
    """Each column gets a share of random gaps, or the given ones. The rows are shuffled."""
    masks = {n: rng.random(truth.height) < g if np.isscalar(g) else g for n, g in gaps.items()}
    holed = truth.with_columns(blanked(truth[name], mask) for name, mask in masks.items())
    order = rng.permutation(truth.height)
    return holed[order], truth[order]


def errors(imputed, truth, name):
    """Imputations × gaps."""
    fills = imputed.fills[name]
    return (
        np.array([values.to_numpy() for values in fills.values])
        - truth[name][fills.rows].to_numpy()
    )


def size(cells):
    return float(np.sqrt(np.mean(np.square(cells))))


def ar1(rng, series, length, correlation):
    paths = rng.normal(size=(series, length))
    for t in range(1, length):
        paths[:, t] = correlation * paths[:, t - 1] + np.sqrt(1 - correlation**2) * paths[:, t]
    return paths


def long_table(paths):
    series, length = paths.shape
    days = np.datetime64("2024-01-01") + np.tile(np.arange(length), series)
    names = np.repeat([f"s{k}" for k in range(series)], length)
    return pl.DataFrame({"site": names, "day": days, "y": paths.ravel()})


def crossed(rng, rows=2000):
    """The noise is 1, and the effects are 3 and 5."""
    who, what = rng.integers(100, size=rows), rng.integers(80, size=rows)
    y = 3 * rng.normal(size=100)[who] + 5 * rng.normal(size=80)[what] + rng.normal(size=rows)
    return pl.DataFrame({"customer_id": who, "product": [f"p{k}" for k in what], "y": y})


@pytest.mark.parametrize("kind", [SeriesPaths, GroupLevels])
def test_a_process_agrees_with_its_covariance_matrix(kind):
    rng, rows = np.random.default_rng(0), 24
    times, seen, values = rng.uniform(0, 20, rows), rng.random(rows) < 0.7, rng.normal(size=rows)
    track = Track.of(rng.integers(3, size=rows), times)
    shape, together = np.array([1, 0.3, -0.5, 1, 1.5]), track.groups[:, None] == track.groups
    covariance = together * np.e + np.eye(rows)
    if kind is SeriesPaths:
        parts, apart = _variances(shape), np.abs(times[track.order, None] - times[track.order])
        smooth = (1 + apart / parts.smooth_time) * np.exp(-apart / parts.smooth_time)
        paths = parts.smooth * smooth + parts.rough * np.exp(-apart / parts.rough_time)
        covariance = together * (parts.level + paths) + parts.white * np.eye(rows)
    process = kind(track, seen, shape)

    forecast = process.forecast(values)
    for row in range(rows):
        others = seen & (np.arange(rows) != row)
        weights = np.linalg.solve(covariance[others][:, others], covariance[others, row])
        assert forecast.means[row] == pytest.approx(weights @ values[others])
        left = covariance[row, row] - weights @ covariance[others, row]
        assert forecast.variances[row] == pytest.approx(left)
    white, inverse = (
        process.whitened(np.eye(rows))[:, seen],
        np.linalg.inv(covariance[seen][:, seen]),
    )
    np.testing.assert_allclose(white.T @ white, inverse, atol=1e-10)

    # The noise is linear in its normal numbers, so unit vectors give its covariance exactly.
    def noise_of(unit):
        parts = iter(unit.reshape(5, rows))
        return process.forecast(values, lambda: next(parts)).noise[~seen]

    root, across = (
        np.array([noise_of(unit) for unit in np.eye(5 * rows)]),
        covariance[~seen][:, seen],
    )
    expected = covariance[~seen][:, ~seen] - across @ inverse @ across.T
    np.testing.assert_allclose(root.T @ root, expected, atol=1e-9)


@pytest.mark.parametrize("options", [{}, {"batch_rows": 1000}])
def test_crossed_entities_of_many_levels_both_predict(options):
    rng = np.random.default_rng(1)
    holed, truth = with_gaps(crossed(rng), rng, y=0.2)
    imputed = mdcore.impute(holed, seed=1, **options)
    # A right draw is off by about the root of 2. Without either effect it would be off by over 4.
    assert 1.25 < size(errors(imputed, truth, "y")) < 1.7


def test_a_price_is_filled_near_that_of_its_own_product():
    rng = np.random.default_rng(1)
    product = rng.integers(200, size=3000)
    price = (rng.uniform(10, 200, 200)[product] + rng.normal(size=3000)).round(2)
    truth = pl.DataFrame({"product": [f"p{k}" for k in product], "price": price})
    holed, truth = with_gaps(truth, rng, price=0.2)
    imputed = mdcore.impute(holed, seed=1)
    assert size(errors(imputed, truth, "price")) < 1.7
    assert all(values.round(2).equals(values) for values in imputed.fills["price"].values)
    textbook = mdcore.impute(holed, "mice", seed=1)
    assert not textbook.structure
    assert [e.column for e in textbook.events if e.code == "levels_merged"] == ["product"]


def test_a_named_method_uses_a_declared_entity_or_says_that_it_cannot():
    rng = np.random.default_rng(2)
    holed, truth = with_gaps(crossed(rng), rng, y=0.2)
    structure = {"entity": [["customer_id"], ["product"]]}
    imputed = mdcore.impute(holed, "mice", seed=1, model="pmm", structure=structure)
    assert imputed.fills["y"].values[0].is_in(holed["y"].implode()).all()
    assert size(errors(imputed, truth, "y")) < 2.5
    events = mdcore.impute(holed, "mean", structure=structure).events
    assert "context_unused" in {event.code for event in events}


def test_an_entity_without_values_gets_one_level_for_all_its_gaps():
    rng = np.random.default_rng(3)
    who = np.repeat(np.arange(60), 10)
    truth = pl.DataFrame({"who": who, "y": 3 * rng.normal(size=60)[who] + rng.normal(size=600)})
    holed = truth.with_columns(blanked(truth["y"], who >= 50))
    imputed = mdcore.impute(holed, m=20, seed=1, structure={"entity": "who"})
    fills = np.array([v.to_numpy() for v in imputed.fills["y"].values]).reshape(20, 10, 10)
    between = truth["y"].to_numpy()[:500].reshape(50, 10).mean(axis=1).std()
    assert fills.std(axis=2, ddof=1).mean() == pytest.approx(1, abs=0.2)
    assert fills.mean(axis=2).std() == pytest.approx(between, rel=0.2)


def test_runs_of_gaps_are_drawn_as_paths():
    rng = np.random.default_rng(4)
    truth = long_table(ar1(rng, 8, 250, 0.9))
    is_lost = np.arange(2000) % 50 >= 38
    imputed = mdcore.impute(with_gaps(truth, rng, y=is_lost)[0], seed=1)
    assert imputed.structure.time.series == ("site",)
    for table in imputed:
        steps = np.diff(table.sort("site", "day")["y"].to_numpy())[is_lost[1:]]
        assert steps.var() == pytest.approx(2 * (1 - 0.9), rel=0.25)


@pytest.mark.parametrize("shape", ["long", "wide"])
def test_related_series_fill_an_outage(shape):
    rng = np.random.default_rng(5)
    truth = long_table(3 * ar1(rng, 1, 320, 0.8) + 0.3 * rng.normal(size=(5, 320)))
    is_lost = (np.arange(1600) >= 100) & (np.arange(1600) < 200)
    name = "y"
    if shape == "wide":
        truth, name, is_lost = truth.pivot("site", index="day"), "s0", is_lost[:320]
    holed, truth = with_gaps(truth, rng, **{name: is_lost})
    # The four other series leave a deviation of 0.34, and a draw adds as much again.
    assert size(errors(mdcore.impute(holed, seed=1), truth, name)) < 0.6


def test_weekdays_and_holidays_return_in_an_uneven_series():
    rng = np.random.default_rng(6)
    days = pl.date_range(dt.date(2016, 1, 1), dt.date(2023, 12, 31), eager=True)
    days = days.filter((rng.random(len(days)) < 0.9) | (days.dt.month() == 12).to_numpy())
    is_holiday = ((days.dt.month() == 12) & (days.dt.day() == 25)).to_numpy()
    sales = 100 + 20 * (days.dt.weekday() > 5).to_numpy() - 40 * is_holiday
    truth = pl.DataFrame({"day": days.cast(pl.String), "y": sales + rng.normal(size=len(days))})
    last = is_holiday & (days.dt.year() == 2021).to_numpy()
    holed = truth.with_columns(blanked(truth["y"], last | (rng.random(len(days)) < 0.1)))
    imputed = mdcore.impute(holed, seed=1)
    off = errors(imputed, truth, "y")
    assert np.median(np.abs(off)) < 1.5
    assert abs(off[:, last[imputed.fills["y"].rows]].mean()) < 10


def test_a_state_lasts_through_its_gaps():
    rng = np.random.default_rng(7)
    states = np.array(["idle", "busy", "down"])[np.cumsum(rng.random(1200) < 0.03) % 3]
    truth = long_table(rng.normal(size=(4, 300))).with_columns(state=pl.Series(states))
    holed, truth = with_gaps(truth, rng, state=np.arange(1200) % 20 >= 16)
    fills = mdcore.impute(holed, seed=1).fills["state"]
    assert np.mean([(v == truth["state"][fills.rows]).mean() for v in fills.values]) > 0.85


def test_a_saved_model_keeps_its_entities(tmp_path):
    rng = np.random.default_rng(8)
    holed, truth = with_gaps(crossed(rng), rng, y=0.2)
    model = mdcore.fit(holed[:1500], m=3, seed=1)
    model.save(tmp_path / "model")
    imputed = mdcore.load_model(tmp_path / "model").apply(holed[1500:], seed=2)
    assert size(errors(imputed, truth[1500:], "y")) < 1.8
    beside_others = pl.concat([holed[1500:1540], holed[1540:].with_columns(pl.col("y") + 100)])
    assert model.apply(beside_others, seed=2).completed(2)[:40].equals(imputed.completed(2)[:40])


def test_a_saved_model_fills_later_days_from_their_neighbours():
    rng = np.random.default_rng(9)
    holed, truth = with_gaps(long_table(ar1(rng, 4, 300, 0.98)), rng, y=0.1)
    is_later = holed["day"] >= dt.date(2024, 7, 1)
    model = mdcore.fit(holed.filter(~is_later), m=3, seed=1)
    imputed = model.apply(holed.filter(is_later), seed=1)
    # Between two neighbours a right draw is off by 0.2, and without them by 1.4.
    assert size(errors(imputed, truth.filter(is_later), "y")) < 0.3


def test_the_trial_hides_runs_where_the_gaps_come_in_runs():
    rng = np.random.default_rng(10)
    truth, rows = long_table(ar1(rng, 4, 250, 0.9)), np.arange(1000)
    single, runs = (
        mdcore.impute(with_gaps(truth, rng, y=lost)[0], m=2, seed=1).trial.quality["y"]
        for lost in (rows % 10 == 5, rows % 250 >= 225)
    )
    assert single > runs + 0.15


@pytest.mark.parametrize("options", [{}, {"by": "site"}])
def test_a_meter_never_runs_backwards(options):
    rng = np.random.default_rng(11)
    truth = long_table(rng.uniform(0, 9e4, (3, 1)) + rng.exponential(5, (3, 120)).cumsum(axis=1))
    holed, truth = with_gaps(truth, rng, y=np.arange(360) % 30 >= 22)
    imputed = mdcore.impute(holed, m=2, seed=1, **options)
    for table in imputed:
        assert table.sort("day").select(pl.col("y").diff().over("site").min()).item() >= 0
    assert size(errors(imputed, truth, "y")) < 30


def test_a_setting_jumps_as_rarely_in_its_gaps_as_elsewhere():
    rng = np.random.default_rng(12)
    settings = rng.uniform(15, 25, 200).round(1)[np.cumsum(rng.random(1200) < 0.04)]
    is_lost = np.arange(1200) % 30 >= 22
    holed, _ = with_gaps(long_table(settings.reshape(4, 300)), rng, y=is_lost)
    for table in mdcore.impute(holed, m=2, seed=1):
        jumps = np.diff(table.sort("site", "day")["y"].to_numpy())[is_lost[1:]] != 0
        assert 0.015 < jumps.mean() < 0.08


def test_a_percentage_stays_under_100():
    rng = np.random.default_rng(13)
    truth = long_table(100 - 20 * np.abs(ar1(rng, 4, 150, 0.95)))
    imputed = mdcore.impute(with_gaps(truth, rng, y=np.arange(600) % 30 >= 18)[0], seed=1)
    assert max(values.max() for values in imputed.fills["y"].values) <= 100
    assert "ceiling_inferred" in {event.code for event in imputed.events}


def test_fills_that_predict_each_other_do_not_run_away():
    rng = np.random.default_rng(14)
    sizes = rng.lognormal(5, 1, (40, 1))
    credits, debits = rng.gamma(2, sizes, (2, 40, 24)).round(2)
    closing = (30 * sizes + (credits - debits).cumsum(axis=1)).round(2)
    columns = {"credits": credits, "debits": debits, "opening": closing - credits + debits}
    truth = long_table(closing).with_columns(
        pl.Series(n, v.ravel().round(2)) for n, v in columns.items()
    )
    outage = rng.random(960) < 0.08
    gaps = {name: outage | (rng.random(960) < 0.08) for name in ("y", *columns)}
    structure = {"entity": "site", "time": "day"}
    for table in mdcore.impute(with_gaps(truth, rng, **gaps)[0], m=3, seed=1, structure=structure):
        assert table["debits"].sum() == pytest.approx(debits.sum(), rel=0.1)


def test_a_time_with_gaps_is_not_predicted_from_itself():
    rng = np.random.default_rng(15)
    week = np.tile(np.arange(40), 6)
    truth = pl.DataFrame({"site": np.repeat(np.arange(6), 40), "week": week})
    truth = truth.with_columns(y=pl.Series(week + rng.normal(size=240)))
    holed, truth = with_gaps(truth, rng, week=0.15, y=np.arange(240) == 0)
    imputed = mdcore.impute(holed, seed=1, structure={"entity": "site", "time": "week"})
    assert np.median(np.abs(errors(imputed, truth, "week"))) <= 2


@pytest.mark.parametrize(("most_columns", "sweeps"), [(2, 20), (1, 5)])
def test_drifting_chains_run_again_unless_the_table_is_wide(most_columns, sweeps, monkeypatch):
    monkeypatch.setattr(context_chain, "MOST_VISITS_TO_REPEAT", most_columns)
    monkeypatch.setattr(context_chain, "drifts", lambda *_: True)
    rng = np.random.default_rng(0)
    truth = long_table(ar1(rng, 5, 40, 0.8)).with_columns(x=rng.normal(size=200))
    holed, _ = with_gaps(truth, rng, x=0.1, y=0.1)
    imputed = mdcore.impute(holed, "mice", m=2, seed=0, structure={"entity": "site", "time": "day"})
    messages = {event.code: event.message for event in imputed.events}
    assert f"after {sweeps} sweeps" in messages["not_converged"]
    assert ("more_sweeps" in messages) == (sweeps == 20)
