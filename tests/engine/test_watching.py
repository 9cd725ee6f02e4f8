"""Findings by period, on counts whose faults are known."""

from dataclasses import replace
from datetime import date, datetime, timedelta

import numpy as np
import polars as pl
import pytest
from scipy import stats

from mdcore.events import EventLog
from mdcore.watching.earlier_looks import Look
from mdcore.watching.gap_rises import surprise
from mdcore.watching.guesses import likely_time
from mdcore.watching.period_counts import PeriodCounts, SegmentCounts, count_periods
from mdcore.watching.periods import period_number, period_start
from mdcore.watching.tallying import Grouping, tally_frame
from mdcore.watching.watch import find_incidents

LAST = datetime(2026, 7, 16)  # A Thursday.
CHANNELS, COLUMNS = ["app", "web", "shop", "phone"], ["discount", "coupon", "tax"]


class Shop:
    """Its arrays are periods by channels, and then by columns."""

    def __init__(self, size=200, rows=250, every="day", seed=0):
        self.rng, self.every = np.random.default_rng(seed), every
        self.first = period_number(LAST, every) - size + 1
        self.starts = [period_start(self.first + k, every) for k in range(size)]
        self.rows = self.rng.poisson(rows, (size, len(CHANNELS)))
        self.shares = np.full((size, len(CHANNELS), len(COLUMNS)), 0.05)
        self.seed = seed

    def where(self, condition):
        return np.array([condition(start) for start in self.starts])

    def counts(self, size=None, is_declared=True):
        rows = self.rows[:size]
        gaps = np.random.default_rng(self.seed).binomial(rows[:, :, None], self.shares[:size])
        segments = [SegmentCounts("channel", CHANNELS, rows, gaps, is_declared)]
        return PeriodCounts(self.every, self.first, COLUMNS, rows.sum(1), gaps.sum(1), segments)

    def findings(self, **settings):
        return find_incidents(self.counts(**settings), LAST + timedelta(1))

    def messages(self):
        return [(finding.status, finding.message) for finding in self.findings()]


class Nights:
    """A job that runs early each morning, and remembers what it saw."""

    def __init__(self):
        self.looks = []

    def run(self, counts, day=None):
        now = period_start((counts.newest if day is None else day) + 1, "day") + timedelta(hours=5)
        found = [f for f in find_incidents(counts, now, self.looks) if f.status != "over"]
        newest = period_start(counts.newest, "day")
        self.looks.insert(0, Look(now, newest, int(counts.rows[-1]), found))
        return [finding for finding in found if finding.status == "open"]

    def accept(self):
        self.looks[0] = replace(self.looks[0], is_accepted=True)


def test_a_finding_says_when_how_much_and_where():
    shop = Shop(rows=250_000)
    shop.rows[:, 0] *= 5
    shop.shares[-3:, 0, 0] = 1
    assert shop.messages() == [
        (
            "open",
            "discount has been missing in 64% of rows since 14 July, against a usual 5%; nearly "
            "all of the rise is in channel = app",
        )
    ]
    (finding,) = shop.findings()
    assert (finding.since, finding.until) == (datetime(2026, 7, 14), LAST)
    assert finding.observed == pytest.approx([5 / 8 + 3 / 8 * 0.05], abs=0.002)


def test_a_segment_that_the_job_does_not_name_keeps_its_values_out_of_the_alert():
    shop = Shop()
    shop.shares[-1, 0, 0] = 1
    (finding,) = shop.findings(is_declared=False)
    assert finding.message.endswith("in channel = app")
    assert finding.alert_message.endswith("in one value of channel")


def test_a_fault_in_a_tiny_segment_is_told_in_that_segments_own_terms():
    shop = Shop(rows=100_000)
    shop.rows[:, 3], shop.shares[-2:, 3, 1] = 40, 1
    (finding,) = shop.findings()
    assert finding.message.startswith(
        "coupon has been missing in 100% of the rows with channel = phone since 15 July"
    )


