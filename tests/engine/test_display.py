"""What a result's page says, and what its charts are given."""

import re
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import polars as pl
import pytest

import mdcore
from mdcore import Event, Term
from mdcore.display import estimates, gap_words, imputation_charts, series_charts, vega
from tests.readings import readings
from tests.samples import with_gaps

SERIES = {"entity": "station", "time": "day"}


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def drawn(monkeypatch):
    """The data of each chart, by its caption."""
    charts = {}

    def draw(caption, values, **_):
        charts[caption] = values
        return vega.Chart(caption, "")

    monkeypatch.setattr(vega, "draw", draw)
    return charts


def outage(rows, rng):
    values = rng.normal(size=(1000, 4))
    values[:rows, :3] = np.nan
    return mdcore.profile(pl.DataFrame(values, schema=list("abcd")))


def test_gaps_that_share_one_row_are_no_finding(rng):
    found = outage(1, rng)
    assert [(round(pair.correlation), pair.rows) for pair in found.gaps_together] == [(1, 1)] * 3
    assert gap_words.findings(found) == []


def test_columns_that_are_missing_together_get_one_sentence(rng):
    assert gap_words.findings(outage(50, rng)) == [
        "Gaps come together in a, b, c. Where a is missing, so is b in 100% of the rows, against "
        "5.0% of all rows."
    ]


def test_the_overlap_is_a_share_of_the_rarer_gaps(rng):
    values = rng.normal(size=(1000, 2))
    values[:100, 0] = values[70:110, 1] = np.nan
    (sentence,) = gap_words.findings(mdcore.profile(pl.DataFrame(values, schema=["a", "b"])))
    assert "Where b is missing, so is a in 75% of the rows, against 10.0% of all" in sentence


@pytest.mark.parametrize(
    ("gaps", "said"), [(4, []), (60, ["y is missing far more often where x is high."])]
)
def test_what_goes_with_gaps_is_said_only_of_enough_rows(rng, gaps, said):
    x, y = np.sort(rng.normal(size=200)), rng.normal(size=200)
    y[-gaps:] = np.nan
    found = mdcore.profile({"x": x, "y": y})
    assert found.columns[1].predictors
    assert (gap_words.findings(found), bool(gap_words.difference(found))) == (said, bool(said))


def test_an_event_of_many_columns_stands_once(rng):
    events = [Event("repaired", f"{name} was repaired.", name) for name in "abcdef"]
    events.append(Event("repaired", "g was beyond repair.", "g", "warning"))
    page = replace(outage(0, rng), events=tuple(events))._repr_html_()
    assert all(event.message in page for event in events)
    assert "Likewise for b, c, d, e, f" in page
    unfolded = re.sub(r"(?s)<details>.*?</details>", "", page)
    assert re.findall(r"\w was [\w ]+\.", unfolded) == ["g was beyond repair.", "a was repaired."]


@pytest.mark.parametrize(
    ("estimate", "margin", "shown"),
    [(1017.50812, 0.091, "1,017.508"), (-0.094576, 0.058, "-0.095"), (2650.4, 83, "2,650")],
)
def test_an_estimate_has_the_digits_that_its_interval_supports(estimate, margin, shown):
    term = Term("x", estimate, low=estimate - margin, high=estimate + margin)
    assert estimates.rounded(estimate, term) == shown


@pytest.mark.parametrize(
    ("model", "places", "reading"),
    [("linear", (50, 27, 73), "clearly above 0"), ("odds_ratio", (34.7, 4, 65.3), "could be 1")],
)
def test_an_interval_is_drawn_in_its_own_unit(model, places, reading):
    others = {"complete_case": 3, "complete_case_low": 2, "complete_case_high": 4}
    term = Term("x", 2, p_value=0.04, low=1, high=3, **others)
    pooled = mdcore.Pooled(model, "y ~ x", 5, 0.95, (term,), ())
    picture = estimates.picture(pooled, term)
    assert (picture.pooled, picture.complete_rows[2], picture.no_effect) == (places, 96, 4)
    assert estimates.verdict(pooled, term) == f"{reading} (p = 0.040)"


def test_a_series_chart_holds_the_observed_values_and_the_range_of_the_fills(drawn):
    frame = readings().with_columns(pl.col("level").fill_null(-999))
    columns = {"level": {"missing_values": [-999]}}
    imputed = mdcore.impute(frame, "mice", m=3, seed=1, structure=SERIES, columns=columns)
    series_charts.series_charts(imputed)
    assert set(drawn) == {"level where station = east", "level where station = west"}
    points = drawn["level where station = west"]
    days = [datetime.fromtimestamp(point["at"] / 1000, UTC).date() for point in points]
    assert [(day - days[0]).days for day in days] == list(range(series_charts.WINDOW))
    for day, point in zip(days, points, strict=True):
        seen, *fills = (t.filter(station="west", day=day)["level"][0] for t in (frame, *imputed))
        filled = {"fill": np.mean(fills), "low": min(fills), "high": max(fills)}
        expected = filled if seen == -999 else {"observed": seen}
        assert point == pytest.approx({"at": point["at"], **expected})
    assert 0 < sum("fill" in point for point in points) < len(points) / 2


@pytest.mark.parametrize(
    ("change", "structure", "caption"),
    [
        ({"station": pl.col("station").cast(pl.Categorical)}, SERIES, "level where station = west"),
        ({"day": pl.col("day").cast(pl.String)}, SERIES, "level where station = west"),
        ({"day": pl.col("day").cast(pl.Int32)}, SERIES, "level where station = west, by day"),
        ({"level": pl.col("level").cast(pl.Decimal(8, 2))}, SERIES, "level where station = west"),
        ({"day": pl.col("day").rank("ordinal")}, {"time": "day", "learn": False}, "level, by day"),
    ],
)
def test_a_series_of_any_type_is_drawn(drawn, change, structure, caption):
    frame = readings(60).with_columns(**change)
    series_charts.series_charts(mdcore.impute(frame, "mean", structure=structure))
    assert {"fill", "observed"} <= {key for point in drawn[caption] for key in point}


def test_many_series_make_few_charts(drawn, rng):
    rows = {"station": np.repeat(np.arange(30), 6), "day": np.tile(np.arange(6), 30)}
    frame = with_gaps(pl.DataFrame(rows | {"level": rng.normal(size=180)}), ["level"], 0.3, rng)
    series_charts.series_charts(mdcore.impute(frame, "mice", m=2, seed=1, structure=SERIES))
    assert [len(points) for points in drawn.values()] == [6] * series_charts.MOST_CHARTS


def test_a_chart_of_shares_names_no_rare_level_and_no_extreme(drawn, rng):
    levels = ["common"] * 100 + ["rare"] * 9 + [None] * 30
    amounts = [*rng.uniform(13, 87, 109), *[None] * 30]
    imputation_charts.distributions(mdcore.impute({"level": levels, "amount": amounts}, "hotdeck"))
    assert [point["level"] for point in drawn["level"]] == ["common"]
    assert [point["value"] for point in drawn["amount"]] == list(range(10, 95, 5))