def test_columns_that_broke_together_are_one_finding_and_others_are_not():
    shop = Shop()
    shop.shares[-2:, :, :2], shop.shares[-5:, :, 2] = 0.9, 0.5
    assert [set(f.columns) for f in shop.findings()] == [{"discount", "coupon"}, {"tax"}]
    assert not any(finding.segment for finding in shop.findings())


@pytest.mark.parametrize("length", [1, 10, 60])
def test_an_incident_that_is_over_is_shown_and_spoils_no_baseline(length):
    shop = Shop()
    shop.shares[-4 - length : -4, :, 0] = 1
    (old,) = shop.findings()
    assert (old.status, old.since, old.until) == ("over", shop.starts[-4 - length], shop.starts[-5])
    shop.shares[-1, :, 0] = 0.15
    new, _ = shop.findings()
    assert (new.status, new.since) == ("open", LAST)
    assert new.usual == pytest.approx([0.05], abs=0.005)


@pytest.mark.parametrize("good", [2, 5, 7, 10, 14])
@pytest.mark.parametrize("bad", [12, 40])
def test_a_rise_soon_after_the_table_began_has_its_true_dates(good, bad):
    shop = Shop(good + bad)
    shop.shares[good:, :, 0] = 1
    (finding,) = shop.findings()
    assert (finding.status, finding.since, finding.observed) == ("open", shop.starts[good], (1,))
    assert finding.usual == pytest.approx([0.05], abs=0.015)
    shop.shares[-2:, :, 0] = 0.05
    assert [(f.status, f.since, f.until) for f in shop.findings()] == [
        ("over", shop.starts[good], shop.starts[-3])
    ]


def test_an_early_rise_names_its_segment_and_a_first_weekend_is_none():
    shop = Shop(15)
    shop.shares[3:, 1, 0] = 1
    assert [(f.since, f.segment_values) for f in shop.findings()] == [(shop.starts[3], ("web",))]
    shop = Shop(29)
    shop.shares[shop.where(CYCLES["weekends"]), :, 0] = 0.9
    assert shop.findings() == []


def test_a_column_that_empties_just_after_an_accepted_change_is_found():
    shop, nights = Shop(), Nights()
    shop.shares[-13, :, 0], shop.shares[-12:, :, 0] = 0.25, 1
    assert nights.run(shop.counts(188))
    nights.accept()
    for size in range(189, 201):
        assert [(f.since, f.observed) for f in nights.run(shop.counts(size))] == [
            (shop.starts[-12], (1,))
        ]


def test_a_fault_that_has_spread_says_so():
    shop = Shop()
    shop.shares[-8:, 0, 0], shop.shares[-2:, :, 0] = 1, 1
    assert shop.findings()[0].message.endswith("in the newest day it reached 100% of all rows")


def test_a_new_segment_value_that_brings_the_gaps_is_named():
    shop = Shop()
    shop.rows[:-2, 3], shop.shares[:, 3, 0] = 0, 1
    assert [finding.segment_values for finding in shop.findings()] == [("phone",)]


def test_rows_that_lose_their_segment_are_not_also_called_absent():
    days = pl.datetime_range(LAST - timedelta(39), LAST, "10m", eager=True)
    channel = pl.Series(["app", "web"] * len(days))[: len(days)]
    channel = channel.set(days >= LAST - timedelta(3), None)
    tally = tally_frame(pl.DataFrame({"at": days, "via": channel}), Grouping(["at"], ["via"]), {})
    counts = count_periods([tally], ["at", "via"], "day", ["via"], LAST, EventLog())
    assert [(f.kind, f.columns) for f in find_incidents(counts, LAST)] == [("gaps", ("via",))]


def test_an_absent_day_before_a_loaded_one_does_not_read_as_a_stopped_feed():
    shop = Shop()
    shop.rows[:], shop.rows[-3:-1] = 250, 0
    assert shop.messages() == [
        ("open", "The table has no rows from 14 July to 15 July, against a usual 2,000 in 2 days")
    ]


def test_an_outage_that_has_only_eased_is_not_over():
    shop = Shop()
    shop.shares[-9:, :, 0], shop.shares[-4:, :, 0] = 1, 0.3
    assert [(f.status, f.since) for f in shop.findings()] == [("open", shop.starts[-9])]


CYCLES = {
    "Thursdays": lambda start: start.weekday() == 3,
    "the sixteenth": lambda start: start.day == 16,
    "weekends": lambda start: start.weekday() > 4,
    "month ends": lambda start: (start + timedelta(1)).day == 1,
}


@pytest.mark.parametrize("cycle", CYCLES)
def test_what_the_calendar_explains_is_no_finding_but_the_same_on_another_day_is(cycle):
    shop = Shop()
    usual = shop.where(CYCLES[cycle])
    shop.shares[usual, :, 0], shop.rows[usual] = 0.6, shop.rows[usual] // 5
    assert shop.findings() == []
    shop.shares[-2, :, 0], shop.rows[-2] = 0.6, shop.rows[-2] // 5
    assert {(f.kind, f.since) for f in shop.findings()} == {
        ("gaps", shop.starts[-2]),
        ("rows", shop.starts[-2]),
    }


def test_a_column_that_was_added_later_is_judged_from_then_on():
    shop = Shop()
    shop.shares[:-12, :, 0] = 1
    assert shop.findings() == []
    shop.shares[-1, :, 0] = 0.5
    assert [finding.since for finding in shop.findings()] == [LAST]


def test_absent_periods_are_noticed_but_an_unfinished_one_is_not():
    shop = Shop(rows=25_000)
    shop.rows[:], shop.rows[-30:-28], shop.rows[-1] = 250, 0, 3
    assert shop.messages() == [
        ("over", "The table has no rows from 17 June to 18 June, against a usual 2,000 in 2 days")
    ]
    shop.rows[-3:, 1] = 0
    assert shop.messages()[0] == (
        "open",
        "The table has no rows with channel = web since 14 July, against a usual 500 in 2 days",
    )


@pytest.mark.parametrize(
    ("every", "size", "words"),
    [
        ("hour", 500, "since 23:00 on 15 July"),
        ("week", 30, "since the week of 6 July"),
        ("month", 20, "since June 2026"),
    ],
)
def test_other_periods_than_days(every, size, words):
    shop = Shop(size, every=every)
    shop.shares[shop.where(lambda start: start.hour == 3), :, 1] = 0.7
    shop.shares[-2:, :, 0] = 0.5
    (finding,) = shop.findings()
    assert words in finding.message


def test_an_incident_keeps_its_name_while_its_columns_change():
    shop, nights = Shop(), Nights()
    shop.shares[190:193, :, 0], shop.shares[190:196, :, 1] = 1, 0.5
    seen = [nights.run(shop.counts(size)) for size in range(189, 199)]
    assert [len(found) for found in seen] == [0, 0, 1, 1, 1, 1, 1, 1, 0, 0]
    assert len({found[0].incident_id for found in seen if found}) == 1
    assert (seen[2][0].columns, seen[7][0].columns) == (("discount", "coupon"), ("coupon",))


def test_an_incident_between_two_runs_is_reported_once():
    shop, nights = Shop(), Nights()
    shop.shares[182:184, :, 0] = 1
    assert [len(nights.run(shop.counts(size))) for size in (180, 187, 187, 194)] == [0, 1, 1, 0]


def test_an_accepted_change_is_the_new_normal():
    shop, nights = Shop(), Nights()
    shop.shares[170:, :, 0], shop.rows[170:] = 0.4, shop.rows[170:] // 4
    assert len(nights.run(shop.counts(175))) == 2
    nights.accept()
    assert not any(nights.run(shop.counts(size)) for size in range(175, 200, 4))
    shop.shares[-1, :, 0] = 0.9
    assert [finding.since for finding in nights.run(shop.counts())] == [LAST]


def test_a_column_that_always_fills_in_late_stops_alerting_until_it_is_later_still():
    shop, nights, seen = Shop(), Nights(), []
    for size in range(186, 201):
        shop.shares[:, :, 0] = 0.05
        shop.shares[min(size - 2, 192) :, :, 0] = 1  # From night 194 on, nothing more arrives.
        seen.append(len(nights.run(shop.counts(size))))
    assert seen == [1, 1, *[0] * 9, 1, 1, 1, 1]


def test_runs_learn_when_the_newest_period_is_due():
    shop, nights = Shop(), Nights()
    shop.rows[shop.where(lambda start: start.weekday() > 4)] = 0
    friday = shop.first + 193
    assert not any(nights.run(shop.counts(size)) for size in range(190, 195))
    stopped = [nights.run(shop.counts(194), day) for day in range(friday + 1, friday + 4)]
    assert stopped[:2] == [[], []]
    assert stopped[2][0].message.startswith("The table has no rows since 13 July")
    shop.rows[-1] //= 10
    assert [(f.kind, f.since) for f in nights.run(shop.counts())] == [("rows", LAST)]


def test_a_table_that_never_grows_is_not_late():
    counts, nights = Shop().counts(), Nights()
    assert not any(nights.run(counts, counts.newest + later) for later in range(100, 106))


@pytest.mark.parametrize(("rows", "share"), [(20, 0.05), (1000, 0.002), (1000, 0.3)])
@pytest.mark.parametrize("spread", [1e-9, 0.002, 0.02])
def test_a_surprise_is_no_commoner_than_the_beta_binomial_says(rows, share, spread):
    gaps, size = np.arange(rows + 1.0), 1 / spread - 1
    found = surprise(gaps, np.array(1.0 * rows), np.array(share), np.array(1e9), np.array(spread))
    chance = stats.betabinom.pmf(gaps, rows, share * size, (1 - share) * size)[found > 4].sum()
    assert stats.norm.sf(4) / 30 < chance < 2 * stats.norm.sf(4)


def periods_of(frame, time=("at",), every=None):
    events, tally = EventLog(), tally_frame(frame, Grouping(time), {})
    return count_periods([tally], frame.columns, every, [], LAST, events), events.freeze()


DAYS = pl.date_range(date(2026, 6, 1), date(2026, 7, 10), eager=True).alias("at")


@pytest.mark.parametrize(
    "spelled",
    [
        [pl.col("at")],
        [pl.col("at").cast(pl.Datetime).dt.replace_time_zone("America/New_York")],
        [pl.col("at").dt.strftime("%Y-%m-%dT23:59:59Z")],
        [pl.col("at").dt.strftime("%Y%m%d").cast(pl.Int32)],
        [getattr(pl.col("at").dt, part)().alias(part) for part in ("year", "month", "day")],
    ],
)
def test_any_spelling_of_a_time_gives_the_same_periods(spelled):
    frame = DAYS.to_frame().select(spelled)
    counts, _ = periods_of(frame, frame.columns)
    assert (counts.every, counts.rows.tolist()) == ("day", [1] * 40)
    assert period_start(counts.first, "day") == datetime(2026, 6, 1)


def test_stray_dates_do_not_move_the_newest_period():
    strays = pl.Series("at", [None, date(9999, 12, 31), date(2026, 12, 1), date(1970, 1, 1)])
    counts, events = periods_of(pl.concat([*[DAYS] * 100, strays]).to_frame())
    assert counts.rows.tolist() == [100] * 40
    assert events[0].message.startswith("In 3 rows the time is missing")


@pytest.mark.parametrize(("step", "every"), [("1d", "day"), ("1w", "week"), ("1mo", "month")])
def test_the_period_is_the_shortest_that_mostly_has_rows(step, every):
    days = pl.date_range(date(2025, 1, 1), date(2026, 7, 1), step, eager=True)
    assert periods_of(days.to_frame("at"))[0].every == every


def test_without_rows_the_time_is_guessed_from_names():
    schema = dict.fromkeys(["birth_date", "updated_at", "loaded_at", "created_at"], pl.Date())
    assert likely_time(schema) == ("created_at",)
    assert likely_time({"birth_date": pl.Date(), "created_by": pl.String()}) == ()
